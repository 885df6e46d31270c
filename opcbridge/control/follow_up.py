"""Following the work that a method leaves running, such as a firmware update, by its family's own variables."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import replace
from functools import partial

from opcbridge.alarms.triggers import judge
from opcbridge.control.access import News, OnNews
from opcbridge.devices.catalog import Action, Signal
from opcbridge.devices.device import Device
from opcbridge.devices.job import Job
from opcbridge.devices.known.reading import Changes
from opcbridge.families.registry import family_of
from opcbridge.maps.status import Refused, Status
from opcbridge.maps.variable import Value


class Follower:
    """Reports the progress and the outcome of one call's follow-up work to a command."""

    def __init__(self, device: Device, on_news: OnNews) -> None:
        self.has_follow_up = False
        self._device = device
        self._on_news = on_news
        self._family = family_of(device.map)
        self._changed: dict[str, str] = {}
        self._percent: float | None = None
        self._failure: Refused | None = None
        self._ended = asyncio.Event()

    def watching(self, action: Action) -> Action:
        """The same action, with its follow-up work followed from the first moment."""

        async def run(job: Job, *values: Value) -> str:
            result = await action.run(job, *values)
            if job.follow_up:
                self.has_follow_up = True
                job.continue_with(job.follow_up[0], partial(self._follow, job.follow_up[1]))
                self._on_news(News(result, 0))
            return result

        return replace(action, run=run)

    async def outcome(self) -> str:
        """What the variables that changed show in the end.

        Raises Refused if the work raised one of the family's alarms, or if its percentage stopped short.
        """
        await self._ended.wait()
        if self._failure:
            raise self._failure
        return self._summary

    @property
    def _summary(self) -> str:
        return "; ".join(self._changed.values())

    async def _follow(self, work: Callable[[], Awaitable[None]]) -> None:
        alarms = self._alarms()
        self._failure = Refused(Status.BadShutdown, "the work was cut off; the outcome is unknown")
        self._device.listeners.append(self._listen)
        try:
            await work()
            self._failure = None
            if raised := self._alarms() - alarms:
                self._failure = Refused(Status.BadDeviceFailure, f"{', '.join(sorted(raised))}. {self._summary}")
            elif self._percent is not None and self._percent < 100:
                self._failure = Refused(Status.BadInvalidState, f"it ended at {self._percent:g} %. {self._summary}")
        except Refused as refusal:
            self._failure = refusal
            raise
        finally:
            self._device.listeners.remove(self._listen)
            self._ended.set()

    def _listen(self, _: object, changes: Changes) -> None:
        paths = {variable.path for variable in self._family.variables(self._device.map)}
        for variable, (value, _, _) in changes:
            if not isinstance(variable, Signal) or variable.path not in paths:
                continue
            if variable.unit and variable.unit.symbol == "%" and isinstance(value, float):
                self._percent = value
                self._on_news(News(percent=value))
            elif value not in (None, ""):
                shown = (variable.choices or {}).get(value, value) if isinstance(value, int) else value
                self._changed[variable.path] = f"{variable.path}: {shown}"
                self._on_news(News(self._changed[variable.path]))

    def _alarms(self) -> set[str]:
        """The messages of the family's alarms whose cause is present."""
        device = self._device
        return {
            alarm.message
            for alarm in self._family.alarms(device.map)
            if judge(alarm, lambda key: device.read(device.catalog.by_key[key]), False).present
        }
