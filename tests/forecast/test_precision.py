import pytest

from halfwidth.forecast.engine.native import runnable_int8_variants
from precision_study import compare
from support.refits import make_panel, plan


@pytest.mark.skipif(not runnable_int8_variants(), reason="no 8-bit kernel runs here")
def test_8_bits_move_a_refit_less_than_another_order_of_rows_does():
    panel = make_panel(assets=150, months=121, features=20)
    model, intervals = {"ensemble": 4}, {"replicates": 40, "fourier_order": 1}
    gaps = compare(panel, *plan(panel, model, intervals, validation=24))
    for scope in ("all", "bootstrap"):
        rounded, reordered = gaps[f"{scope}: 8 bits"], gaps[f"{scope}: reordered"]
        assert 0 < rounded["draws"] < reordered["draws"]
        assert 0 < rounded["se_bootstrap"] < reordered["se_bootstrap"]
        assert abs(rounded["draws, change in size"]) < 0.02
    assert 0 < gaps["all: 8 bits"]["forecast"] < gaps["all: reordered"]["forecast"]
