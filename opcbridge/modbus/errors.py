"""The ways a transaction fails. For a write, each says whether the device may have taken it."""

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, ACKNOWLEDGE, BUSY = 1, 2, 3, 5, 6
GATEWAY_NO_PATH, GATEWAY_NO_REPLY = 10, 11
LACKS = (ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE)
"""Exceptions to a read that are about what was asked, and not about the device's state."""
_MEANINGS = {
    ILLEGAL_FUNCTION: "illegal function",
    ILLEGAL_ADDRESS: "no such register",
    ILLEGAL_VALUE: "illegal value",
    4: "device failure",
    ACKNOWLEDGE: "still working",
    BUSY: "busy",
}


class ModbusError(Exception):
    pass


class NotSent(ModbusError):
    """The request never reached the device, and never will."""


class NoPath(NotSent):
    """A gateway could not pass the request on."""


class OnHold(NotSent):
    """A write was held back, because it is not yet known that the same device is still there."""


class TooLate(NotSent):
    """The request's turn did not come before its deadline."""


class NoReply(ModbusError):
    """The request went out and nothing that answers it came back. The device may have acted on it."""


class LinkLost(NoReply):
    """The link closed while the reply was awaited."""


class NotAsked(NoReply):
    """A read was held back, because the device did not answer the read that had to go before it."""


class Rejected(ModbusError):
    """The device answered with an exception."""

    def __init__(self, code: int) -> None:
        super().__init__(f"the device answered exception {code} ({_MEANINGS.get(code, 'unknown')})")
        self.code = code


class Unreadable(Rejected):
    """The device answers other reads, but this one fails every time: with silence, or with an exception."""

    def __init__(self, failure: ModbusError) -> None:
        ModbusError.__init__(self, f"{failure}, though other reads work")
        self.code = failure.code if isinstance(failure, Rejected) else GATEWAY_NO_REPLY


def from_gateway(reply: bytes) -> bool:
    """Whether a reply PDU is a gateway's report that it cannot reach the device."""
    return len(reply) == 2 and reply[1] in (GATEWAY_NO_PATH, GATEWAY_NO_REPLY)


def exception_error(code: int) -> ModbusError:
    if code == GATEWAY_NO_PATH:
        return NoPath("the gateway has no path to the device (exception 10)")
    if code == GATEWAY_NO_REPLY:
        return NoReply("the gateway got no reply from the device (exception 11)")
    return Rejected(code)
