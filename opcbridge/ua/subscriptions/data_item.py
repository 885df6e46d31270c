"""A monitored attribute. Points and signals are pushed to it as they change; everything else is sampled."""

from collections.abc import Callable
from typing import Any

from asyncua import ua
from asyncua.ua import uaprotocol_auto

from opcbridge.devices.catalog import Gauge
from opcbridge.devices.equipment import Equipment
from opcbridge.devices.known.reading import Reading
from opcbridge.maps.status import Status
from opcbridge.maps.variable import Variable
from opcbridge.ua import limits
from opcbridge.ua.faults import Codes, Fault
from opcbridge.ua.space.attributes import VALUE, check_encoding, fastest_sampling, read_attribute
from opcbridge.ua.space.node import Node, std
from opcbridge.ua.subscriptions.item import DISABLED, REPORTING, Item, ItemSet
from opcbridge.ua.subscriptions.packing import packer
from opcbridge.ua.values import in_range, parse_range

_STATUS, _STATUS_VALUE, _STATUS_VALUE_TIMESTAMP = range(3)
_ABSOLUTE, _PERCENT = 1, 2
_OVERFLOW = 0x480
_SLOWEST = 86400.0
_EARLY = 0.25
"""Polls jitter, so a sample may come this much of an interval early."""


class DataItem(Item):
    """Queues the changes of one attribute, as far as its sampling interval and its filter let them through."""

    __slots__ = (
        "_any_change", "_attribute", "_deadband", "_kind", "_last", "_next", "_range", "_sample", "_timestamps",
        "_trigger", "_waiting", "_watching", "pack",
    )  # fmt: skip

    def __init__(self, subscription: ItemSet, item_id: int, node: Node, target: Any) -> None:
        super().__init__(subscription, item_id, node)
        self._attribute: int = target.AttributeId
        # This refuses an attribute that the node lacks. An unreadable value is reported as such (Part 4, 5.13.2.1).
        read_attribute(node, self._attribute, subscription.role, None)
        check_encoding(node, self._attribute, target.DataEncoding)
        self._range = parse_range(target.IndexRange)
        self._kind = ""
        self._last: Reading | None = None
        self._waiting: Reading | None = None
        self._next = 0.0
        self._watching: tuple[Equipment, Variable, Callable[[Reading], None], float] | None = None
        self._sample: Callable[[], Reading] | None = None

    def configure(self, node: Node, asked: Any, timestamps: int) -> None:
        self._trigger, self._deadband = self._filter(node, asked.Filter)
        self._any_change = self._trigger != _STATUS and not self._deadband
        self.stop()
        wanted = asked.SamplingInterval / 1e3 if asked.SamplingInterval >= 0 else self.subscription.interval
        self.interval = min(max(wanted, fastest_sampling(node) if self._attribute == VALUE else 0), _SLOWEST)
        self.handle, self.discard_oldest, self._timestamps = asked.ClientHandle, asked.DiscardOldest, timestamps
        self.resize(max(1, min(asked.QueueSize, limits.QUEUE_SIZE, self.subscription.totals.queue_room + self.size)))
        if len(self.queue) > self.size:
            self._overflow()
        if self.mode != DISABLED:
            self.start(node, afresh=False)

    def start(self, node: Node | None, afresh: bool = True) -> None:
        kind = node.kind if node and self._attribute == VALUE and not self._range else ""
        if afresh:
            self._last = None
        if node and kind != self._kind:
            # A reload has changed the variable's type, and what is queued is of the old one.
            self._kind, self._last, self.queue = kind, None, []
            if node.variable and not node.variable.data_type.numeric:
                self._deadband = 0
        self.pack = packer(self._kind, self._timestamps)
        if node is None:
            self.offer(Reading(None, Status.BadNodeIdUnknown, 0))
            return
        subscription, attribute = self.subscription, self._attribute

        def sample() -> Reading:
            return in_range(
                read_attribute(node, attribute, subscription.role, subscription.history),
                node.kind,
                self._range,
            )

        self._sample, self._next = sample, 0
        pushed = attribute == VALUE and node.variable and not isinstance(node.variable, Gauge)
        if pushed and node.equipment and node.variable:
            watcher = self.report if not self._range else lambda _: self.report(sample())
            self._watching = (node.equipment, node.variable, watcher, self.interval)
            node.equipment.watch(*self._watching[1:])
        if (attribute == VALUE and node.sample and not pushed) or self._trigger == _STATUS_VALUE_TIMESTAMP:
            subscription.sampled[self] = 0
        self.offer(sample())
        if self._watching:
            # This lets the node be freed, since an item may exist for years.
            self._sample = sample if self._range else node.sample

    def stop(self) -> None:
        if self._watching:
            self._watching[0].unwatch(*self._watching[1:])
        self._watching = self._sample = self._waiting = None
        self.subscription.sampled.pop(self, None)
        self.subscription.deferred.pop(self, None)

    def sample(self) -> None:
        if self._sample:
            self.offer(self._sample())

    def resend(self) -> None:
        if self.mode == REPORTING and not self.queue and self._sample:
            self._last = None
            self.sample()

    def report(self, reading: Reading) -> None:
        """Take a change as a sample, or hold it back if the last sample is too recent."""
        time, interval = reading[2], self.interval
        if self._waiting:
            # A value that lasted a whole interval counts as sampled, even if no cycle came to release it.
            if time - self._waiting[2] >= (1 - _EARLY) * interval:
                self.offer(self._waiting)
            self._waiting = None
        early = self._next - time
        if 0 < early <= interval and not reading[1]:
            self._waiting = reading
            self.subscription.deferred[self] = None
            return
        self._next = (self._next if -_EARLY * interval < early <= 0 else time - _EARLY * interval) + interval
        self.offer(reading)

    def release(self, now: float) -> bool:
        if self._waiting and not 0 < self._next - now <= self.interval:
            reading, self._waiting = self._waiting, None
            self._next = reading.time + (1 - _EARLY) * self.interval
            self.offer(reading)
        return self._waiting is None

    def offer(self, reading: Reading) -> None:
        # Compare with the last value queued and not the last one sampled, so that a slow ramp passes a deadband.
        last = self._last
        usual = last is not None and self._any_change and reading[0] != last[0]
        if not usual and last is not None and reading[1] == last[1] and not self._has_changed(reading, last):
            return
        self._last = reading
        queue = self.queue
        queue.append(reading)
        if len(queue) > self.size:
            self._overflow()
        if self.triggers or self.mode != REPORTING:
            self.queued()
        else:
            self.subscription.ready[self] = None

    def _has_changed(self, reading: Any, last: Any) -> bool:
        if self._trigger == _STATUS:
            return False
        if self._deadband and reading[0] is not None:
            # Rounded, or 21.8 - 21.7 would exceed a deadband of 0.1.
            return bool(round(abs(reading[0] - last[0]), 9) > self._deadband)
        return bool(reading[0] != last[0] or (self._trigger == _STATUS_VALUE_TIMESTAMP and reading[2] != last[2]))

    def _overflow(self) -> None:
        """Part 4, 5.13.1.5: the value next to the gap carries the overflow bit, unless the queue holds just one."""
        queue, extra = self.queue, len(self.queue) - self.size
        if self.discard_oldest or self.size == 1:
            del queue[:extra]
        else:
            del queue[-1 - extra : -1]
        if self.size > 1:
            at = 0 if self.discard_oldest else -1
            queue[at] = queue[at]._replace(status=queue[at].status | _OVERFLOW)

    def _filter(self, node: Node, given: Any) -> tuple[int, float]:
        if isinstance(given, ua.ExtensionObject) and not given.TypeId.Identifier:
            return _STATUS_VALUE, 0
        if self._attribute != VALUE or isinstance(given, ua.EventFilter):
            raise Fault(Codes.BadFilterNotAllowed)
        # asyncua decodes to this class, of which ua.DataChangeFilter is a subclass.
        if not isinstance(given, uaprotocol_auto.DataChangeFilter):
            raise Fault(Codes.BadMonitoredItemFilterUnsupported)
        if not given.DeadbandType:
            return given.Trigger.value, 0
        variable, band = node.variable, given.DeadbandValue
        if variable is None or not variable.data_type.numeric or node.data_type != std(variable.data_type):
            raise Fault(Codes.BadFilterNotAllowed)
        if given.DeadbandType == _ABSOLUTE and band >= 0:
            return given.Trigger.value, band
        if given.DeadbandType == _PERCENT and 0 <= band <= 100 and variable.display_range and not variable.choices:
            return given.Trigger.value, round(band / 100 * (variable.display_range[1] - variable.display_range[0]), 9)
        raise Fault(Codes.BadDeadbandFilterInvalid)
