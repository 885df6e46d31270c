"""One controller's firmware update, from the first frame to its new version.

The start command is the point of no return. It follows a whole confirmed transfer, goes out at most once, and
never after an abort.
"""

import asyncio
import contextlib
import logging
from functools import partial
from time import monotonic

from opcbridge.devices.job import Job
from opcbridge.devices.modbus_device import ModbusDevice
from opcbridge.families.ecl120.firmware import frames, progress
from opcbridge.families.ecl120.firmware.image import load_image
from opcbridge.families.ecl120.firmware.progress import State
from opcbridge.families.override import OVERRIDES
from opcbridge.maps.status import Refused, Status
from opcbridge.modbus.errors import ACKNOWLEDGE, ModbusError, NoReply, NotSent, Rejected
from opcbridge.modbus.requests import Request
from opcbridge.modbus.scheduler import Priority

log = logging.getLogger(__name__)
TRIES = 3
# Section 4.1: the controller drops a transfer after 30 s without a frame, and takes a new one 30 s after an
# exception. Both have a margin here, as its seconds are not ours.
FRAME_WITHIN = 28.0
RETRY_AFTER = 31.0
# The manual gives no times for what follows.
RETURN_WITHIN = 120.0
"""For a controller that is offline when a try is due."""
INSTALL_WITHIN = 600.0
SETTLED_AFTER = 30.0
"""A controller that has been away and then shows its old version for this long has finished."""
ASK_EVERY = 1.0
_VERSION = "Identity.FirmwareVersion"


class _Aborted(Exception):
    pass


class _Failed(Exception):
    pass


class Updater:
    """Sends one image at a time, starts its installation, and checks the version afterwards."""

    def __init__(self, device: ModbusDevice) -> None:
        self._device = device
        self._aborted = asyncio.Event()
        self._ended = asyncio.Event()
        self._ended.set()
        self._committed = False
        progress.recall(device)

    async def start(self, job: Job, name: str, sha256: str) -> str:
        device = self._device
        # From here on, so that an abort that comes while the file is being read counts too.
        self._aborted.clear()
        self._ended.clear()
        try:
            image = await asyncio.to_thread(load_image, device.context.firmware_dir, name, sha256)
            if overridden := device.read(OVERRIDES).value:
                raise Refused(
                    Status.BadInvalidState,
                    f"nothing was sent: release {overridden} first, as no override can be released during an update",
                )
            old = await job.read(_VERSION)
            await self._remember_interruption(old)
        except BaseException:
            self._ended.set()
            raise
        device.signal(progress.ATTEMPT, 1)
        progress.show(device, State.Transferring)
        job.continue_with("a firmware update", partial(self._update, job, image, old))
        return f"the transfer of {len(image)} bytes has begun. Firmware.State shows how it ends"

    async def abort(self, job: Job) -> str:
        if self._committed:
            raise Refused(Status.BadInvalidState, "it is too late: the controller has been told to install the image")
        if self._ended.is_set():
            await job.transact(frames.ABORT)
            if self._ended.is_set() and self._device.read(progress.STATE).value == State.Failed:
                self._device.signal(progress.ATTEMPT, 0)
                self._conclude(State.Idle)
            return "no update was under way. The controller has confirmed the abort command"
        self._aborted.set()
        await self._ended.wait()
        try:
            await job.transact(frames.ABORT)
        except Refused:
            return "the update is aborted. The controller did not confirm that, but drops a transfer after 30 s"
        return "the update is aborted"

    async def _remember_interruption(self, old: str) -> None:
        """Saved ahead as a failure, which stands unless the update reaches an end of its own."""
        device = self._device
        error = (
            f"the bridge stopped during the update, and does not resume it. If the version is no longer {old}, "
            "the image was installed nonetheless"
        )
        if not await progress.save(device, State.Failed, error):
            error = "nothing was sent: the update's state could not be saved"
            self._conclude(State.Failed, error)
            raise Refused(Status.BadResourceUnavailable, error)

    async def _update(self, job: Job, image: bytes, old: str) -> None:
        try:
            confirmed = await self._deliver(image)
            self._device.signal(progress.STATE, State.Installing.value)
            new = await self._new_version(job, old, confirmed)
            log.info("device %s: its firmware is now %r, and was %r", self._device.name, new, old)
            self._conclude(State.Done, self._last_error(), new)
        except _Aborted:
            log.info("device %s: the firmware update is aborted", self._device.name)
            self._conclude(State.Aborted, self._last_error())
        except _Failed as failure:
            self._conclude(State.Failed, str(failure))
        except Exception as error:
            self._conclude(State.Failed, f"an internal error, and the outcome is unknown: {error!r}")
            raise
        finally:
            self._committed = False
            self._ended.set()

    async def _deliver(self, image: bytes) -> bool:
        """Send the image and the start command. Returns whether the controller confirmed that command."""
        device, attempt = self._device, 1
        while True:
            try:
                return await self._command_start(await self._transfer(image))
            except ModbusError as error:
                cause = f"try {attempt} of {TRIES} ended at {device.read(progress.PROGRESS).value:g} %: {error}"
            self._check_not_aborted()
            if attempt == TRIES:
                raise _Failed(f"{cause}. Nothing was installed")
            device.report(f"firmware update: {cause}")
            progress.show(device, State.Waiting, cause)
            await self._pause(RETRY_AFTER)
            await self._await_return(cause)
            attempt += 1
            device.signal(progress.ATTEMPT, attempt)
            progress.show(device, State.Transferring, cause)

    async def _transfer(self, image: bytes) -> float:
        """Returns when the last frame was handed to the bus, as time.monotonic()."""
        total, previous = frames.frame_count(image), monotonic()
        for count, frame in enumerate(frames.frames(image), 1):
            self._check_not_aborted()
            previous = await self._send(frame, previous)
            self._device.signal(progress.PROGRESS, float(100 * count // total))
            # Lets the bus give one turn to whoever else waits. Asking at once would take six turns of seven.
            await asyncio.sleep(0)
        return previous

    async def _command_start(self, previous: float) -> bool:
        self._check_not_aborted()
        self._committed = True
        try:
            await self._send(frames.START, previous)
        except NotSent:
            self._committed = False
            raise
        except NoReply:
            # It may have restarted before it could reply. Only its version can tell.
            return False
        except Rejected as error:
            if error.code != ACKNOWLEDGE:
                raise _Failed(f"the controller refused the start command: {error}") from None
        return True

    async def _send(self, request: Request, previous: float) -> float:
        """Like Job.transact, but nothing goes out once the controller may have dropped the transfer."""
        started = monotonic()
        try:
            await self._device.ask(request, Priority.WRITE, previous + FRAME_WITHIN)
        except NoReply:
            self._device.bus.withdraw()
            raise
        return started

    async def _await_return(self, cause: str) -> None:
        presence, until = self._device.presence, monotonic() + RETURN_WITHIN
        if not presence.online:
            self._device.connector.identify_soon()
        while not presence.online:
            if monotonic() >= until:
                raise _Failed(f"{cause}. The controller has been offline since. Nothing was installed")
            await self._pause(ASK_EVERY)

    async def _new_version(self, job: Job, old: str, confirmed: bool) -> str:
        presence, until = self._device.presence, monotonic() + INSTALL_WITHIN
        shown, away_at = "", None
        while monotonic() < until:
            await asyncio.sleep(ASK_EVERY)
            shown = ""
            # While it is offline, looking for it is left to the backing off that spares the bus.
            with contextlib.suppress(Refused):
                shown = await job.read(_VERSION) if presence.online else ""
            if shown and shown != old:
                self._device.connector.identify_soon()
                return shown
            if not presence.online:
                away_at = monotonic()
            elif shown and away_at and monotonic() - away_at >= SETTLED_AFTER:
                break
        command = f"the start command was {'confirmed' if confirmed else 'sent but not confirmed'}"
        if not shown:
            raise _Failed(f"{command}, and {INSTALL_WITHIN:g} s later the controller does not answer")
        raise _Failed(f"{command}, and the version is still {old}. The image was not installed, or is of that version")

    async def _pause(self, seconds: float) -> None:
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._aborted.wait(), seconds)
        self._check_not_aborted()

    def _check_not_aborted(self) -> None:
        if self._aborted.is_set():
            raise _Aborted

    def _last_error(self) -> str:
        return str(self._device.read(progress.LAST_ERROR).value)

    def _conclude(self, state: State, error: str = "", version: str = "") -> None:
        progress.save(self._device, state, error, version)
        progress.show(self._device, state, error, version)
