"""``manifest.json``: what was run, on what, and what it noticed."""

import datetime as dt
import platform
from collections.abc import Sequence
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

from halfwidth.config.backtest import BacktestConfig
from halfwidth.config.coverage import CoverageConfig
from halfwidth.core.digest import digest
from halfwidth.core.findings import Finding
from halfwidth.core.plugins.plugin import given_objects
from halfwidth.pipeline.study import Study
from halfwidth.runs.folder import FORMAT_VERSION, folder_name, run_id

AnyConfig = BacktestConfig | CoverageConfig
_PACKAGES = (
    "halfwidth", "cvxpy", "mlflow", "numpy", "polars", "ray", "scikit-learn", "scipy",
    "statsmodels", "torch",
)  # fmt: skip


def config_hash(config: AnyConfig) -> str:
    """Defaults are left out, so that a release with a new key still knows its older runs."""
    return settings_hash(config.model_dump(mode="json", exclude_defaults=True))


def settings_hash(keys: dict[str, Any]) -> str:
    """With the models' order, which a digest does not see: the first is the strategies' default."""
    return digest(keys, *keys.get("models", ()))


def default_folder(config: AnyConfig) -> Path:
    return Path("runs") / (folder_name(config.name) or "backtest")


def base_manifest(
    kind: str, config: AnyConfig, data_hash: str, findings: Sequence[Finding]
) -> dict[str, Any]:
    """What every kind of run folder says of itself."""
    hashes = {"config_hash": config_hash(config), "data_hash": data_hash}
    return {
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "run_id": run_id(hashes),
        "name": config.name,
        "created": dt.datetime.now(dt.UTC).isoformat(timespec="seconds"),
        "seed": config.seed,
        "config": config.model_dump(mode="json"),
        **hashes,
        "versions": {
            "python": platform.python_version(),
            **{package: version(package) for package in _PACKAGES},
        },
        "findings": [asdict(finding) for finding in findings],
    }


def build_manifest(
    study: Study,
    engines: Sequence[str],
    findings: Sequence[Finding],
    failures: Sequence[dict[str, Any]],
    seconds: dict[str, float],
) -> dict[str, Any]:
    manifest = base_manifest("backtest", study.config, study.data_hash, findings)
    if any(each.model.kind == "boosted_trees" for each in study.forecasts.fits):
        manifest["versions"]["lightgbm"] = version("lightgbm")
    if objects := given_objects.get({}):
        manifest["objects"] = {use: each.record() for use, each in objects.items()}
    return {
        **manifest,
        "engine": ", ".join(engines) or None,
        "strategies": [each.describe() for each in study.portfolios.strategies],
        "failures": list(failures),
        "seconds": {stage: round(value, 2) for stage, value in seconds.items()},
    }
