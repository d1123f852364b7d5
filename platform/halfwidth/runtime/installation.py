"""What a node computes with, and how a cluster's nodes differ in it."""

import os
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from importlib import metadata
from importlib.util import find_spec

from halfwidth.core.findings import Finding, some
from halfwidth.core.fingerprint import code_version
from halfwidth.forecast.engine.select import engine_name

_NUMERICAL = ("numpy", "scipy", "torch", "polars", "cvxpy", "clarabel", "scikit-learn")
_SET_ON_IMPORT = "KMP_DUPLICATE_LIB_OK"


@dataclass(frozen=True)
class Installation:
    code: str
    processor: dict[str, str]  # the routines that its processor selects
    libraries: dict[str, str]


def installation() -> Installation:
    strategies = find_spec("halfwidth_strategies")
    places = list(strategies.submodule_search_locations or ()) if strategies else []
    libraries = dict.fromkeys(_NUMERICAL, "missing")
    for name in _NUMERICAL:
        with suppress(metadata.PackageNotFoundError):
            libraries[name] = metadata.version(name)
    processor = {"the training kernel": _kernel(), "BLAS's architecture": _blas()}
    return Installation(code_version(".", *places), processor, libraries)


def differences(nodes: dict[str, Installation]) -> list[Finding]:
    """A warning if these nodes' processors differ, and another if their libraries do."""
    processors = _contrast({node: each.processor for node, each in nodes.items()})
    libraries = _contrast({node: each.libraries for node, each in nodes.items()})
    return [
        Finding(
            "warning",
            "cluster",
            f"The cluster mixes {what}: {contrast}. Results may depend on where each unit ran, and "
            f"are cached as they came. To repeat them exactly, {remedy}.",
        )
        for what, contrast, remedy in (
            ("processors", processors, "use nodes of one kind"),
            ("library versions", libraries, "install the same versions on every node"),
        )
        if contrast
    ]


def _contrast(nodes: dict[str, dict[str, str]]) -> str:
    holders: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for node, values in nodes.items():
        for name, value in values.items():
            holders[name][value].append(node)
    return "; ".join(
        f"{name} is " + " and ".join(f"{value} on {some(on, 3)}" for value, on in values.items())
        for name, values in holders.items()
        if len(values) > 1
    )


def _kernel() -> str:
    name = engine_name("auto", "cpu", "auto")
    return name.removeprefix("native-") if name.startswith("native-") else "missing"


def _blas() -> str:
    was_set = _SET_ON_IMPORT in os.environ
    from threadpoolctl import threadpool_info

    if not was_set:  # the driver is the user's process
        os.environ.pop(_SET_ON_IMPORT, None)
    loaded = [each for each in threadpool_info() if each["user_api"] == "blas"]
    # numpy's own, because which others are loaded depends on what the process has imported.
    ours = [each for each in loaded if "numpy" in each["filepath"]] or loaded
    return str(ours[0].get("architecture") or ours[0]["internal_api"]) if ours else "unknown"
