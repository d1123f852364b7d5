"""Roughly the memory that a run will need, and stopping one that clearly cannot fit."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from halfwidth.core.errors import InputError
from halfwidth.core.findings import Finding
from halfwidth.forecast.basis import basis_size
from halfwidth.forecast.recipe import Recipe
from halfwidth.pipeline.study import Study
from halfwidth.runtime.machine import usable_cores, usable_memory

GIGABYTE = 1e9
_FIXED_BYTES = 0.8 * GIGABYTE  # Ray, the evaluation, the report and MLflow
_WORKER_BYTES = 0.2 * GIGABYTE
_WORKER_BYTES_A_ROW = 100  # targets, row orders and the ensemble's predictions
_TREE_BYTES_A_VALUE = 5  # the ranks as LightGBM is given them, and its bins
_MATRICES = 6  # a worker holds a few Gram matrices, or a few covariance matrices, at a time
_CLEARLY = 1.5  # the estimate is rough

Need = tuple[float, str]  # bytes, and what takes them, with the remedy


@dataclass(frozen=True)
class Memory:
    total: float
    cause: str

    @classmethod
    def of(cls, study: Study, workers: int) -> "Memory":
        """On this machine, which has so many of the workers."""
        panel = study.dataset.panel
        size = sum(part.nbytes for part in vars(panel).values() if hasattr(part, "nbytes"))
        size += sum(column.values.nbytes for column in panel.kept.values())
        shape = f"{len(panel.month):,} rows and {len(panel.feature_names):,} features"
        keys = "data.features or data.keep" if panel.kept else "data.features"
        each = _WORKER_BYTES + _WORKER_BYTES_A_ROW * _rows_of_a_refit(study)
        largest, cause = max(_of_a_worker(study), default=(0, ""))
        needs = [
            # The driver's copy and the object store's.
            (2 * size, f"the panel of {shape}. List fewer in {keys}"),
            (workers * each, f"{workers} workers. Lower --workers"),
            (workers * largest, cause + (", or lower --workers" if workers > 1 else "")),
            *(
                need
                for model in study.forecasts.trained.values()
                for need in _of_the_bootstrap(study, model.recipe)
            ),
        ]
        return cls(_FIXED_BYTES + sum(need for need, _ in needs), max(needs)[1])

    def findings(self) -> list[Finding]:
        fits = self.total <= (usable := usable_memory())
        return [] if fits else [Finding("warning", "memory", self._describe(usable))]

    def require(self) -> None:
        if self.total > _CLEARLY * (usable := usable_memory()):
            raise InputError(f"{self._describe(usable)} To try all the same, add --ignore-memory.")

    def _describe(self, usable: float) -> str:
        return (
            f"The run needs about {self.total / GIGABYTE:.1f} GB of memory, and "
            f"{usable / GIGABYTE:.1f} GB are free. Most is for {self.cause}."
        )


@dataclass(frozen=True)
class MemoryCheck:
    """Made before any training."""

    workers: int | None = None  # of this machine; by default one for each core, 0 on a cluster
    ignore: bool = False

    def __call__(self, study: Study) -> list[Finding]:
        memory = Memory.of(study, usable_cores() if self.workers is None else self.workers)
        if self.workers != 0 and not self.ignore:  # a submitted job has no flag to overrule it
            memory.require()
        return memory.findings()


def _rows_of_a_refit(study: Study) -> int:
    """The most that one reads, which a rolling window keeps below the panel's."""
    panel = study.dataset.panel
    refits = [refit for model in study.forecasts.trained.values() for refit in model.refits]
    spans = (range(refit.train.start, refit.test.stop) for refit in refits)
    return max((len(panel.month[panel.rows(span)]) for span in spans), default=len(panel.month))


def _of_a_worker(study: Study) -> list[Need]:
    """The largest units of work. A worker has one at a time."""
    config, plan, features = study.config, study.portfolios, len(study.dataset.panel.feature_names)
    needs: list[Need] = []
    fits = study.forecasts.fits
    if any(fit.reads("leaves") for fit in fits):
        cause = (
            f"the trees' copy of {features:,} features. List fewer in data.features, or set "
            "schedule.train_months"
        )
        needs.append((_TREE_BYTES_A_VALUE * features * _rows_of_a_refit(study), cause))
    if fits:
        side = basis_size(features, config.intervals.fourier_order)
        cause = (
            f"the standard errors of {features:,} features. List fewer in data.features, or lower "
            "intervals.fourier_order"
        )
        needs.append((_MATRICES * 8 * side**2, cause))
    for each in plan.strategies:
        if {"covariance", "forecast_covariance"} & set(each.needs):
            side = int(plan.universes.counts[each.config.universe].with_window.max())
            cause = (
                f"the covariance of {side:,} assets in strategy {each.config.name!r}. Give it a "
                "universe, such as {largest: 500}"
            )
            needs.append((_MATRICES * 8 * side**2, cause))
    return needs


def _of_the_bootstrap(study: Study, recipe: Recipe) -> list[Need]:
    """One refit's networks and draws, which meet in the driver and in one worker."""
    config, panel = study.config, study.dataset.panel
    model, replicates = recipe.model, config.intervals.replicates
    replicates *= recipe.bootstrap
    rows = np.bincount(panel.month - panel.month[0]).max() * min(
        config.schedule.refit_every_months, len(study.forecasts.months)
    )
    widths = (len(panel.feature_names), *model.hidden, 1) if recipe.reads("hidden") else ()
    weights = sum(inputs * outputs for inputs, outputs in pairwise(widths))
    networks = model.ensemble * len(model.l2) + replicates
    return [
        (
            2 * 4 * float(rows) * replicates,
            f"{replicates:,} bootstrap draws. Lower intervals.replicates",
        ),
        (
            2 * 4 * weights * networks,
            f"{networks:,} networks. Lower model.hidden or model.ensemble",
        ),
    ]
