"""The prepared panel in the cache, keyed by the content that it was made from."""

import json
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from halfwidth.config.backtest import BacktestConfig
from halfwidth.config.data import DataConfig
from halfwidth.core.arrays import Arrays
from halfwidth.core.digest import digest
from halfwidth.core.findings import Finding
from halfwidth.core.fingerprint import code_key
from halfwidth.data.build import Prepared, prepare
from halfwidth.data.cost_columns import CostColumns, cost_columns
from halfwidth.data.files.content import content_digest
from halfwidth.data.layouts.dispatch import read_observations
from halfwidth.data.observations import no_suspensions
from halfwidth.data.packed_ranks import PackedRanks
from halfwidth.data.panel import Column, Panel
from halfwidth.data.profile import Profile

# Files count by their content, and the other keys here do not shape the panel.
_NOT_IN_KEY: dict[str, Any] = {
    **dict.fromkeys(["path", "factors", "recessions", "missing_return", "allow_leaks"], True),
    "returns_from": {"path"},
}


def make_panel(config: BacktestConfig, factors: pl.DataFrame, frame: Any = None) -> Prepared:
    observations = read_observations(config.data, frame, cost_columns(config.costs))
    return prepare(observations, config.data, factors)


def panel_key(config: DataConfig, costs: CostColumns, factors: pl.DataFrame) -> str:
    named = [config.columns, *([config.returns_from.columns] if config.returns_from else [])]
    return "panel-" + digest(
        code_key(make_panel, pack, unpack, messages=True),  # findings quote errors
        # A file's name can be data too: a single price file is named after its ticker.
        [(path.name, content_digest(path)) for path in _files(config)],
        config.model_dump(mode="json", exclude=_NOT_IN_KEY),
        # A default that the user wrote out wins over a layout's own choice.
        ["returns" in config.model_fields_set, *(sorted(each.model_fields_set) for each in named)],
        dict(costs),
        factors.select(name for name in ("month", "rf", "mkt") if name in factors).rows(),
    )


def _files(config: DataConfig) -> list[Path]:
    return [config.path, *([config.returns_from.path] if config.returns_from else [])]


def pack(prepared: Prepared, config: DataConfig) -> Arrays:
    arrays = {
        f"{part}.{name}": np.asarray(value)
        for part in ("panel", "profile")
        for name, value in vars(getattr(prepared, part)).items()
        if value is not None and name != "kept" and not isinstance(value, PackedRanks)
    }
    if isinstance(ranks := prepared.panel.ranks, PackedRanks):
        arrays |= {"ranks.codes": ranks.codes, "ranks.divisors": ranks.divisors}
    for at, column in enumerate(prepared.panel.kept.values()):
        parts = vars(column).items()
        arrays |= {f"kept.{at}.{part}": value for part, value in parts if value is not None}
    facts = {
        "kept": list(prepared.panel.kept),
        "findings": [asdict(finding) for finding in prepared.findings],
        "files": list(map(str, _files(config))),
        "suspensions": prepared.suspensions.rows(),
        "given_features": prepared.given_features,
        "last_in_file": prepared.last_in_file,
    }
    return arrays | {"facts": np.frombuffer(json.dumps(facts).encode(), np.uint8)}


def unpack(arrays: Arrays, config: DataConfig) -> Prepared:
    panel: dict[str, Any] = {f.name: arrays.get(f"panel.{f.name}") for f in fields(Panel)}
    panel["feature_names"] = tuple(panel["feature_names"].tolist())
    panel["first_month"] = int(panel["first_month"])
    if "ranks.codes" in arrays:
        panel["ranks"] = PackedRanks(arrays["ranks.codes"], arrays["ranks.divisors"])
    profile = {f.name: arrays[f"profile.{f.name}"] for f in fields(Profile)}
    facts = json.loads(arrays["facts"].tobytes())
    panel["kept"] = {
        name: Column(arrays[f"kept.{at}.values"], arrays.get(f"kept.{at}.labels"))
        for at, name in enumerate(facts.pop("kept"))
    }
    for then, now in zip(facts.pop("files"), _files(config), strict=True):  # they may have moved
        for finding in facts["findings"]:
            finding["message"] = finding["message"].replace(then, str(now))
    facts["findings"] = [Finding(**finding) for finding in facts["findings"]]
    facts["suspensions"] = pl.DataFrame(facts["suspensions"], no_suspensions().schema, orient="row")
    return Prepared(Panel(**panel), Profile(**profile), **facts)
