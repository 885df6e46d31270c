"""The learned layout of one device, kept across restarts for as long as the device is the same."""

import asyncio
import contextlib
from typing import Any

from opcbridge.devices.context import Notes
from opcbridge.devices.known.cache import Cache, CachedBlock
from opcbridge.devices.planning.plan import Knowledge, Plan, Span

_SAVE_AFTER = 2.0
_MOST_LOOKS = 30


class Layout:
    def __init__(self, notes: Notes, cache: Cache) -> None:
        self.identity: list[Any] | None = None
        """What the layout is true of: the link, the addressing and the map's layout key."""
        self._notes = notes
        self._cache = cache
        self._timer: asyncio.TimerHandle | None = None

    def adopt(self, identity: list[Any], plan: Plan) -> None:
        """Start the cache afresh for this identity, with what was learned of it before."""
        self._cancel()
        known, selections = self._recall(identity)
        self._cache.rebuild(plan, known)
        for slot in self._cache.blocks if selections else ():
            slot.selection = selections.get(_name(slot), "")
        self.identity = identity

    def changed(self) -> None:
        self._timer = self._timer or asyncio.get_running_loop().call_later(_SAVE_AFTER, self._save_if_settled, 1)

    def _save_if_settled(self, looks: int) -> None:
        # A layout is large, so while probing goes on it is saved only now and then.
        if looks < _MOST_LOOKS and any(slot.refused for slot in self._cache.blocks):
            self._timer = asyncio.get_running_loop().call_later(_SAVE_AFTER, self._save_if_settled, looks + 1)
        else:
            self.save()

    def save(self) -> None:
        if self._timer is None:
            return
        self._cancel()
        # Registers that went missing may be back any minute, so a restart should look for them.
        slots = self._cache.blocks
        layout = {
            "identity": self.identity,
            "absent": sorted({span for slot in slots for span in slot.block.known.absent - slot.lost}),
            "cuts": sorted({span for slot in slots for span in slot.block.known.cuts}),
            "selections": {_name(slot): slot.selection for slot in slots if slot.selection},
        }
        self._notes.put("layout", layout)

    def _recall(self, identity: list[Any]) -> tuple[Knowledge, dict[str, str]]:
        if stored := self._notes.get("layout"):
            # A damaged note costs no more than probing again.
            with contextlib.suppress(KeyError, TypeError, ValueError):
                if stored["identity"] == identity:
                    spans = (frozenset(map(Span._make, stored[part])) for part in ("absent", "cuts"))
                    return Knowledge(*spans), dict(stored["selections"])
            # What was learned in the moment of a change must not come back with a change back.
            self._notes.put("layout", None)
        return Knowledge(), {}

    def _cancel(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = None


def _name(slot: CachedBlock) -> str:
    return "{}:{}".format(*slot.region.needs[0].value)
