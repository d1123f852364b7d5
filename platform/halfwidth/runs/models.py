"""A run's models, read alike from a run with ``models``, one with ``model``, and an older one."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from halfwidth.config.forecast import model_label
from halfwidth.forecast.table import with_models
from halfwidth.runs.folder import folder_name


def has_named_models(manifest: Mapping[str, Any]) -> bool:
    """If so, ``forecasts``, ``refits`` and ``forecast_quality`` have a ``model`` column."""
    return bool(manifest["config"].get("models"))


def model_sections(manifest: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Each model's settings by its name, in the config's order. A table has only ``forecasts``."""
    config = manifest["config"]
    if has_named_models(manifest):
        return dict(config["models"])
    if config["forecasts"]:
        return {"forecasts": {"forecasts": config["forecasts"]}}
    return {model_label(config["model"]["kind"], config["model"].get("use")): config["model"]}


def strategy_models(manifest: Mapping[str, Any]) -> dict[str, str]:
    """The name of the model behind each strategy."""
    first = next(iter(model_sections(manifest)))
    return {each["name"]: each.get("model") or first for each in manifest["strategies"]}


def with_model_column(manifest: Mapping[str, Any], table: pl.DataFrame) -> pl.DataFrame:
    return table if "model" in table else with_models({next(iter(model_sections(manifest))): table})


def error_of(manifest: Mapping[str, Any], model: str) -> str:
    """The kind of error behind a trained model's ``se``."""
    own = model_sections(manifest)[model].get("error")
    return str(own or manifest["config"]["intervals"]["method"])


def refit_file(manifest: Mapping[str, Any], model: str, refit: str) -> str:
    """Its place in the run folder. The number keeps apart names that make the same folder name."""
    if not has_named_models(manifest):
        return f"refits/{refit}.npz"
    number = list(model_sections(manifest)).index(model) + 1
    return f"refits/{number}-{folder_name(model)}/{refit}.npz"
