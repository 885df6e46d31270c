"""Carrying out a plan, and finding out what came of it."""

from typing import NamedTuple

from opcbridge.commissioning.backup.device_access import DeviceAccess
from opcbridge.commissioning.backup.document import Settings
from opcbridge.commissioning.backup.plan import Plan, Step
from opcbridge.commissioning.terminal import ProgressBar
from opcbridge.control.access import Failure
from opcbridge.maps.status import Refused, Status

_LOST = (Status.BadNoCommunication, Status.BadShutdown)


class Attempt(NamedTuple):
    step: Step
    status: Status
    message: str = ""


class Restore:
    """Carries out a plan and reads the settings back. It updates `held` with every read."""

    def __init__(self, port: DeviceAccess, plan: Plan, saved: Settings, held: Settings) -> None:
        self.attempts: list[Attempt] = []
        self.fault: str | None = None
        """Why the device could not be read at the end, which leaves `held` out of date."""
        self._device_access, self._plan, self._saved, self._held = port, plan, saved, held
        self._affected: set[str] = set()
        """Settings that a write may have changed since they were last read or written."""
        self._touched: set[str] = set()

    async def run(self) -> None:
        try:
            if await self._write(self._plan.steps) and (again := await self._steps_to_retry()):
                await self._write(again)
            await self._read_back()
        except Failure as failure:
            self.fault = str(failure)

    async def _write(self, steps: list[Step]) -> bool:
        """Returns False if the device was lost, which ends the writing."""
        for index, step in enumerate(steps):
            if step.name in self._affected:
                await self._reread_affected()
            if step.name in self._saved.values and self._is_correct(step.name):
                continue
            with ProgressBar(step.name) as bar:
                bar.show(index, len(steps))
                if await self._attempt(step) in _LOST:
                    return False
        return True

    async def _attempt(self, step: Step) -> Status:
        keys = [change.key for change in step.changes] or [step.name]
        if self._device_access.windowed_keys(keys):
            await self._device_access.remember_selector()
        attempt = Attempt(step, Status.Good)
        try:
            for order in step.orders:
                await self._device_access.execute(order)
        except Refused as refusal:
            attempt = Attempt(step, refusal.status, str(refusal))
        self.attempts.append(attempt)
        self._touched.update(keys)
        if attempt.status is Status.Good:
            self._affected.update(
                key for key in self._device_access.scope.affected_by(keys[0]) if key in self._held.values
            )
        return attempt.status

    def _is_correct(self, key: str) -> bool:
        """Whether the setting needs no write. One that could not be read counts as correct, so it is not written."""
        return key not in self._held.values or self._held.values[key] == self._saved.values[key]

    async def _reread_affected(self) -> None:
        await self._device_access.wait_for_readback(self._affected)
        await self._device_access.update(self._held, self._affected)
        self._affected = set()

    async def _steps_to_retry(self) -> list[Step]:
        """The steps to repeat: a later write may have widened a setting's limit, or changed its value.

        A write whose outcome is unknown is never repeated.
        """
        scope, again, later = self._device_access.scope, set(), list[str]()
        for attempt in reversed(self.attempts):
            name = attempt.step.name
            if attempt.status is Status.Good and name in scope.settings:
                later.append(name)
            elif attempt.status is Status.BadOutOfRange and name in scope.settings and later:
                again.add(name)
        failed = {attempt.step.name for attempt in self.attempts if attempt.status is not Status.Good}
        if affected := self._affected - failed:
            await self._reread_affected()
            again |= {key for key in affected if key in self._saved.values and not self._is_correct(key)}
        # The repeated writes can change other settings in turn, so those are read again and set back if needed.
        following = {other for key in again for other in scope.affected_by(key)} - failed
        self._affected |= following & self._held.values.keys()
        return [step for step in self._plan.steps if step.name in again | following]

    async def _read_back(self) -> None:
        """Read all settings again, but of the windowed ones only those that were written."""
        device_access, saved, held = self._device_access, self._saved, self._held
        await device_access.wait_for_readback(self._touched)
        bundled = {
            key
            for one in self._touched
            if one in device_access.scope.bundles
            for key in device_access.scope.bundles[one].keys
        }
        keys = (
            (saved.values.keys() & held.values.keys()) - device_access.windowed_keys(saved.values)
            | self._touched
            | bundled
        )
        await device_access.update(held, [key for key in device_access.scope.settings if key in keys])
