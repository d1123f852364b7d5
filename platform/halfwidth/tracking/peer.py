"""Which user is at the other end of a loopback connection, by Linux's table of sockets."""

import socket
import struct
from contextlib import suppress
from pathlib import Path

_TABLES = {Path("/proc/net/tcp"): b"", Path("/proc/net/tcp6"): bytes(10) + b"\xff\xff"}
# ESTABLISHED; or FIN_WAIT1 or FIN_WAIT2, for a client that has sent all and waits for its answer.
_CONNECTED = ("01", "04", "05")
_READINGS = 3  # a table is no snapshot: a row can be missed while others come and go


def peer_user(connection: socket.socket) -> int | None:
    """The uid that owns the other end of an accepted IPv4 connection; None unless it is certain."""
    with suppress(OSError):
        theirs, ours = connection.getpeername(), connection.getsockname()
        for _ in range(_READINGS):
            if users := _owners(theirs, ours):
                # This raises once our end is reset. Until then, no other socket can have taken
                # over the peer's address and port to connect here.
                connection.getpeername()
                user = users.pop()
                return None if users or _stands_for_many(user) else user
    return None


def _owners(local: tuple[str, int], remote: tuple[str, int]) -> set[int]:
    users = set()
    for table, prefix in _TABLES.items():
        ends = f" {_spell(prefix, *local)} {_spell(prefix, *remote)} "
        with suppress(FileNotFoundError):
            rows = [row.split() for row in table.read_text().splitlines() if ends in row]
            # A socket that its process has closed has no inode, and may be listed as root's.
            users |= {int(row[7]) for row in rows if row[3] in _CONNECTED and row[9] != "0"}
    return users


def _spell(prefix: bytes, host: str, port: int) -> str:
    """As the kernel prints an address: in words of this machine's byte order."""
    words = struct.iter_unpack("=I", prefix + socket.inet_aton(host))
    return "".join(f"{word:08X}" for (word,) in words) + f":{port:04X}"


def _stands_for_many(user: int) -> bool:
    """Inside a user namespace, every user outside it is listed under the same uid."""
    with suppress(FileNotFoundError):
        if user == int(Path("/proc/sys/kernel/overflowuid").read_text()):
            return Path("/proc/self/uid_map").read_text().split() != ["0", "0", "4294967295"]
    return False
