"""What a unit is. A scan asks in the same way as a bridge that connects: `families/recognising.py` has the contract."""

from opcbridge.families.recognising import Ask, Identity, Interview, recognise

__all__ = ["Ask", "Identity", "Interview", "recognise"]
