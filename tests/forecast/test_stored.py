import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from halfwidth.forecast.block import ForecastBlock
from halfwidth.forecast.prediction import Predictor, forecast_refit
from halfwidth.forecast.stored import StoredBlock, read_block, rounded_draws, to_stored
from support.refits import make_panel, plan, refit_pieces


def both_forms(panel, model, intervals):
    refit, recipe = plan(panel, {"kind": "fourier", **model}, intervals)
    pieces = refit_pieces(panel, refit, recipe)
    block = Predictor(refit, recipe, *pieces).block(panel, refit.test)
    return block, forecast_refit(panel, refit, recipe, *pieces)


@pytest.mark.parametrize("target", ["within_month", "pooled"])
@pytest.mark.parametrize(("window", "kept"), [(60, "ranks"), (4, "loadings")])
def test_a_refit_is_stored_in_its_smaller_form_and_read_back_to_the_bit(target, window, kept):
    panel = make_panel(assets=80, features=6)
    panel.ranks[:, 2] = 0.5  # so the model leaves one out
    intervals = {"window_months": window, "fourier_order": 2, "replicates": 20}
    block, stored = both_forms(panel, {"target": target}, intervals)
    assert {"ranks", "loadings", "draws"} & stored.keys() == {kept}
    np.testing.assert_equal(read_block(stored).to_arrays(), block.to_arrays())
    month = StoredBlock.from_arrays(stored).in_month(panel.last_month)
    np.testing.assert_equal(month.to_arrays(), block.to_arrays())


def test_at_the_defaults_22_characteristics_take_under_a_quarter_of_the_space():
    block, stored = both_forms(make_panel(assets=40, months=250, features=22), {}, {})
    whole, small = block.to_arrays().values(), StoredBlock.from_arrays(stored).rows.values()
    assert sum(each.nbytes for each in small) < sum(each.nbytes for each in whole) / 4


NEAR_THE_TOP = st.sampled_from([32_766.6, 32_767, -32_767.4, 32_767.6, 16_383.7, 1.0])


@given(arrays(float, (3, 4), elements=st.floats(-1e6, 1e6) | NEAR_THE_TOP))
def test_draws_are_rounded_by_little_and_only_once(draws):
    rounded = rounded_draws(draws)
    limit = np.abs(draws).max(axis=1, keepdims=True) / 32_767 + 1e-38
    assert (np.abs(rounded - draws) <= limit).all()
    rows = np.zeros(3, int)
    block = ForecastBlock(rows, rows.astype(str), rows, loadings=np.zeros((3, 1)), draws=rounded)
    np.testing.assert_array_equal(read_block(to_stored(block, np.ones((3, 2)))).draws, rounded)
