"""A monitored event notifier."""

from collections.abc import Iterable
from time import time
from typing import Any

from asyncua import ua

from opcbridge.alarms.events import Event, new_event_id
from opcbridge.ua import limits
from opcbridge.ua.event_filter import EventFilter, IsSubtype
from opcbridge.ua.faults import Codes, Fault
from opcbridge.ua.space.attributes import EVENT_NOTIFIER, read_attribute
from opcbridge.ua.space.node import Node
from opcbridge.ua.subscriptions.item import Item, ItemSet

_SMALLEST_QUEUE = 100
_OVERFLOW = "EventQueueOverflowEventType"


def server_event(kind: str, message: str) -> Event:
    return Event(new_event_id(), kind, "", time(), 100, message, {})


class EventItem(Item):
    """Queues the events of one piece of equipment, or of the whole server, that pass its filter."""

    __slots__ = ("_filter", "_is_subtype", "_listeners", "_refreshing", "_source")

    def __init__(
        self, subscription: ItemSet, item_id: int, node: Node, is_subtype: IsSubtype, listeners: dict["EventItem", None]
    ) -> None:
        super().__init__(subscription, item_id, node)
        read_attribute(node, EVENT_NOTIFIER, subscription.role, None)
        if not node.extra.get("EventNotifier"):
            raise Fault(Codes.BadNotReadable)
        self._is_subtype, self._listeners = is_subtype, listeners
        self._source = node.equipment.name if node.equipment else None
        self._refreshing = 0

    def configure(self, node: Node, asked: Any, timestamps: int) -> Any:
        self._filter = EventFilter(asked.Filter, self._is_subtype)
        self.handle, self.discard_oldest = asked.ClientHandle, asked.DiscardOldest
        # For events 0 asks for the default and 1 for the least that the server advises (Part 4, 7.21).
        wanted = {0: limits.EVENT_QUEUE_SIZE, 1: _SMALLEST_QUEUE}.get(asked.QueueSize, asked.QueueSize)
        room = max(_SMALLEST_QUEUE, self.subscription.totals.queue_room + self.size)
        self.resize(min(wanted, limits.EVENT_QUEUE_SIZE, room))
        return self._filter.result

    def start(self, node: Node | None) -> None:
        self._listeners[self] = None

    def stop(self) -> None:
        self._listeners.pop(self, None)

    def wants(self, event: Event) -> bool:
        in_scope = self._source is None or (event.source == self._source and not event.is_audit)
        return in_scope and self._filter.matches(event)

    def offer(self, event: Event) -> None:
        queue = self.queue
        if not queue:
            self._refreshing = 0
        queue.append(event)
        # One overflow event stands at the gap, over and above the queue's size (Part 4, 5.13.1.5).
        gap = self._refreshing if self.discard_oldest else self.size + self._refreshing
        gap = min(gap, len(queue) - 1)
        marked = queue[gap].kind == _OVERFLOW
        if len(queue) > self.size + self._refreshing + marked:
            if not marked:
                queue.insert(gap, server_event(_OVERFLOW, "Events were lost: the queue was full"))
            del queue[gap + 1]
        self.queued()

    def refresh(self, retained: Iterable[Event]) -> None:
        """Part 9, 5.5.7. The start and end events pass every filter, and a small queue does not shorten a refresh."""
        if self._refreshing and self.queue:
            raise Fault(Codes.BadRefreshInProgress)
        self.queue += [
            server_event("RefreshStartEventType", "Condition refresh starts"),
            *filter(self.wants, retained),
            server_event("RefreshEndEventType", "Condition refresh ends"),
        ]
        self._refreshing = len(self.queue)
        self.queued()

    def take(self, limit: int) -> list[Any]:
        taken, self.queue = self.queue[:limit], self.queue[limit:]
        self._refreshing = max(0, self._refreshing - len(taken))
        return [ua.EventFieldList(self.handle, self._filter.select(event)) for event in taken]
