"""Telling systemd that the service is ready, alive or stopping (sd_notify). Without systemd it does nothing."""

import contextlib
import os
import socket
import sys


def notify(state: str) -> None:
    address = os.environ.get("NOTIFY_SOCKET")
    if address and sys.platform != "win32":
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
            sock.setblocking(False)
            sock.sendto(state.encode(), "\0" + address[1:] if address.startswith("@") else address)


def watchdog_period() -> float:
    """Seconds between watchdog notifications: a third of systemd's limit, and at most 5."""
    limit = os.environ.get("WATCHDOG_USEC", "")
    return min(int(limit) / 3e6, 5) if limit.isdecimal() and int(limit) else 5


def logs_to_journal() -> bool:
    """Whether standard error goes to the journal.

    JOURNAL_STREAM is compared with the stream, because programs whose output goes elsewhere inherit it too.
    """
    try:
        stream = os.fstat(2)
    except OSError:
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"
