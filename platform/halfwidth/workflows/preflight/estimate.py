"""Roughly the time and memory that a run will need, with nothing cached."""

from dataclasses import dataclass

from halfwidth.core.findings import some
from halfwidth.pipeline.study import Study
from halfwidth.runtime.machine import usable_cores
from halfwidth.workflows.preflight.memory import Memory

_FIXED_SECONDS = 25.0  # starting Ray and its workers, the evaluation, the report and MLflow


@dataclass(frozen=True)
class Estimate:
    workers: int
    seconds: float
    memory: Memory
    bootstrap_seconds: float


def estimate_run(study: Study, workers: int | None = None) -> Estimate:
    workers = workers or usable_cores()
    forecasts, panel = study.forecasts, study.dataset.panel
    seconds = forecasts.seconds(panel, study.config.evaluation.importance) / workers
    seconds += max(study.portfolios.total_seconds() / workers, study.portfolios.least_seconds())
    bootstrap = forecasts.bootstrap_seconds(panel) / workers
    return Estimate(workers, _FIXED_SECONDS + seconds, Memory.of(study, workers), bootstrap)


def describe_time(seconds: float) -> str:
    minutes = seconds / 60
    return f"{minutes / 60:.1f} hours" if minutes > 90 else f"{max(round(minutes), 1)} min"


def describe_bootstrap(study: Study, estimate: Estimate) -> str:
    """Its share of the time, and how to see results without it. Empty if the run has none."""
    models = study.forecasts.trained.values()
    if not (keys := dict.fromkeys(key for model in models for key in model.bootstrap_keys)):
        return ""
    share = 100 * estimate.bootstrap_seconds / estimate.seconds
    amount = "under 5%" if share < 5 else f"roughly {min(5 * round(share / 5), 95)}%"
    changes = some([f"{key}: analytic" for key in keys])
    return (
        f"The bootstrap is {amount} of an uncached run's time. For a first look in roughly "
        f"{describe_time(estimate.seconds - estimate.bootstrap_seconds)}, set {changes}. The full "
        "run then reuses that training, if its --out is in the same parent folder."
    )
