"""One refit made twice, on alternate years."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from halfwidth.config.forecast import ScheduleConfig
from halfwidth.core.arrays import Arrays, Bools, Ints
from halfwidth.core.errors import InputError
from halfwidth.data.packed_ranks import keep_rows
from halfwidth.data.panel import Panel
from halfwidth.forecast.preparation import check_trainable
from halfwidth.forecast.recipe import Recipe
from halfwidth.forecast.schedule import Refit, months_with_targets, plan_refit, rank_spread
from halfwidth.pipeline.forecasts.units import ForecastGraph
from halfwidth.runtime.units import Executor, Shared

_YEAR = 12


@dataclass(frozen=True)
class Half:
    name: str
    panel: Panel  # its own years, and the rows to forecast without their returns
    refit: Refit
    recipe: Recipe


def count_months(known: Ints, months: range) -> int:
    """How many of these months have returns. A half's ranges span the other half's years too."""
    return int(np.isin(known, months).sum())


def plan_halves(panel: Panel, refit: Refit, schedule: ScheduleConfig, recipe: Recipe) -> list[Half]:
    """The halves of a backtest's ``refit``. Both forecast the first year of its test months."""
    test = refit.test[:_YEAR]
    known = months_with_targets(panel)
    known = known[(known >= refit.train.start) & (known < test.start)]
    halves = []
    for number, name in enumerate("AB"):
        own = known[_stretch(known, refit.validation) % 2 == number]
        _require_months(own, refit, name)
        half = Half(
            name,
            _restricted(panel, np.isin(panel.month, [*own, *test]), test),
            # It counts months with returns, so the window is no longer than the half's training.
            plan_refit(test, own, schedule, recipe.window, rank_spread(panel)),
            replace(recipe, seed=2 * recipe.seed + number),
        )
        try:
            check_trainable(half.panel, half.refit, half.recipe)
        except InputError as error:
            raise InputError(f"Half {name}, which has every other year: {error}") from error
        halves.append(half)
    return halves


def fit_halves(halves: Sequence[Half], executor: Executor) -> list[Arrays]:
    """Each half's StoredBlock and model."""
    units = [
        ForecastGraph(Shared(half.panel), half.refit.validation.start).forecast(
            half.refit, half.recipe
        )
        for half in halves
    ]
    done = dict(executor.run(units))
    return [done[unit] for unit in units]


def _stretch(months: Ints, validation: range) -> Ints:
    """Years, counted from the start of validation. Under two years of that are cut in two."""
    length = np.where(
        months < validation.start, _YEAR, np.clip((len(validation) + 1) // 2, 1, _YEAR)
    )
    return np.asarray((months - validation.start) // length)


def _require_months(own: Ints, refit: Refit, name: str) -> None:
    if (trained := count_months(own, refit.train)) < _YEAR:
        raise InputError(
            f"schedule: alternate years leave half {name} of the last refit, {refit.name}, "
            f"{trained} months to train on, and each half needs {_YEAR}. Give more data, lower "
            "schedule.validation_months, or raise any schedule.train_months or schedule.last_test."
        )
    if refit.validation and not count_months(own, refit.validation):
        raise InputError(
            f"schedule.validation_months: half {name} of the last refit, {refit.name}, has no "
            "month with returns to validate on, and the halves may share none. Validate on more."
        )


def _restricted(panel: Panel, rows: Bools, test: range) -> Panel:
    """Dropping the other rows, where blanking their targets would do, halves time and memory."""
    month = panel.month[rows]
    return replace(
        panel,
        month=month,
        asset=panel.asset[rows],
        ranks=keep_rows(panel.ranks, rows),
        target=np.where(month < test.start, panel.target[rows], np.nan),
        returns=np.empty((len(panel.returns), 0)),  # no refit reads these
        size=None,
        trade_bps=None,
        kept={},
        borrow_bps=None,
        volume=None,
        volatility=None,
    )
