"""Running a backtest again into a folder from when the paper's method was the default."""

from pathlib import Path

from halfwidth.config.backtest import BacktestConfig
from halfwidth.config.forecast import ModelConfig
from halfwidth.core.findings import Finding
from halfwidth.forecast.models.perceptron import PerceptronModel
from halfwidth.forecast.models.race import is_raced
from halfwidth.runs.folder import RunFolder, stored_manifest
from halfwidth.runs.manifest import config_hash

_EARLIER_DEFAULTS = (
    "The run folder held this config's results under the earlier defaults, and the new ones "
    "differ. Those were model.target: pooled, model.precision: float32, model.drop_after_steps: "
    "null and intervals.bartlett_lags: 0, and lags did not reach the bootstrap. docs/upgrading.md "
    "says how to get the earlier results."
)
_NEW_KEYS = ("target", "precision", "drop_after_steps")


def backtest_folder(config: BacktestConfig, out: Path, overwrite: bool) -> RunFolder:
    """A config may replace its own earlier results, with or without the keys that restore them."""
    return RunFolder(out, config_hash(config), overwrite or _is_earlier_run(config, out))


def upgrade_findings(config: BacktestConfig, out: Path) -> list[Finding]:
    lags, in_blocks = config.intervals.bartlett_lags, config.intervals.multipliers != "month"
    is_as_before = config.model.target == "pooled" and (lags == 0 or (lags != "auto" and in_blocks))
    if (model := config.model).kind == "mlp":
        is_as_before &= not is_raced(model) and "int8" not in PerceptronModel.engine_name(model)
    if is_as_before or config.forecasts is not None or not _is_earlier_run(config, out):
        return []
    return [Finding("warning", "model", _EARLIER_DEFAULTS)]


def _is_earlier_run(config: BacktestConfig, out: Path) -> bool:
    manifest = stored_manifest(out)
    if config.models or "target" in manifest.get("config", {}).get("model", {}):
        return False
    # A hash leaves out defaults, and 0 was one.
    lags = config.intervals.bartlett_lags or "auto"
    defaults = {key: ModelConfig.model_fields[key].default for key in _NEW_KEYS}
    sections = {
        "model": config.model.model_copy(update=defaults),
        "intervals": config.intervals.model_copy(update={"bartlett_lags": lags}),
    }
    return manifest.get("config_hash") == config_hash(config.model_copy(update=sections))
