"""The walk-forward schedule: which months each refit may see, and which it forecasts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from halfwidth.config.forecast import FEWEST_TRAINING_MONTHS, ScheduleConfig
from halfwidth.core.arrays import Floats, Ints
from halfwidth.core.errors import InputError
from halfwidth.core.findings import Finding
from halfwidth.core.months import month_label
from halfwidth.data.panel import Panel

Spread = Callable[[Ints], Floats]  # each characteristic's variance of ranks, in a mean month
_BETTER_KNOWN = 1.2  # its error would be a tenth too small


@dataclass(frozen=True)
class Refit:
    """Ranges of the months in which returns are earned. All but ``test`` end before it starts."""

    train: range
    validation: range
    window: range  # the months behind the standard errors
    test: range

    @property
    def name(self) -> str:
        return month_label(self.test.start)


@dataclass(frozen=True)
class Window:
    """The months behind the standard errors: the latest that a refit knows, or trained on."""

    months: int
    in_training: bool = False
    trains_on_validation: bool = False
    in_training_if_late: bool = False  # where a characteristic is known better since training


def months_with_targets(panel: Panel) -> Ints:
    return np.unique(panel.month[np.isfinite(panel.target)])


def tested_months(schedule: ScheduleConfig, panel: Panel) -> range:
    """From ``first_test`` to ``last_test``, which the data must cover."""
    last = panel.last_month if schedule.last_test is None else schedule.last_test
    for key, month in (("first_test", schedule.first_test), ("last_test", last)):
        if month > panel.last_month:
            raise InputError(
                f"schedule.{key}: {month_label(month)} is after the last month with returns, "
                f"{month_label(panel.last_month)}. Choose an earlier month."
            )
    return range(schedule.first_test, last + 1)


def plan_refits(
    schedule: ScheduleConfig, window: Window, panel: Panel, months: range | None = None
) -> list[Refit]:
    """The refits that forecast ``months``, by default the schedule's own."""
    months = tested_months(schedule, panel) if months is None else months
    known, spread = months_with_targets(panel), rank_spread(panel)
    step = schedule.refit_every_months
    return [
        plan_refit(range(start, min(start + step, months.stop)), known, schedule, window, spread)
        for start in range(schedule.first_test, months.stop, step)
        if start + step > months.start
    ]


def rank_spread(panel: Panel) -> Spread:
    """Gaps all have the middle rank, so this falls with the share of assets that lack a value."""

    @cache
    def of_month(month: int) -> Floats:
        ranks = panel.ranks[panel.rows(range(month, month + 1))]
        return np.asarray(ranks.var(axis=0, dtype=np.float64))

    return lambda months: np.mean([of_month(month) for month in months.tolist()], axis=0)


def plan_refit(
    test: range, known: Ints, schedule: ScheduleConfig, window: Window, spread: Spread
) -> Refit:
    """The refit for ``test``, given the sorted months that have returns to learn from."""
    validation = range(test.start - schedule.validation_months, test.start)
    past = known[known < test.start]
    trained = past[past < validation.start]
    if len(trained) < FEWEST_TRAINING_MONTHS:
        starts = f"start in {month_label(known[0])}" if len(known) else "are missing"
        raise InputError(
            f"schedule.first_test: {month_label(test.start)} leaves {len(trained)} months to train "
            f"on, because returns with known characteristics {starts} and "
            f"schedule.validation_months takes {len(validation)}. Test later or validate less."
        )
    if validation and len(past) == len(trained):
        raise InputError(
            f"schedule.validation_months: the data has no returns from "
            f"{month_label(validation.start)} to {month_label(validation[-1])}. Validate on more."
        )
    if schedule.train_months is not None:
        trained = trained[trained >= validation.start - schedule.train_months]
        if len(trained) < FEWEST_TRAINING_MONTHS:
            raise InputError(
                f"schedule.train_months: only {len(trained)} of the {schedule.train_months} months "
                f"before {month_label(validation.start)} have returns, which is too few for the "
                f"refit of {month_label(test.start)}. Train on more months, or fill the gap."
            )
    learnt = past[past >= trained[0]] if window.trains_on_validation else trained
    # A window longer than the training sample would describe a better model than the one fitted.
    length, in_training = min(window.months, len(learnt)), window.in_training
    if window.in_training_if_late and not in_training:
        then = spread(learnt[-length:])
        in_training = bool(((spread(past[-length:]) > _BETTER_KNOWN * then) & (then > 0)).any())
    known = learnt if in_training else past
    stop = validation.start if in_training and not window.trains_on_validation else test.start
    return Refit(
        train=range(int(trained[0]), validation.start),
        validation=validation,
        window=range(int(known[-length]), stop),
        test=test,
    )


def schedule_findings(schedule: ScheduleConfig, refits: Sequence[Refit]) -> list[Finding]:
    short = [refit for refit in refits if len(refit.train) < (schedule.train_months or 0)]
    if not short:
        return []
    message = (
        f"schedule.train_months is {schedule.train_months}, but the data gives {len(short)} of "
        f"{len(refits)} refits fewer: that of {short[0].name} trains on {len(short[0].train)}."
    )
    return [Finding("note", "model", message)]
