"""Roughly the time and memory that a run will need, with nothing cached."""

from dataclasses import dataclass

from halfwidth.pipeline.forecasts.refits import estimate_seconds
from halfwidth.pipeline.portfolios.plan import PortfolioPlan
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
    core_seconds = estimate_seconds(study.config, study.dataset.panel)
    core_seconds += _portfolio_seconds(study.portfolios)
    return Estimate(workers, _FIXED_SECONDS + core_seconds / workers, Memory.of(study, workers))


def _portfolio_seconds(plan: PortfolioPlan) -> float:
    groups = [[each for each in plan.strategies if each.universe == key] for key in plan.census]
    return len(plan.months) * sum(map(plan.seconds_a_month, groups))
