"""Roughly the time and memory that a run will need, with nothing cached."""

import os
from dataclasses import dataclass

import numpy as np
import psutil

from halfwidth.findings import Finding
from halfwidth.forecast.basis import basis_size
from halfwidth.stages.forecasts import estimate_seconds
from halfwidth.stages.portfolio_plan import PortfolioPlan
from halfwidth.study import Study

GIGABYTE = 1e9
# Starting Ray and its workers, the evaluation, the report and MLflow.
_FIXED_SECONDS = 25.0
_FIXED_BYTES = 0.8 * GIGABYTE
_WORKER_BYTES = 0.2 * GIGABYTE
_WORKER_BYTES_A_ROW = 100  # targets, row orders and the ensemble's predictions


@dataclass(frozen=True)
class Estimate:
    workers: int
    core_seconds: float
    seconds: float
    memory_bytes: float

    def findings(self) -> list[Finding]:
        available = psutil.virtual_memory().available + psutil.Process().memory_info().rss
        if self.memory_bytes <= available:
            return []
        message = (
            f"The run needs about {self.memory_bytes / GIGABYTE:.1f} GB, and "
            f"{available / GIGABYTE:.1f} GB are free. Use fewer workers or features, or a cluster."
        )
        return [Finding("warning", "memory", message)]


def usable_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def estimate_run(study: Study, workers: int | None = None) -> Estimate:
    config, panel, workers = study.config, study.dataset.panel, workers or usable_cores()
    core_seconds = estimate_seconds(config, panel) + _portfolio_seconds(study.portfolios)
    panel_bytes = sum(part.nbytes for part in vars(panel).values() if isinstance(part, np.ndarray))
    # A worker holds a few Gram matrices, or a few covariance matrices, at a time.
    basis = basis_size(len(panel.feature_names), config.intervals.fourier_order)
    side = max(basis, *_covariance_sizes(study.portfolios), 0)
    worker = _WORKER_BYTES + _WORKER_BYTES_A_ROW * len(panel.month) + 6 * 8 * side**2
    return Estimate(
        workers,
        core_seconds,
        _FIXED_SECONDS + core_seconds / workers,
        _FIXED_BYTES + 2 * panel_bytes + workers * worker,  # the driver's and the object store's
    )


def _covariance_sizes(plan: PortfolioPlan) -> list[int]:
    optimisers = (each for each in plan.strategies if "covariance" in each.needs)
    return [int(plan.census[each.universe].with_window.max()) for each in optimisers]


def _portfolio_seconds(plan: PortfolioPlan) -> float:
    groups = [[each for each in plan.strategies if each.universe == key] for key in plan.census]
    return len(plan.months) * sum(map(plan.seconds_a_month, groups))
