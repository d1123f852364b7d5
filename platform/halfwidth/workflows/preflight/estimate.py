"""Roughly the time and memory that a run will need, with nothing cached."""

from dataclasses import dataclass

from halfwidth.pipeline.study import Study
from halfwidth.runtime.machine import usable_cores
from halfwidth.workflows.preflight.memory import Memory

_FIXED_SECONDS = 25.0  # starting Ray and its workers, the evaluation, the report and MLflow


@dataclass(frozen=True)
class Estimate:
    workers: int
    seconds: float
    memory: Memory


def estimate_run(study: Study, workers: int | None = None) -> Estimate:
    workers = workers or usable_cores()
    seconds = (
        study.forecasts.seconds(study.dataset.panel, study.config.evaluation.importance) / workers
    )
    seconds += max(study.portfolios.total_seconds() / workers, study.portfolios.least_seconds())
    return Estimate(workers, _FIXED_SECONDS + seconds, Memory.of(study, workers))
