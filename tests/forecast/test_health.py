from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from halfwidth.data.ranks import monthly_ranks
from halfwidth.forecast.health import REFIT_SCHEMA, check_refits, describe_refit
from support.refits import START, make_panel, plan, run_refit

ANALYTIC = {"method": "analytic"}
FOURIER = {"kind": "fourier"}
SMALL = {"hidden": [8, 4], "ensemble": 2, "learning_rate": 0.01}


def health(panel, *arguments, **keywords):
    refit, recipe = plan(panel, *arguments, **keywords)
    row = describe_refit(panel, refit, recipe, run_refit(panel, refit, recipe)[1])
    return row, " ".join(f.message for f in check_refits(pl.DataFrame([row], REFIT_SCHEMA), recipe))


def findings(*arguments, **keywords):
    return health(*arguments, **keywords)[1]


def test_health_checks_speak_only_when_something_is_wrong():
    panel, few = make_panel(months=100, seed=1), {"replicates": 16}
    assert findings(panel, SMALL, few, 12) == ""
    assert "dead or flat" in findings(panel, {**SMALL, "l2": [10], "patience": None}, ANALYTIC, 12)
    stuck = {**SMALL, "learning_rate": 1e-6, "epochs": 1, "target": "pooled"}
    assert "under 1/3" in findings(panel, stuck, few, 12)
    assert "fewer than 60 months" in findings(panel, FOURIER, ANALYTIC, 60)
    twins = replace(panel, ranks=panel.ranks[:, [0, 0]].copy())
    assert "short of full rank" in findings(twins, FOURIER, ANALYTIC)


@pytest.mark.parametrize("where", ["market", "long-short"])
def test_serially_correlated_residuals_are_noticed_until_the_errors_allow_for_them(where):
    panel = make_panel(assets=100, months=100, seed=1)
    exposure = 1 if where == "market" else 1.5 * (panel.ranks[:, 1] - 0.5)
    panel = replace(panel, target=panel.target + 0.07 * exposure * np.sin(panel.month / 5))
    assert "serially correlated" in findings(panel, FOURIER, {**ANALYTIC, "bartlett_lags": 0})
    assert findings(panel, FOURIER, {**ANALYTIC, "bartlett_lags": 6}) == ""
    row, said = health(panel, FOURIER, ANALYTIC)
    assert (said, row["bartlett_lags"] > 2) == ("", True)


def test_returns_that_overlap_are_too_persistent_for_any_lags():
    panel = make_panel(months=100, seed=1)
    panel = replace(panel, target=panel.target + 0.5 * np.sin(panel.month / 5))
    assert "covers one month only" in findings(panel, FOURIER, ANALYTIC)


def test_a_pooled_fit_names_the_characteristic_whose_ties_inflated_its_errors():
    panel = make_panel(assets=100, features=3)
    values = panel.ranks.astype(float)
    untied = replace(panel, ranks=monthly_ranks(values, panel.month))
    values[:, 0] = np.round(values[:, 0] * 50)  # ties that do not drift are harmless
    values[:, 2] = np.minimum(values[:, 2], 0.1 + (panel.month - START) / 120)
    censored = replace(panel, ranks=monthly_ranks(values, panel.month))
    pooled = {**FOURIER, "target": "pooled"}

    row, said = health(untied, pooled, ANALYTIC)
    assert (said, row["tie_inflation"]) == ("", pytest.approx(1, abs=0.01))
    row, said = health(censored, pooled, ANALYTIC)
    assert "mostly through 'x2'. " in said
    assert "model.target: within_month" in said
    blocks = [run_refit(each, *plan(each, pooled, ANALYTIC))[0] for each in (censored, untied)]
    equal = np.full(len(blocks[0].asset), 1 / len(blocks[0].asset))
    wide, plain = (block.portfolio(equal).se_analytic[0] for block in blocks)
    assert row["tie_inflation"] == pytest.approx(wide / plain, rel=0.05)
    assert "ties" not in findings(censored, FOURIER, ANALYTIC)


def test_lags_that_span_much_of_the_window_shrink_the_errors_and_draw_a_warning():
    panel = make_panel(months=100, seed=1)
    few, many = ({**ANALYTIC, "bartlett_lags": lags} for lags in (9, 1000))
    assert findings(panel, FOURIER, few) == ""
    assert "too narrow, not safer" in findings(panel, FOURIER, many)
    errors = [run_refit(panel, *plan(panel, FOURIER, x))[0].se_analytic.mean() for x in (few, many)]
    assert errors[1] < errors[0] / 2
