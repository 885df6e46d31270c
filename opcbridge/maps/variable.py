"""What a client sees of a value, whether a register holds it or the bridge does."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

from opcbridge.maps.units import Unit

Value = bool | int | float | str | datetime


class DataType(StrEnum):
    """The OPC UA types that values are served as."""

    Boolean = "Boolean"
    Int16 = "Int16"
    UInt16 = "UInt16"
    Int32 = "Int32"
    UInt32 = "UInt32"
    Int64 = "Int64"
    UInt64 = "UInt64"
    Double = "Double"
    String = "String"
    DateTime = "DateTime"

    @property
    def numeric(self) -> bool:
        return self not in (DataType.Boolean, DataType.String, DataType.DateTime)

    @property
    def bounds(self) -> tuple[int, int]:
        """The lowest and highest value of an integer type."""
        bits = int(self[-2:])
        return (0, 2**bits - 1) if self.startswith("U") else (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)


class Role(StrEnum):
    """What a user may do. Each role may do all that the ones before it may."""

    viewer = "viewer"
    operator = "operator"
    engineer = "engineer"

    def covers(self, needed: "Role") -> bool:
        order = list(Role)
        return order.index(self) >= order.index(needed)


@dataclass(frozen=True, eq=False, kw_only=True)
class Variable:
    """A value's name, type, unit and access, without the value itself."""

    path: str
    """Groups and name, joined by dots."""
    data_type: DataType
    description: str = ""
    unit: Unit | None = None
    display_range: tuple[float, float] | None = None
    choices: Mapping[int, str] | None = None
    readable: bool = True
    writable: bool = False
    role: Role = Role.operator
    """Who may write it."""

    @property
    def name(self) -> str:
        return self.path.rpartition(".")[2]
