"""The EIM answers to PNUs or to Modicon numbers, as PNU 64200 says. The bridge follows that and never sets it.

Modicon numbers are wire addresses 0 to 94, the lowest PNU is at 112, and a gap gives exception 2. So a request under
the wrong addressing is refused and cannot reach another parameter, and that refusal has the device identified again.
"""

from opcbridge.devices.family import Behaviour
from opcbridge.devices.planning.spans import Addressing
from opcbridge.maps.status import Refused, Status
from opcbridge.modbus import requests
from opcbridge.modbus.errors import ILLEGAL_ADDRESS, Rejected, Unreadable
from opcbridge.modbus.scheduler import Priority

_SELECTOR = 64200


class FollowsAddressing(Behaviour):
    """Reads which addressing an EIM uses whenever it is identified."""

    async def identify(self) -> Addressing:
        by_pnu, spec = await super().identify(), self.device.map.spec
        request = requests.read(requests.READ_HOLDING, _SELECTOR - by_pnu.first_register, 1)
        try:
            selected = int.from_bytes(request.words(await self.device.presence.ask_patiently(request, Priority.ALARM)))
        except Rejected as error:
            if error.code != ILLEGAL_ADDRESS and not isinstance(error, Unreadable):
                raise
            # A controller without the parameter has no other addressing.
            return by_pnu
        if selected > 1:
            raise Refused(
                Status.BadConfigurationError,
                f"PNU {_SELECTOR} holds {selected}, which is neither 0 (PNU) nor 1 (Modicon). Is this an EIM 336?",
            )
        if not selected or spec.alternate_first_register is None:
            return by_pnu
        shift = by_pnu.first_register - spec.first_register
        return Addressing(by_pnu.first_register, spec.alternate_first_register + shift)
