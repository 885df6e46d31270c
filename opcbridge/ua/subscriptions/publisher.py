"""All subscriptions: what they may use between them, and matching their messages with Publish requests."""

import secrets
from time import monotonic

from opcbridge.alarms.events import Event
from opcbridge.devices.equipment import Equipment
from opcbridge.site.bridge import Bridge
from opcbridge.ua import limits
from opcbridge.ua.faults import Codes, Fault
from opcbridge.ua.session import Session
from opcbridge.ua.space.address_space import AddressSpace
from opcbridge.ua.space.attributes import Recording
from opcbridge.ua.space.node import DEVICES
from opcbridge.ua.subscriptions.data_item import DataItem
from opcbridge.ua.subscriptions.event_item import EventItem, server_event
from opcbridge.ua.subscriptions.item import DISABLED, Totals
from opcbridge.ua.subscriptions.subscription import Subscription


class Publisher(Totals):
    """Holds all subscriptions, gives them events, and answers Publish requests with their messages."""

    def __init__(self, bridge: Bridge, space: AddressSpace, history: Recording | None) -> None:
        super().__init__()
        self.space = space
        self.history = history
        self.subscriptions: dict[int, Subscription] = {}
        self.event_items: dict[EventItem, None] = {}
        self._bridge = bridge
        self._replaced: set[str] = set()
        bridge.alarms.listeners.append(self._distribute)
        bridge.on_added.append(self._mark_replaced)
        bridge.on_removed.append(self._mark_replaced)
        bridge.on_reloaded.append(self._rebind)

    def create(self, session: Session, enabled: bool) -> Subscription:
        if len(self.subscriptions) >= limits.SUBSCRIPTIONS:
            orphan = next((s for s in self.subscriptions.values() if s.session.closed), None)
            if orphan:
                self.delete(orphan)
        if (
            len(self.subscriptions) >= limits.SUBSCRIPTIONS
            or len(session.subscriptions) >= limits.SUBSCRIPTIONS_PER_SESSION
        ):
            raise Fault(Codes.BadTooManySubscriptions)
        # The id is random, so that a client which comes back after a restart does not find another subscription
        # under its old id.
        while (subscription_id := secrets.randbelow(2**31 - 1) + 1) in self.subscriptions:
            pass
        subscription = Subscription(subscription_id, session, enabled, self, self.history, self.serve, self.delete)
        self.subscriptions[subscription_id] = session.subscriptions[subscription_id] = subscription
        return subscription

    def find(self, session: Session, subscription_id: int) -> Subscription | None:
        return self.subscriptions[subscription_id] if subscription_id in session.subscriptions else None

    def subscriptions_of(self, session: Session) -> list[Subscription]:
        return [self.subscriptions[subscription_id] for subscription_id in session.subscriptions]

    def delete(self, subscription: Subscription) -> None:
        subscription.close()
        del self.subscriptions[subscription.id]
        subscription.session.subscriptions.pop(subscription.id, None)

    def serve(self, session: Session) -> None:
        """Use the session's waiting Publish requests for whatever is due, by priority and then by lateness."""
        requests = session.publishes
        while requests:
            call = requests[0].call
            if not call.channel.alive or (call.deadline and call.deadline < monotonic()):
                requests.popleft().call.fail(Codes.BadTimeout)
            elif call.channel.stalled_at is not None:
                return
            elif session.status_changes:
                session.status_changes.popleft()(requests.popleft())
            elif not session.subscriptions:
                requests.popleft().call.fail(Codes.BadNoSubscription)
            elif late := [s for s in self.subscriptions_of(session) if s.late_since]:
                min(late, key=lambda s: (-s.priority, s.late_since)).publish(requests.popleft())
                session.heard_at = monotonic()
            else:
                return

    def refresh_conditions(self, subscription: Subscription, item_id: int | None = None) -> None:
        items = [
            item for item in subscription.items.values() if isinstance(item, EventItem) and item_id in (None, item.id)
        ]
        if item_id is not None and not items:
            raise Fault(Codes.BadMonitoredItemIdInvalid)
        retained = [condition.event() for condition in self._bridge.alarms.retained()]
        for item in items:
            if item.mode != DISABLED:
                item.refresh(retained)

    def _distribute(self, event: Event) -> None:
        for item in self.event_items:
            if item.wants(event):
                item.offer(event)

    def _mark_replaced(self, equipment: Equipment) -> None:
        self._replaced.add(equipment.name)

    def _rebind(self) -> None:
        """After a reload, items follow their ids to the new equipment, or say that it is gone."""
        replaced, self._replaced = self._replaced, set()
        for subscription in self.subscriptions.values():
            for item in subscription.items.values():
                node_id = item.node_id
                if (
                    isinstance(item, DataItem)
                    and item.mode != DISABLED
                    and node_id[0] == DEVICES
                    and node_id[1].partition(".")[0] in replaced
                ):
                    item.stop()
                    item.start(self.space.node(node_id), afresh=False)
        if replaced:
            for listener in self.event_items:
                if listener.node_id[0] != DEVICES or listener.node_id[1] in replaced:
                    listener.offer(server_event("RefreshRequiredEventType", "The site has changed"))
