"""One device's settings through the access layer, by the map's own keys and scales."""

import asyncio
import contextlib
import struct
import unicodedata
from collections.abc import AsyncIterator, Collection, Iterable, Mapping, Sequence
from datetime import UTC, datetime
from time import monotonic

from opcbridge.commissioning.backup.comparing import named
from opcbridge.commissioning.backup.document import Settings, head_of
from opcbridge.commissioning.backup.rules import Order, Scope, Window
from opcbridge.commissioning.backup.scales import rescaled
from opcbridge.commissioning.names import Mistake
from opcbridge.commissioning.terminal import Bar, notify
from opcbridge.control.access import Access, Exit, Failure, OnProgress, Target, Trace
from opcbridge.control.direct import DirectAccess
from opcbridge.control.opening import open_access
from opcbridge.devices.device import LAST_ERROR
from opcbridge.devices.known.reading import NOT_SUPPORTED, Reading
from opcbridge.inputs.problems import printable, suggestion
from opcbridge.maps.formats import Moment
from opcbridge.maps.status import Refused, Status
from opcbridge.maps.variable import Value
from opcbridge.site.model import DeviceConfig, Site

OMITTED = "the site file omits it"
NOT_SELECTED = "the device shows one schedule at a time; --schedules selects each in turn"
BY_CHOICE = (OMITTED, NOT_SELECTED)
"""The reasons for not knowing a setting that are no fault."""
_FATAL = (Status.BadNoCommunication, Status.BadConfigurationError)


def device_named(site: Site, name: str) -> DeviceConfig:
    devices, name = {device.name: device for device in site.devices()}, unicodedata.normalize("NFC", name).strip()
    alike = [name] if name in devices else [own for own in devices if own.casefold() == name.casefold()]
    if len(alike) != 1:
        hint = suggestion(name, devices) or f" It has {named(devices) or 'none'}."
        raise Mistake(f'{site.path} has no device "{name[:200]}".{hint}')
    return devices[alike[0]]


class Port:
    def __init__(self, access: Access, device: DeviceConfig, scope: Scope, schedules: bool) -> None:
        """`schedules` allows writing the selector of the family's window."""
        self.device = device
        self.scope = scope
        self._access = access
        self._direct = isinstance(access, DirectAccess)
        self._window = scope.window if scope.window and scope.window.selector in device.map.served else None
        self._may_select = schedules
        self._selected_before: Value | None = None

    async def survey(self, wanted: Collection[str] | None = None) -> Settings:
        """The nameplate and every setting, but of the slow ones only those `wanted`. Raises Failure."""
        plate = self.device.map.spec.nameplate
        fields = {
            "product": plate.model,
            "serial_number": plate.serial_number,
            "application": self.scope.rules.application,
            "firmware": plate.software_revision,
        }
        now = datetime.now(self.device.settings.zone).isoformat(timespec="seconds")
        found = Settings(name=self.device.name, head=head_of(self.device.map) | {"device": self.device.name})
        plates = await self._read({key for key in fields.values() if key and key in self.device.map.native})
        await self._check_reached(plates.values())
        found.head |= {
            name: str(plates[key].value) for name, key in fields.items() if key in plates and plates[key].good
        }
        found.head["time"] = now
        spared = set() if wanted is None else self.slow(self.scope.settings).difference(wanted)
        await self.update(found, [key for key in self.scope.settings if key not in spared])
        return found

    def slow(self, keys: Iterable[str]) -> set[str]:
        window = self.scope.window
        return {key for key in keys if window and any(key in page for page in window.pages.values())}

    async def update(self, found: Settings, keys: Collection[str]) -> None:
        """Read these again. Raises Failure if the device is out of reach."""
        slow = self.slow(keys)
        with Bar("Reading", len(keys) - len(slow)) as bar:
            readings = await self._read((key for key in keys if key not in slow), bar.advance)
        await self._check_reached(readings.values())
        reasons = dict.fromkeys(keys, OMITTED)
        if slow and self._window:
            readings |= await self._read_window(self._window, slow, reasons)
        for key in keys:
            found.values.pop(key, None)
            found.unknown.pop(key, None)
            if (reading := readings.get(key)) is None:
                found.unknown[key] = reasons[key]
            elif reading.good and reading.value is not None:
                found.values[key] = reading.value
            elif reading.status is not Status.BadNotSupported:
                found.unknown[key] = f"it could not be read: {reading.status.name}"
        # Such as the dates of a holiday that is off, which may be no dates at all.
        essential = self.scope.rules.essential({**dict.fromkeys(found.unknown, ""), **found.values})
        found.unknown = {key: why for key, why in found.unknown.items() if key in essential}

    async def give(self, order: Order) -> None:
        """Raises Refused."""
        name, arguments = order
        if action := self.device.catalog.actions.get(name):
            await self._access.call(self.device.name, action, arguments)
        else:
            served = self.device.map.served[name]
            value = rescaled(arguments[0], self.device.map.native[name], served)
            await self._access.write(Target(self.device.name, served), value)

    async def settle(self, keys: Iterable[str]) -> None:
        """Wait until a device that answers from a copy shows what has been written to these."""
        if delay := self.device.map.spec.limits.readback_delay:
            native, keys = self.device.map.native, set(keys)
            seconds, start = max([delay, *(native[key].min_period for key in keys - self.slow(keys))]), monotonic()
            with Bar("Waiting for the device to show the writes") as bar:
                while (passed := monotonic() - start) < seconds:
                    bar.show(passed, seconds)
                    await asyncio.sleep(min(1, seconds - passed))

    async def note_selection(self) -> None:
        """Call it before anything that moves the window's selector, which `put_back` then returns."""
        if self._window and self._selected_before is None:
            self._selected_before = (await self._selection(self._window)).value

    async def put_back(self) -> None:
        if self._window and (before := self._selected_before) is not None:
            try:
                if (await self._selection(self._window)).value != before:
                    await self.give((self._window.selector, (before,)))
            except (Refused, Failure) as error:
                notify(f"{self.device.name}.{self._window.selector} could not be set back to {before}: {error}")

    async def _read(self, keys: Iterable[str], on_progress: OnProgress | None = None) -> dict[str, Reading]:
        """Without those that cannot be reached: a running bridge knows only the points that its site serves."""
        served, native = self.device.map.served, self.device.map.native
        points = [served.get(key, native[key]) for key in keys if self._direct or key in served]
        targets = [Target(self.device.name, point) for point in points]
        readings = await self._access.read(targets, on_progress) if targets else []
        return {
            point.key: reading
            if reading.value is None
            else reading._replace(value=rescaled(reading.value, point, native[point.key]))
            for point, reading in zip(points, readings, strict=True)
        }

    async def _check_reached(self, readings: Iterable[Reading]) -> None:
        if status := next((reading.status for reading in readings if reading.status in _FATAL), None):
            (error,) = await self._access.read([Target(self.device.name, LAST_ERROR)])
            raise Failure(printable(f"{self.device.name}: {error.value or status.name}"), Exit.of(status))

    async def _selection(self, window: Window) -> Reading:
        return (await self._read([window.selector]))[window.selector]

    async def _read_window(self, window: Window, keys: set[str], reasons: dict[str, str]) -> dict[str, Reading]:
        """Why a key has no reading goes to `reasons`."""
        selection = await self._selection(window)
        await self._check_reached([selection])
        if selection.status is Status.BadNotSupported:
            return dict.fromkeys(keys, NOT_SUPPORTED)
        keys = {key for key in keys if self._direct or key in self.device.map.served}
        readings: dict[str, Reading] = {}
        # The page that is selected comes first, since a running bridge may know it already.
        for number in sorted(window.pages, key=lambda number: number != selection.value):
            page = {key: registers for key, registers in window.pages[number].items() if key in keys}
            if page and self._may_select:
                try:
                    readings |= await self._read_page(window, number, page)
                except Refused as refusal:
                    reasons |= dict.fromkeys(page, f"it could not be read: {refusal}")
            elif page:
                reasons |= dict.fromkeys(page, NOT_SELECTED)
                if number == selection.value and not self._direct:
                    readings |= {key: one for key, one in (await self._read(page)).items() if one.good}
        return readings

    async def _read_page(self, window: Window, number: int, page: Mapping[str, Sequence[str]]) -> dict[str, Reading]:
        await self.note_selection()
        if (await self._selection(window)).value != number:
            try:
                await self.give((window.selector, (number,)))
            except Refused as refusal:
                if refusal.status is Status.BadOutOfRange:
                    return dict.fromkeys(page, NOT_SUPPORTED)
                raise
            if (await self._selection(window)).value != number:
                await self.settle([window.selector])
        notify(f"{self.device.name}: schedule {number} takes up to {window.round / 60:.2g} min to show")
        with Bar(f"Schedule {number}") as bar:
            if self._direct:
                await self._stay(window, number, window.round, bar)
                registers = await self._read(key for keys in page.values() for key in keys)
                readings = {key: self._decoded(key, [registers[one] for one in keys]) for key, keys in page.items()}
            else:
                readings = await self._vouched_for(window, number, page, bar)
        await self._stay(window, number, 0)
        return readings

    async def _vouched_for(self, window: Window, number: int, keys: Iterable[str], bar: Bar) -> dict[str, Reading]:
        """A running bridge sees other clients' writes too, and withholds a day until it is surely this page's."""
        start = monotonic()
        readings = await self._read(keys)
        patience = 2 * window.round + 10
        # Each look costs the device's budget, so there is none while the bridge is sure to withhold.
        pause = window.round
        while waiting := [key for key, one in readings.items() if one.status is Status.BadWaitingForInitialData]:
            if monotonic() - start > patience:
                break
            await self._stay(window, number, pause, bar)
            readings |= await self._read(waiting)
            pause = window.turn
        return readings

    async def _stay(self, window: Window, number: int, seconds: float, bar: Bar | None = None) -> None:
        """Raises Refused unless the selector is seen at `number` all that time."""
        start = None
        while True:
            if (selection := await self._selection(window)).value != number:
                seen = selection.value if selection.good else selection.status.name
                raise Refused(Status.BadInvalidState, f"{window.selector} did not stay at {number}, but read {seen}")
            start = start or monotonic()
            if (passed := monotonic() - start) >= seconds:
                return
            if bar:
                bar.show(passed, seconds)
            await asyncio.sleep(min(window.turn / 4, seconds - passed))

    def _decoded(self, key: str, registers: Sequence[Reading]) -> Reading:
        if bad := next((reading for reading in registers if not reading.good), None):
            return bad
        data = struct.pack(f">{len(registers)}H", *(reading.value for reading in registers))
        value = self.device.map.native[key].sources[0].codec.decode(data, Moment(0, UTC))
        return Reading(None, value, 0) if isinstance(value, Status) else Reading(value, Status.Good, 0)


@contextlib.asynccontextmanager
async def open_port(
    site: Site, device: DeviceConfig, scope: Scope, schedules: bool, trace: Trace | None
) -> AsyncIterator[Port]:
    async with open_access(site, trace, notify) as access:
        port = Port(access, device, scope, schedules)
        try:
            yield port
        finally:
            await port.put_back()
