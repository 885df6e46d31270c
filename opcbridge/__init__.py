"""An OPC UA server for Modbus heating, ventilation and refrigeration controllers."""

from opcbridge.alias_importer import AliasImporter
from opcbridge.aliases import ALIASES

__version__ = "0.1.0"

AliasImporter(__name__, ALIASES).install()
