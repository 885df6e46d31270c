"""One subscription: its publishing cycle, its keep-alives and the messages that await acknowledgement."""

import asyncio
from collections.abc import Callable
from itertools import count
from time import monotonic, time
from typing import Any

from asyncua import ua
from asyncua.ua.ua_binary import struct_to_binary

from opcbridge.maps.variable import Role
from opcbridge.ua import limits
from opcbridge.ua.faults import Codes, Fault
from opcbridge.ua.session import PublishRequest, Session
from opcbridge.ua.space.attributes import Recording
from opcbridge.ua.subscriptions.data_item import DataItem
from opcbridge.ua.subscriptions.event_item import EventItem
from opcbridge.ua.subscriptions.item import Item, ItemSet, Totals
from opcbridge.ua.subscriptions.packing import array, data_change, ticks
from opcbridge.ua.values import to_datetime

_MESSAGE_BYTES = 2**19
_EVENTS_AT_ONCE = 10
_EVENTS_PER_MESSAGE = 200
_EVENT_LIST = ua.FourByteNodeId(ua.ObjectIds.EventNotificationList_Encoding_DefaultBinary)
_REPUBLISH_WAIT = 2.0
"""How long new messages wait for a client that has come back to ask for lost ones."""
_SAMPLING_TICK = 0.1
_SAMPLING_PAUSE_FACTOR = 4
"""Sampling pauses this many times as long as it took, so that a subscription always leaves time for polling."""


class Subscription(ItemSet):
    """Collects its items' notifications into numbered messages, and keeps those until they are acknowledged."""

    def __init__(
        self,
        subscription_id: int,
        session: Session,
        enabled: bool,
        totals: Totals,
        history: Recording | None,
        serve: Callable[[Session], None],
        delete: Callable[["Subscription"], None],
    ) -> None:
        super().__init__(totals, history)
        self._serve, self._delete = serve, delete
        self.id = subscription_id
        self.session = session
        """Its owner. If that is closed, the subscription stays for its lifetime so that another can take it over."""
        self.enabled = enabled
        self.keep_alive = self.lifetime = self.max_notifications = self.priority = 0
        self.item_ids = count(1)
        self.unacknowledged: dict[int, tuple[Any, int]] = {}
        self.late_since: float | None = None
        """Since when it has had a message to send and no request to send it in."""
        self._sequence = 1
        self._announced: set[int] = set()
        """The unacknowledged numbers that a keep-alive carried first."""
        self._skipped: set[int] = set()
        """Those of them that a client which has come back would not ask for."""
        self._cycles_since_message = 1 << 32
        self._cycles_without_request = 0
        self._due = self._sample_at = self._held_until = 0.0
        self._kept_bytes = 0
        self._timer: asyncio.TimerHandle | None = None

    @property
    def role(self) -> Role:
        return self.session.role

    def configure(self, asked: Any) -> tuple[float, int, int]:
        """Returns the revised interval in milliseconds, lifetime count and keep-alive count."""
        self.interval = limits.clamp(asked.RequestedPublishingInterval / 1e3, limits.PUBLISHING_INTERVAL)
        longest = int(limits.SUBSCRIPTION_LIFETIME / self.interval)
        self.keep_alive = max(1, min(asked.RequestedMaxKeepAliveCount or 3, longest // 3))
        self.lifetime = max(3 * self.keep_alive, min(asked.RequestedLifetimeCount, longest))
        self.max_notifications, self.priority = asked.MaxNotificationsPerPublish, asked.Priority
        self._due = monotonic() + self.interval
        self.wake()
        return self.interval * 1e3, self.lifetime, self.keep_alive

    def reset_lifetime(self) -> None:
        self._cycles_without_request = 0

    def session_changed(self) -> None:
        """Tell a client that has come back, at the next cycle, that the subscription still exists."""
        self._cycles_without_request, self._cycles_since_message = 0, self.keep_alive
        self._skipped = set()
        if self.session.node_opcua and self.unacknowledged:
            self._skipped = self._announced & self.unacknowledged.keys()
            self.late_since, self._held_until = None, monotonic() + _REPUBLISH_WAIT

    def wake(self) -> None:
        """Set the timer for the next cycle, or for sampling if that comes first."""
        if self._timer:
            self._timer.cancel()
        wait = self._due - monotonic()
        self._timer = asyncio.get_running_loop().call_later(
            max(0, min(wait, _SAMPLING_TICK) if self.sampled else wait), self._tick
        )

    def remove(self, item: Item) -> None:
        item.stop()
        item.resize(0)
        self.ready.pop(item, None)
        del self.items[item.id]
        self.totals.item_count -= 1
        self.totals.event_item_count -= isinstance(item, EventItem)

    def close(self) -> None:
        if self._timer:
            self._timer.cancel()
        for item in list(self.items.values()):
            self.remove(item)
        for number in list(self.unacknowledged):
            self.acknowledge(number)

    def resend(self) -> None:
        for item in self.items.values():
            item.resend()

    def acknowledge(self, number: int) -> bool:
        if kept := self.unacknowledged.pop(number, None):
            self.totals.unacknowledged_bytes -= kept[1]
            self._kept_bytes -= kept[1]
            self._announced.discard(number)
            self._skipped.discard(number)
        return kept is not None

    def republish(self, number: int) -> Any:
        """A client that skips a message gets that one first, and then asks for the same number again."""
        number -= number - 1 in self._skipped
        self._skipped.discard(number)
        if number not in self.unacknowledged:
            self._held_until = 0
            raise Fault(Codes.BadMessageNotAvailable)
        self._held_until = self._held_until and monotonic() + _REPUBLISH_WAIT
        return self.unacknowledged[number][0]

    def publish(self, request: PublishRequest) -> None:
        """Answer with what is ready, or with a keep-alive."""
        channel = request.call.channel
        room = min(
            _MESSAGE_BYTES, min(channel.max_response_size, self.session.max_response_size or _MESSAGE_BYTES) // 2
        )
        data = self._collect(room) if self.enabled else []
        message = ua.NotificationMessage(self._sequence, to_datetime(time()), data)
        if data:
            self._keep(message, sum(len(part.Body) for part in data))
        else:
            self._announced.add(self._sequence)
        more = self.enabled and bool(self.ready)
        self._cycles_since_message, self.late_since = 0, monotonic() if more else None
        self._answer(request, message, more, list(self.unacknowledged))

    def detach(self, status: int) -> None:
        """Tell the present session that it no longer has this subscription."""
        message = ua.NotificationMessage(
            self._sequence, to_datetime(time()), [ua.StatusChangeNotification(ua.StatusCode(status))]
        )
        self.session.status_changes.append(lambda request: self._answer(request, message, False, []))
        del self.session.subscriptions[self.id]
        self._serve(self.session)

    def _answer(self, request: PublishRequest, message: Any, more: bool, available: list[int]) -> None:
        request.call.respond(
            ua.PublishResponse(Parameters=ua.PublishResult(self.id, available, more, message, request.results))
        )

    def _tick(self) -> None:
        now = monotonic()
        cycle = now >= self._due - 0.002
        if cycle:
            self._due = max(self._due + self.interval, now)
        self.wake()
        if self.sampled and now >= self._sample_at:
            for item, due in self.sampled.items():
                if due <= now + _SAMPLING_TICK / 2:
                    self.sampled[item] = now + item.interval
                    item.sample()
            self._sample_at = now + (1 + _SAMPLING_PAUSE_FACTOR) * (monotonic() - now)
        if cycle:
            self._cycle(now)

    def _cycle(self, now: float) -> None:
        if self.deferred:
            clock = time()
            self.deferred = {item: None for item in self.deferred if not item.release(clock)}
        self._cycles_since_message += 1
        if now >= self._held_until:
            self._held_until = 0
        self._cycles_without_request = 0 if self.session.publishes else self._cycles_without_request + 1
        if self._cycles_without_request > self.lifetime:
            self.detach(Codes.BadTimeout)
            self._delete(self)
        elif not self._held_until and ((self.enabled and self.ready) or self._cycles_since_message >= self.keep_alive):
            self.late_since = self.late_since or now
            self._serve(self.session)

    def _collect(self, room: int) -> list[Any]:
        values: list[bytes] = []
        events: list[bytes] = []
        left, now, ready = self.max_notifications or room, ticks(time()), self.ready
        emptied = 0
        for item in ready:
            queue = item.queue
            if type(item) is DataItem:
                while queue and left > 0 and room > 0:
                    values.append(packed := item.pack(item.handle, queue.pop(0), now))
                    left, room = left - 1, room - len(packed)
            elif isinstance(item, EventItem):
                while item.queue and left > 0 and room > 0:
                    taken = [
                        struct_to_binary(fields)
                        for fields in item.take(min(left, _EVENTS_AT_ONCE if room > 2**16 else 1))
                    ]
                    events += taken
                    left, room = left - len(taken), room - sum(map(len, taken))
                    room = 0 if len(events) >= _EVENTS_PER_MESSAGE else room
            emptied += not item.queue
            if left <= 0 or room <= 0:
                break
        self.ready = dict.fromkeys(list(ready)[emptied:]) if emptied < len(ready) else {}
        event_list = ua.ExtensionObject(_EVENT_LIST, array(events))
        return ([data_change(values)] if values else []) + ([event_list] if events else [])

    def _keep(self, message: Any, size: int) -> None:
        self.unacknowledged[self._sequence] = (message, size)
        self._sequence = self._sequence % 0xFFFFFFFF + 1
        self.totals.unacknowledged_bytes += size
        self._kept_bytes += size
        while len(self.unacknowledged) > limits.UNACKNOWLEDGED_MESSAGES or (
            self._kept_bytes > limits.UNACKNOWLEDGED_SHARE
            and self.totals.unacknowledged_bytes > limits.UNACKNOWLEDGED_BYTES
        ):
            self.acknowledge(next(iter(self.unacknowledged)))
