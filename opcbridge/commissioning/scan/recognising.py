"""What a unit is. A scan asks as a bridge does when it connects. `families/recognising.py` has the contract."""

from opcbridge.families.recognising import Ask, Identity, Interview, recognise

__all__ = ["Ask", "Identity", "Interview", "recognise"]
