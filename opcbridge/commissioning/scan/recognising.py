"""What a unit is. A scan asks as a bridge does when it connects. `families/recognising.py` has the contract."""

from opcbridge.devices.polling.block_reads import Ask
from opcbridge.families.recognising import Identity, Interview, recognise

__all__ = ["Ask", "Identity", "Interview", "recognise"]
