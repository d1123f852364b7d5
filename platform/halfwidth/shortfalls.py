"""Warnings for models whose intervals were measured to be too narrow.

Outside ``forecast/``, whose source keys the cached refits: a new figure must not retrain a study.
"""

from halfwidth.config.forecast import ModelConfig
from halfwidth.findings import Finding

_SINGLE_NETWORK = (
    "model.ensemble is 1. In the paper's simulation, 95% intervals from one small network covered "
    "single assets only 83% to 92% of the time, depending on the error (docs/coverage.md). Keep "
    "the default ensemble and its validation months, or measure this model with "
    "`halfwidth coverage`."
)


def shortfall_findings(model: ModelConfig) -> list[Finding]:
    if model.kind == "mlp" and model.ensemble == 1:
        return [Finding("warning", "model", _SINGLE_NETWORK)]
    return []
