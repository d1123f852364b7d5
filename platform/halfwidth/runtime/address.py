"""Cluster addresses, checked before Ray sees them: it would retry a wrong one for minutes."""

import ipaddress
import socket
from urllib.parse import urlsplit

from halfwidth.core.errors import InputError

TOKEN_REMEDY = "Put the cluster's token in RAY_AUTH_TOKEN, or name its file in RAY_AUTH_TOKEN_PATH."


def split(address: str) -> tuple[str, int]:
    """The host and port of ``host:port`` or ``scheme://host:port``."""
    if "@" in address or "?" in address:  # not repeated in the message: it may hold a secret
        raise InputError(f"--address: give a host and port only, with no login. {TOKEN_REMEDY}")
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        port = parts.port or {"http": 80, "https": 443, "ray": 10001}.get(parts.scheme)
        if parts.hostname and port:
            return parts.hostname, port
    except ValueError:
        pass
    raise InputError(f"--address {address}: this is not a host and port, such as 127.0.0.1:6379.")


def is_loopback(address: str) -> bool:
    host, _ = split(address)
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def check_cluster_address(address: str) -> None:
    if address == "auto":
        return
    place = split(address)
    if "://" in address and not address.startswith("ray://"):
        raise InputError(
            f"--address {address}: a URL is for `halfwidth submit`. Here, give the head's "
            "host:port, usually port 6379, or auto."
        )
    try:
        socket.create_connection(place, timeout=10).close()
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"--address {address}: nothing answers there ({error}). Start the cluster, or leave "
            "--address out to run on this machine."
        ) from error
