"""What both framings share: knowing which request a reply answers. They do no I/O: bytes go in, replies come out.

A serial reply does not say which request it answers, and a Modbus TCP gateway gives it the id of whichever request
is out. So we keep each unit's unanswered requests in order, and give every reply to the oldest one that it fits: a
unit answers in order, so those before it will never be answered. A reply is the current request's only if it fits no
older one.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from opcbridge.modbus.requests import BROADCAST, Request

_MOST_TIMEOUTS_TO_REST = 6
MOST_OWED = 100
"""No device keeps more requests than this waiting."""


class Garbled(Exception):
    """The stream cannot be followed any further, and the link must be opened anew."""


@dataclass(eq=False, slots=True)
class Owed:
    """A request whose reply may still come."""

    unit: int
    request: Request
    sent_at: float
    expires: float
    transaction: int = 0
    presumed: bool = False
    """A reply was reported as its answer, though it may have been an older request's."""


class Framing(ABC):
    """The memory of one line. It outlasts connections, since the units do not notice that we reconnected."""

    def __init__(self, patience: float = 30) -> None:
        self.patience = patience
        """How long a reply can still come after its request, in seconds."""
        self.echoes = False
        """The adapter repeats what is sent."""
        self.echoes_seen = 0
        self._owed: dict[int, list[Owed]] = {}
        self._current: Owed | None = None
        self._unit = 0
        self._buffer = b""
        self._doubtful: tuple[Owed, bytes] | None = None

    @abstractmethod
    def frame(self, unit: int, request: Request, now: float) -> bytes:
        """The bytes to send. The request is now the one that `receive` answers."""

    @abstractmethod
    def receive(self, data: bytes) -> bytes | None:
        """The current request's reply PDU, once it has come. If `heard` is true, it may be an earlier request's."""

    @abstractmethod
    def give_up(self) -> bytes | None:
        """Stop waiting. Returns an exception reply that was heard but could have been an earlier request's."""

    def objection(self) -> str | None:
        """What came in place of the current request's reply, in words. None if nothing did."""
        return "only a late reply to an earlier request came" if self._doubtful else None

    def restart(self) -> None:
        """A new connection has begun."""
        self._buffer, self._current = b"", None

    @property
    def owes(self) -> bool:
        return bool(self._owed)

    def confusable(self, unit: int, request: Request, now: float) -> bool:
        """Whether a late reply to an earlier request could pass for this one's."""
        # A write's exception must be as certain as its echo: it says that the write did not happen.
        return any(
            owed.request.reply_start == request.reply_start
            or (request.writes and owed.request.function == request.function)
            for owed in self._rivals(unit)
            if owed.expires > now
        )

    def heard(self) -> bool:
        """Whether, since the current request, the unit has answered an earlier one and not certainly this one."""
        return self._doubtful is not None

    def distrust(self, unit: int, request: Request, now: float, seconds: float) -> None:
        """The reply just taken may have been meant for another process, so the true one may still come."""
        self._owed.setdefault(unit, []).append(Owed(unit, request, now, now + seconds, presumed=True))

    def shorten_wait(self, unit: int, now: float, timeout: float) -> float:
        """The unit was heard, so what it still owes should come about as late as that reply did. Returns by when."""
        late = self._doubtful[0] if self._doubtful else None
        lateness = now - late.sent_at if late and late.unit == unit else 0
        # After an outage the oldest request was most likely lost, and says nothing about how slow the unit is.
        until = now + min(max(timeout, 2 * lateness), _MOST_TIMEOUTS_TO_REST * timeout)
        for owed in self._rivals(unit):
            owed.expires = min(owed.expires, until)
        return max((owed.expires for owed in self._rivals(unit)), default=now)

    def _rivals(self, unit: int) -> list[Owed]:
        """The requests that a reply in this unit's name may be meant for, the oldest first."""
        return self._owed.get(unit, [])

    def _expect(self, unit: int, request: Request, now: float, transaction: int = 0) -> None:
        self._unit, self._doubtful, self._current = unit, None, None
        if unit != BROADCAST:
            self._current = Owed(unit, request, now, now + self.patience, transaction)
            earlier = self._owed.get(unit)
            self._owed[unit] = [owed for owed in earlier[-MOST_OWED:] if owed.expires > now] if earlier else []
            self._owed[unit].append(self._current)

    def _settle(self, owed: Owed) -> None:
        """It has been answered, so its unit's older requests never will be."""
        if owed in (queue := self._owed.get(owed.unit, [])):
            del queue[: queue.index(owed) + 1]
            if not queue:
                del self._owed[owed.unit]
