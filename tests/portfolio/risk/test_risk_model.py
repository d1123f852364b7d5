"""``covariance.use``: scikit-learn's estimators, and a user's own."""

import numpy as np
import pytest
from sklearn.covariance import OAS, ShrunkCovariance

from halfwidth import InputError
from halfwidth.config.covariance import CovarianceConfig
from support.markets import Stage, factor_returns, make_panel, messages, weight_matrix

RETURNS = factor_returns(66, 12)
STRATEGIES = {"S": {"use": "gmvp", "target_volatility": None}, "EW": {"use": "ew"}}


def own(folder, matrix):
    (folder / "risk.py").write_text(
        "import numpy as np\nclass Mine:\n    def fit(self, returns):\n"
        f"        self.covariance_ = {matrix}\n        returns[:] = 0\n"
    )
    return {"use": f"{folder}/risk.py:Mine"}


def test_each_estimator_gives_its_own_portfolio_from_one_cache(tmp_path):
    stage, shrunk = Stage(tmp_path, make_panel(RETURNS)), "sklearn.covariance:ShrunkCovariance"
    cases = [
        (lambda: {"use": "sklearn.covariance:OAS"}, lambda x: OAS().fit(x).covariance_),
        (lambda: {"use": shrunk}, lambda x: ShrunkCovariance().fit(x).covariance_),
        (
            lambda: {"use": shrunk, "parameters": {"shrinkage": 0.9}},
            lambda x: ShrunkCovariance(shrinkage=0.9).fit(x).covariance_,
        ),
        (lambda: own(tmp_path, "np.diag(returns.var(axis=0))"), lambda x: np.diag(x.var(axis=0))),
        (lambda: own(tmp_path, "np.cov(returns.T)"), lambda x: np.cov(x.T)),
    ]
    for section, reference in cases:
        weights = weight_matrix(stage.run(STRATEGIES, covariance=section()), "S", stage)
        for step in (0, 17):
            least = np.linalg.solve(reference(RETURNS[12 + step : 48 + step]), np.ones(12))
            assert weights[step] == pytest.approx(least / least.sum())


def test_an_estimator_that_draws_random_numbers_is_seeded(tmp_path):
    section, months = {"use": "sklearn.covariance:MinCovDet"}, Stage(tmp_path).months[:2]
    stages = [Stage(tmp_path / name, make_panel(RETURNS), months) for name in "ab"]
    first, second = (stage.run(STRATEGIES, covariance=section).weights for stage in stages)
    assert "S" in first["strategy"]
    assert first.equals(second)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ("np.cov(returns)", "shape (36, 36), for 12 assets"),
        ("np.triu(np.cov(returns.T))", "not symmetric"),
        ("np.full((12, 12), np.nan)", "must be finite"),
        ("0.02 * np.eye(12) - 0.01", "negative variance"),
        ("1 / 0", "line 4"),
    ],
)
def test_a_bad_matrix_fails_only_the_strategies_that_use_it(tmp_path, matrix, message):
    output = Stage(tmp_path, make_panel(RETURNS)).run(STRATEGIES, covariance=own(tmp_path, matrix))
    (failure,) = output.failures
    assert failure["message"].startswith("covariance.use")
    assert message in failure["message"]
    assert set(output.returns["strategy"]) == {"EW"}


def test_an_annual_covariance_is_reported(tmp_path):
    section = own(tmp_path, "12 * np.cov(returns.T)")
    output = Stage(tmp_path, make_panel(RETURNS)).run(STRATEGIES, covariance=section)
    assert "monthly returns" in messages(output.findings)[0]


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"use": "sklearn.covariance:Oas"}, "Oas"),
        ({"use": "collections:Counter"}, r"needs a method fit"),
        ({"use": "sklearn.covariance:OAS", "parameters": {"shrink": 1}}, "shrink"),
        ({"use": "sklearn.covariance:ShrunkCovariance", "parameters": {"shrinkage": 7}}, "range"),
    ],
)
def test_an_estimator_that_cannot_be_built_stops_the_plan(tmp_path, section, message):
    with pytest.raises(InputError, match=rf"covariance\.use: .*{message}"):
        Stage(tmp_path).plan(STRATEGIES, covariance=section)


def test_a_runs_record_names_one_estimator():
    stored = CovarianceConfig.model_validate({"use": "sklearn.covariance:OAS"}).model_dump()
    assert CovarianceConfig.model_validate(stored).kind is stored["kind"] is None
    with pytest.raises(ValueError, match="either kind or use"):
        CovarianceConfig.model_validate(stored | {"kind": "sample"})
