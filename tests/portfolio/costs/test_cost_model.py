"""A user's cost model prices the ledger and the optimiser alike."""

import numpy as np
import pytest
from polars.testing import assert_frame_equal

from halfwidth import InputError
from support.markets import Stage, factor_returns, make_panel, messages, weight_matrix, with_columns

RETURNS = factor_returns(66, 12)
SPREAD = np.random.default_rng(0).uniform(2, 60, RETURNS.shape)
STRATEGIES = {"MVE": {"use": "mve"}, "aware": {"use": "ua_mv", "cost_aware": True}}


def model(folder, method="trade_bps", answer="self.share * view.column('spread')", **parameters):
    (folder / "costs.py").write_text(
        "from dataclasses import dataclass\nimport numpy as np\nfrom halfwidth import CostModel\n"
        "@dataclass(frozen=True)\nclass Mine(CostModel):\n    share: float = 0.5\n"
        f"    def {method}(self, view):\n        return {answer}\n"
    )
    return {"use": f"{folder}/costs.py:Mine", "parameters": parameters}


def stage_in(folder):
    return Stage(folder, with_columns(make_panel(RETURNS), spread=SPREAD))


def test_a_model_gives_what_a_column_of_its_answers_gives(tmp_path):
    stage = stage_in(tmp_path)
    for share in (0.5, 2.0):  # the second meets the first's cache
        output = stage.run(STRATEGIES, costs=model(tmp_path, share=share))
        by_column = Stage(tmp_path / str(share), make_panel(RETURNS, trade_bps=share * SPREAD))
        assert_frame_equal(output.returns, by_column.run(STRATEGIES).returns, check_exact=True)
        assert output.returns["trading_cost"].sum() > 0


def test_borrow_fees_are_each_assets_own(tmp_path):
    stage = stage_in(tmp_path)
    output = stage.run(STRATEGIES, costs=model(tmp_path, "borrow_bps", share=10) | {"trade_bps": 7})
    ledger, shorts = output.returns.filter(strategy="MVE"), -weight_matrix(output, "MVE", stage)
    fees = (shorts.clip(0) * 10 * SPREAD[47:65] / 1e4 / 12).sum(axis=1)
    assert ledger["borrow_cost"].to_numpy() == pytest.approx(fees)
    assert ledger["trading_cost"].to_numpy() == pytest.approx(7e-4 * ledger["turnover"])


def test_an_asset_without_a_cost_is_reported(tmp_path):
    costs = model(tmp_path, answer="np.where(view.assets == 'A003', np.nan, 5)")
    (said,) = messages(stage_in(tmp_path).plan(STRATEGIES, costs=costs).findings)
    assert "18, which have none, use costs.trade_bps (0)" in said


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"answer": "-1"}, r"costs\.use: in 2004-01, trade_bps\(\) returned -1"),
        ({"answer": "[1, 2]"}, r"costs\.use: in 2004-01, .*length 2"),
        ({"answer": "view.column('sprad')"}, r"costs\.use: .*Did you mean 'spread'"),
        ({"answer": "1 / 0"}, r"costs\.use: .*ZeroDivisionError.*line 8"),
        ({"method": "cost"}, r"costs\.use: .*must define trade_bps or borrow_bps"),
        ({"shares": 1}, r"costs\.parameters\.shares"),
    ],
)
def test_a_bad_model_stops_the_plan(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        stage_in(tmp_path).plan(STRATEGIES, costs=model(tmp_path, **keys))


def test_costs_that_look_like_decimals_are_reported_wherever_they_come_from(tmp_path):
    def said(costs, stage=None):
        return messages((stage or stage_in(tmp_path)).plan(STRATEGIES, costs=costs).findings)

    by_column = Stage(tmp_path, make_panel(RETURNS, trade_bps=np.full(RETURNS.shape, 0.001)))
    cases = {
        "costs.use: Mine.trade_bps": said(model(tmp_path, answer="0.001")),
        "costs.trade_bps_column": said({}, by_column),
        "costs.borrow_bps": said({"borrow_bps": 0.001}),
    }
    for key, (message,) in cases.items():
        assert message.startswith(f"{key} gives a cost of 0.001 basis points")
        assert message.endswith("10,000: 10.")
    assert not said({"trade_bps": 0.5, "borrow_bps": 25})
