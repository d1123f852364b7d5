from dataclasses import replace

import numpy as np
import pytest

from halfwidth.config.forecast import ScheduleConfig
from halfwidth.core.errors import InputError
from halfwidth.forecast.schedule import Window, plan_refits
from support.refits import START, make_panel


def refits(panel, window=240, **schedule):
    return plan_refits(ScheduleConfig(**schedule), Window(window), panel)


def test_the_paper_s_schedule_has_39_refits_that_grow_by_a_year():
    planned = refits(make_panel(assets=8, months=67 * 12), first_test="2018-01")
    assert len(planned) == 39
    for number, refit in enumerate(planned):
        test = START + 12 * (28 + number)
        assert refit.train == range(START, test - 120)
        assert refit.validation == range(test - 120, test)
        assert refit.test == range(test, test + 12)
        assert refit.window == range(test - min(240, 12 * (18 + number)), test)


def test_the_last_refit_stops_at_the_last_test_month():
    planned = refits(
        make_panel(), first_test="1993-04", last_test="1994-06", validation_months=0, window=20
    )
    assert [(refit.name, len(refit.test), len(refit.window)) for refit in planned] == [
        ("1993-04", 12, 20),
        ("1994-04", 3, 20),
    ]


def test_months_without_returns_do_not_count_as_trained_on():
    panel = make_panel()
    target = np.where(np.isin(panel.month - START, range(5, 15)), np.nan, panel.target)
    [refit] = refits(replace(panel, target=target), first_test="1996-01", validation_months=48)
    assert len(refit.window) == 24 - 10


@pytest.mark.parametrize(
    ("schedule", "message"),
    [
        ({"first_test": "1995-01"}, "schedule.first_test: 1995-01 leaves 0 months"),
        ({"first_test": "1997-01"}, "schedule.first_test: 1997-01 is after .* 1996-01"),
        ({"first_test": "1995-01", "last_test": "1999-01"}, "schedule.last_test: 1999-01 is after"),
    ],
)
def test_a_schedule_that_the_data_cannot_fill_names_its_key(schedule, message):
    with pytest.raises(InputError, match=message):
        refits(make_panel(), **schedule)


def test_a_rolling_window_ends_where_validation_starts_and_bounds_the_errors_window():
    planned = refits(make_panel(), first_test="1993-01", validation_months=12, train_months=30)
    months = [(refit.train.start - START, refit.train.stop - START) for refit in planned]
    assert months == [(0, 24), (6, 36), (18, 48), (30, 60)]
    assert [len(refit.window) for refit in planned] == [24, 30, 30, 30]
    assert all(refit.window.stop == refit.test.start for refit in planned)


def test_a_rolling_window_that_falls_into_a_gap_names_its_key():
    panel = make_panel()
    target = np.where(np.isin(panel.month - START, range(37, 48)), np.nan, panel.target)
    schedule = {"first_test": "1993-01", "validation_months": 0, "train_months": 12}
    with pytest.raises(InputError, match=r"train_months: only 1 of the 12 .* refit of 1994-01"):
        refits(replace(panel, target=target), **schedule)
