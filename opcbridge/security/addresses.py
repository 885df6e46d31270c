"""This machine's addresses, from the operating system: no DNS look-up, and no packet sent."""

import array
import socket
import struct
import sys
from contextlib import suppress
from ipaddress import IPv4Address, IPv6Address, ip_address
from pathlib import Path

Address = IPv4Address | IPv6Address

_SIOCGIFCONF = 0x8912
_IFA_F_TEMPORARY = 0x01


def own_addresses() -> list[Address]:
    """This machine's stable addresses, which a client could save in its settings. Empty if they cannot be read."""
    found: list[Address] = []
    for source in (_ipv4, _ipv6) if sys.platform == "linux" else (_windows_addresses,):
        with suppress(OSError, ValueError):
            found += source()
    return [address for address in dict.fromkeys(found) if not address.is_link_local and not address.is_unspecified]


def _ipv4() -> list[Address]:
    found: list[Address] = []
    if sys.platform == "linux":
        import fcntl

        # netdevice(7): each entry is a 16-byte name and a union, which here holds a sockaddr_in.
        size = 16 + struct.calcsize("LLHBBB0L")
        table = array.array("B", bytes(size * 256))
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as handle:
            reply = fcntl.ioctl(handle, _SIOCGIFCONF, struct.pack("iP", len(table), table.buffer_info()[0]))
        used = struct.unpack("iP", reply)[0]
        found += [IPv4Address(table[start + 20 : start + 24].tobytes()) for start in range(0, used, size)]
    return found


def _ipv6() -> list[Address]:
    rows = [line.split() for line in Path("/proc/net/if_inet6").read_text(errors="replace").splitlines()]
    return [IPv6Address(int(row[0], 16)) for row in rows if not int(row[4], 16) & _IFA_F_TEMPORARY]


def _windows_addresses() -> list[Address]:
    # Winsock answers an empty name with the machine's own addresses.
    entries = socket.getaddrinfo("", None) if sys.platform == "win32" else []
    return [ip_address(str(entry[4][0]).partition("%")[0]) for entry in entries]
