"""From a data file to a config that runs on it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from halfwidth.config.backtest import BacktestConfig
from halfwidth.config.loading.load import apply_overrides, load_config
from halfwidth.core.atomic import write_atomically
from halfwidth.core.errors import InputError
from halfwidth.core.findings import Finding
from halfwidth.core.months import month_label
from halfwidth.core.store import cache_folder
from halfwidth.data.checks.leaks import find_leaks
from halfwidth.data.dataset import Dataset, load_dataset
from halfwidth.data.files.content import bare_name, require_path
from halfwidth.pipeline.study import Study, plan_study
from halfwidth.runs.manifest import default_folder
from halfwidth.workflows.preflight import recognise
from halfwidth.workflows.preflight.config_text import config_text
from halfwidth.workflows.preflight.design import Design, design_for

# Enough of a config to load the data by, before its length is known.
_PLACEHOLDERS = {"schedule": {"first_test": "1600-01"}, "strategies": [{"name": "EW", "use": "ew"}]}
_PROVIDERS_WITH_FEATURES = ("jkp", "gkx", "osap")


@dataclass
class _Draft:
    name: str
    data: dict[str, Any]
    overrides: Sequence[str]
    remarks: dict[str, str] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)

    def settings(self) -> BacktestConfig:
        own = [each for each in self.overrides if each.startswith(("data.", "costs."))]
        return load_config({"name": self.name, "data": self.data, **_PLACEHOLDERS}, own)

    def load(self) -> Dataset:
        """Through the cache that ``halfwidth run`` will look in."""
        settings = self.settings()
        return load_dataset(settings, cache_folder(default_folder(settings)))

    def warn(self, key: str, message: str) -> None:
        self.remarks[f"data.{key}"] = message
        self.findings.append(Finding("warning", "init", f"data.{key}: {message}"))


def write_starter(
    path: Path,
    out: Path | None = None,
    given: dict[str, Any] | None = None,
    overrides: Sequence[str] = (),
    overwrite: bool = False,
) -> tuple[Path, Study]:
    """``given`` holds keys of the ``data`` section. The config is tried before it is written."""
    path = path.resolve()
    require_path(path)
    name = bare_name(path)[:200] or "backtest"
    out = Path(f"{name}.yaml") if out is None else out
    if out.is_dir() or out.resolve() == path:
        raise InputError(f"--out: {out} is a folder or the data itself. Name a new YAML file.")
    if out.exists() and not overwrite:
        raise InputError(f"{out} exists already. Name another file with --out, or add --overwrite.")

    draft = _Draft(name, {"path": path, **(given or {})}, overrides)
    _describe_file(draft, path)
    _add_factors(draft, path)
    dataset = _without_leaks(draft, draft.load())
    sections = {"name": name, "data": draft.data, **_sections(design_for(dataset))}
    config = apply_overrides(sections, overrides)
    _resolve_paths(config, load_config(config))
    with write_atomically(out) as temporary:
        temporary.write_text(config_text(config, out.resolve().parent, draft.remarks), "utf-8")
        study = plan_study(load_config(temporary), dataset)
    study.findings.extend(draft.findings)
    return out, study


def _describe_file(draft: _Draft, path: Path) -> None:
    # A neutral layout, since the keys that a real one demands may be among those still to find.
    others = [each for each in draft.overrides if not each.startswith("data.layout")]
    known = _Draft(draft.name, {"path": path}, others).settings().data
    table = recognise.open_sample(path, known.reading)
    chosen = apply_overrides({"data": draft.data}, draft.overrides)["data"]
    layout = chosen.get("layout") or recognise.recognise_layout(table, known.columns)
    layout = str(layout).strip().lower()
    draft.data = {"path": path, "layout": layout} | draft.data | {"layout": layout}
    lacks_returns = layout == "osap" or (layout == "gkx" and "ret" not in table.columns)
    if lacks_returns and "returns_from" not in chosen:
        if (crsp := recognise.find_crsp_file(path, known.reading)) is None:
            raise InputError(
                f"{path}: a file of the {layout} layout, without returns. Name a CRSP monthly "
                "stock file with --returns-from."
            )
        draft.data["returns_from"] = crsp
    elif isinstance(second := draft.data.get("returns_from"), Path):
        draft.data["returns_from"] = _describe_returns(second, draft)
    if layout == "panel":
        keys = recognise.panel_keys(table, known.columns, "returns_from" not in chosen)
        draft.data |= keys
        if "volume" in (size := keys["columns"].get("size", "")).casefold():
            message = f"{size!r} stands in for size, so value weights and `largest` go by trading."
            draft.warn("columns", message)
    draft.data["derive"] = layout not in _PROVIDERS_WITH_FEATURES


def _describe_returns(path: Path, draft: _Draft) -> Any:
    known = _Draft(draft.name, {"path": path}, _about_reading(draft.overrides)).settings().data
    table = recognise.open_sample(path, known.reading)
    layout = recognise.recognise_layout(table, known.columns)
    if layout == "crsp":
        return path
    keys = recognise.panel_keys(table, known.columns, True) if layout == "panel" else {}
    if "returns" in keys:
        draft.data["returns"] = keys.pop("returns")
    return {"path": path, "layout": layout, **keys}


def _about_reading(overrides: Sequence[str]) -> list[str]:
    return [each for each in overrides if each.startswith("data.reading")]


def _add_factors(draft: _Draft, path: Path) -> None:
    if "factors" not in draft.data and (found := recognise.find_factors(path)):
        draft.data["factors"] = found
    if "recessions" not in draft.data and (recessions := recognise.find_recessions(path)):
        draft.data["recessions"] = recessions
    data = draft.settings().data
    if data.layout == "jkp" or "returns" in data.model_fields_set:
        return
    draft.data["returns"] = "raw" if data.factors else "excess"
    if data.factors:
        draft.remarks["data.returns"] = "the risk-free rate is taken off; excess if it is already"
    else:
        draft.warn(
            "returns",
            "no factor file was found, so the risk-free rate counts as zero. If these returns are "
            "raw, Sharpe ratios are too high: run `halfwidth fetch`, then init again.",
        )


def _without_leaks(draft: _Draft, dataset: Dataset) -> Dataset:
    """Leave out what a run would refuse, such as a column of next month's returns."""
    names, data = dataset.panel.feature_names, draft.settings().data
    leaks = [names[leak.feature] for leak in find_leaks(dataset.profile) if leak.certain]
    leaks = [name for name in leaks if name in dataset.given_features]
    if not leaks or data.features is not None or data.allow_leaks:
        return dataset
    draft.data["features"] = [name for name in dataset.given_features if name not in leaks]
    draft.warn("features", f"left out for giving away the next month's return: {', '.join(leaks)}.")
    return draft.load()


def _sections(design: Design) -> dict[str, Any]:
    sections: dict[str, Any] = {
        "schedule": {
            "first_test": month_label(design.first_test),
            "validation_months": design.validation_months,
            "refit_every_months": 12,
        },
        "model": {"kind": "mlp"},
        "intervals": {"method": "conservative", "window_months": design.interval_months},
    }
    if design.covariance_months:
        sections["covariance"] = {"kind": "poet", "window_months": design.covariance_months}
    if design.largest:
        history = {"history_months": design.covariance_months} if design.covariance_months else {}
        sections["universes"] = {"large": {"largest": design.largest, **history}}
    return sections | {
        "costs": {"trade_bps": 0},
        "evaluation": {"benchmark": "EW"},
        "strategies": design.strategies(),
    }


def _resolve_paths(raw: Any, model: Any) -> None:
    """Paths given with --set start from the working folder, and the config may lie elsewhere."""
    for key, value in raw.items():
        settled = getattr(model, key, None)
        if isinstance(settled, Path) or (key == "factors" and settled is not None):
            raw[key] = settled
        elif key == "returns_from" and isinstance(value, str | Path):
            raw[key] = model.returns_from.path
        elif isinstance(value, dict) and settled is not None:
            _resolve_paths(value, settled)
