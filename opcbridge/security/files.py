"""Files that survive a power cut, keep secrets, and are noticed when another process changes them."""

import errno
import os
import stat
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from opcbridge.inputs.problems import InputError, Place

MAX_BYTES = 8 * 2**20
LOCK_SECONDS = 30
RESOURCE_ERRORS = (errno.EMFILE, errno.ENFILE, errno.ENOMEM)
"""Errors that mean that the system is short of resources, not that the file is bad. Many connections can cause them."""

_COARSEST_TICK_NS = 2 * 10**9


def file_error(path: Path, message: str) -> InputError:
    return InputError.at(Place(str(path)), message)


@contextmanager
def reporting_os_errors(path: Path, action: str) -> Iterator[None]:
    """Turn a refusal by the file system into a message for the user."""
    try:
        yield
    except OSError as error:
        raise file_error(path, f"cannot {action}: {error.strerror or error}") from None


def list_files(folder: Path) -> list[Path]:
    """The folder's files, sorted. Hidden files are left out, because they are locks and unfinished writes."""
    try:
        with os.scandir(folder) as entries:
            names = [entry.name for entry in entries if not entry.name.startswith(".") and entry.is_file()]
    except FileNotFoundError:
        return []
    return [folder / name for name in sorted(names)]


def make_folder(folder: Path) -> None:
    if not folder.is_dir():
        if folder.parent != folder:
            make_folder(folder.parent)
        folder.mkdir(mode=0o755, exist_ok=True)
        _copy_owner(folder, folder.parent)


def write_atomically(path: Path, data: bytes, *, secret: bool = False) -> None:
    make_folder(path.parent)
    with ExitStack() as cleanup:
        scratch = path.parent
        if secret and sys.platform == "win32":
            # Windows ignores a file's mode. But Python (3.11.10, 3.12.4 and later) gives a temporary folder a private
            # access list, which a file inherits and keeps when it is moved out.
            scratch = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix=".", dir=scratch)))
        descriptor, name = tempfile.mkstemp(prefix=".", suffix=".tmp", dir=scratch)
        cleanup.callback(Path(name).unlink, missing_ok=True)
        with open(descriptor, "wb") as file:
            if not secret and sys.platform != "win32":
                with suppress(PermissionError):  # FAT has no modes.
                    os.fchmod(descriptor, 0o644)
            file.write(data)
            file.flush()
            os.fsync(descriptor)
        _copy_owner(Path(name), path if path.exists() else path.parent)
        move(Path(name), path)


def move(source: Path, target: Path) -> None:
    for tries_left in reversed(range(20)):
        try:
            os.replace(source, target)
            break
        except PermissionError:
            # Windows cannot replace a file in the moment that the server reads it.
            if sys.platform != "win32" or not tries_left:
                raise
            time.sleep(0.05)
    for folder in {target.parent, source.parent}:
        _sync(folder)


def remove(path: Path) -> None:
    path.unlink(missing_ok=True)
    _sync(path.parent)


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keep other processes and threads out. The system releases the lock of a process that dies."""
    make_folder(path.parent)
    lock = FileLock(path, timeout=LOCK_SECONDS, mode=0o600)
    try:
        lock.acquire()
    except Timeout:
        raise file_error(path, "another opcbridge command holds this lock. Try again when it has finished.") from None
    try:
        _copy_owner(path, path.parent)
        yield
    finally:
        lock.release()


class WatchedFile:
    """Gives a file's current content. It is cached, so a read costs only one stat while the file is unchanged."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._stamp: tuple[int, ...] | None = None
        self._stamp_reliable = False
        self._data = b""

    def read(self) -> bytes:
        status = self.path.stat()
        stamp = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        if stamp == self._stamp and self._stamp_reliable:
            return self._data
        if status.st_size > MAX_BYTES or not stat.S_ISREG(status.st_mode):
            raise OSError(errno.EFBIG, f"not a plain file of at most {MAX_BYTES // 2**20} MB")
        # A second change within one tick of the file system's clock leaves the same stamp. So the stamp of a file that
        # has just been changed cannot show that the cached content is current.
        reliable = abs(time.time_ns() - status.st_mtime_ns) > _COARSEST_TICK_NS
        try:
            self._data = self.path.read_bytes()
        except OSError as error:
            if error.errno not in RESOURCE_ERRORS or stamp != self._stamp:
                raise
        else:
            self._stamp, self._stamp_reliable = stamp, reliable
        return self._data


def _copy_owner(path: Path, model: Path) -> None:
    """Give `path` the owner of `model`, so that the service's account can use what `sudo opcbridge ...` creates."""
    if sys.platform != "win32" and os.geteuid() == 0:
        owner = model.stat()
        with suppress(OSError):  # Some mounts have no owners.
            os.chown(path, owner.st_uid, owner.st_gid, follow_symlinks=False)


def _sync(folder: Path) -> None:
    with suppress(OSError):  # Windows and some network mounts cannot sync a folder.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
