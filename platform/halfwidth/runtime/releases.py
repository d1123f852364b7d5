"""Which releases of Ray are supported, and what to install when a cluster has another."""

import platform
import re
import shlex
import sys
from dataclasses import dataclass
from importlib.metadata import version

OLDEST, NEWEST = (2, 52), (2, 61)  # 2.52 is the first with token authentication
SUPPORTED = f"Ray {OLDEST[0]}.{OLDEST[1]} to {NEWEST[0]}.{NEWEST[1]}"
_REQUIREMENT = f"ray[default]>={OLDEST[0]}.{OLDEST[1]},<{NEWEST[0]}.{NEWEST[1] + 1}"


@dataclass(frozen=True)
class Versions:
    ray: str
    python: str


def own_versions() -> Versions:
    return Versions(version("ray"), platform.python_version())


def versions_in(error: str) -> Versions | None:
    """The cluster's, if this is Ray's refusal of a driver of other versions."""
    found = re.search(r"cluster was started with:\s+Ray: (\S+)\s+Python: (\S+)", error)
    return Versions(*found.groups()) if found else None


def install_command(requirement: str = _REQUIREMENT) -> str:
    return shlex.join([sys.executable, "-m", "pip", "install", requirement])


def too_old(ray: str) -> str | None:
    """What to do about a cluster of this Ray, if no change on this machine would help."""
    if minor(ray) >= OLDEST:
        return None
    return (
        f"The cluster runs Ray {ray}, which has no token authentication, and Halfwidth needs "
        f"{SUPPORTED}. On every node, run `pip install '{_REQUIREMENT}'` and start Ray again."
    )


def mismatch(cluster: Versions, own: Versions) -> str:
    """What to install, so that this process can join that cluster."""
    if advice := too_old(cluster.ray):
        return advice
    wanted = f"ray[default]=={cluster.ray}"
    remedy = f"Run `{install_command(wanted)}`."
    if cluster.python != own.python:
        remedy = (
            f"Install Halfwidth in an environment with Python {cluster.python}, and there run "
            f"`pip install '{wanted}'`."
        )
    if minor(cluster.python) < (3, 11):
        remedy = "Halfwidth needs Python 3.11 or later: start the cluster from its environment."
    elif minor(cluster.ray) > NEWEST:
        remedy += f" This Halfwidth was tested with {SUPPORTED} only, so look for a newer one too."
    return (
        f"The cluster runs Ray {cluster.ray} on Python {cluster.python}, but {sys.executable} has "
        f"Ray {own.ray} on Python {own.python}, and they must match. {remedy}"
    )


def minor(release: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", release)[:2]))
