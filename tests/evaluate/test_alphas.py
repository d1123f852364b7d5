import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm

from halfwidth.evaluate.alphas import estimate_alphas
from support.finished_run import make_factors, make_ledger

MODELS = {
    "CAPM": "mkt",
    "FF3": "mkt smb hml",
    "FF4": "mkt smb hml mom",
    "FF5": "mkt5 smb5 hml5 rmw cma",
    "FF6": "mkt5 smb5 hml5 rmw cma mom",
    "FF6+": "mkt5 smb5 hml5 rmw cma mom st_rev",
}


def ledgers(months):
    noise = np.random.default_rng(7).normal(0.004, 0.02, months + 1)
    gross = make_factors(months)["mkt"].to_numpy() + noise[1:] + 0.5 * noise[:-1]
    return {"S": make_ledger("S", gross, trade_bps=20)}


@pytest.mark.parametrize(("months", "lags"), [(40, 3), (100, 4), (468, 5)])
def test_all_six_models_match_statsmodels_on_net_returns(months, lags):
    factors, returns = make_factors(months), ledgers(months)
    table = estimate_alphas(returns, factors).table
    assert table["model"].to_list() == list(MODELS)
    for row in table.to_dicts():
        design = sm.add_constant(factors.select(MODELS[row["model"]].split()).to_numpy())
        fit = sm.OLS(returns["S"]["net"].to_numpy(), design).fit(
            cov_type="HAC", cov_kwds={"maxlags": lags}
        )
        got = [row[key] for key in ("alpha", "t_stat", "p_value", "r_squared")]
        assert got == pytest.approx([fit.params[0], fit.tvalues[0], fit.pvalues[0], fit.rsquared])


def test_skipped_models_are_named():
    alphas = estimate_alphas(ledgers(60), make_factors(60, ("mkt", "smb", "hml")))
    assert alphas.table["model"].to_list() == ["CAPM", "FF3"]
    assert alphas.findings[0].message == "Skipped FF4: data.factors lacks momentum."


def test_a_factor_that_starts_late_shortens_only_its_own_models():
    late = pl.when(pl.int_range(pl.len()) >= 10).then("st_rev")
    alphas = estimate_alphas(ledgers(60), make_factors(60).with_columns(late))
    assert alphas.table["months"].to_list() == [60] * 5 + [50]
    assert "FF6+ alphas use 50 of the 60" in alphas.findings[0].message
