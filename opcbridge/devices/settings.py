"""What a site says about one device."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, tzinfo

from opcbridge.devices.planning.spans import Addressing
from opcbridge.maps.model import Map
from opcbridge.maps.schema import PollClass

DEFAULT_PERIODS = {PollClass.alarm: 5.0, PollClass.live: 10.0, PollClass.setting: 300.0}


@dataclass(frozen=True, kw_only=True)
class DeviceSettings:
    unit: int
    periods: Mapping[PollClass, float] = field(default_factory=DEFAULT_PERIODS.copy)
    zone: tzinfo = UTC
    read_only: bool = False
    check_identity: bool = True
    first_register: int | None = None
    """Set if the site overrules the map and any detection."""
    flash_burst: int = 10
    flash_per_day: float = 2
    clock_sync: float | None = None
    """Seconds between checks of the clock, if the bridge is to keep it."""
    max_drift: float = 180

    def addressing(self, device_map: Map) -> Addressing:
        return Addressing(device_map.spec.first_register if self.first_register is None else self.first_register)
