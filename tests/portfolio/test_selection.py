import numpy as np
import pytest
from scipy.stats import false_discovery_control

from halfwidth import equal_weight_top, false_discovery_selection
from halfwidth.config.portfolio import UniverseConfig
from halfwidth.portfolio.universe import history_lengths, select_members, size_ranks
from support.markets import make_panel


@pytest.mark.parametrize("procedure", ["bh", "by"])
def test_false_discovery_selection_matches_scipy(procedure):
    random, found = np.random.default_rng(0), set()
    for _ in range(200):
        p_values = (random.random(random.integers(1, 60)) ** random.uniform(1, 6)).round(4)
        expected = false_discovery_control(p_values, method=procedure) <= 0.05 + 1e-14
        assert false_discovery_selection(p_values, 0.05, procedure).tolist() == expected.tolist()
        found.add(int(expected.sum()))
    assert {0, 1, 5} <= found


def test_untested_assets_do_not_count_as_tests():
    assert false_discovery_selection([0.04, np.nan, np.nan], 0.05).tolist() == [True, False, False]
    assert not false_discovery_selection([0.04, 1, 1], 0.05).any()
    assert not false_discovery_selection([np.nan], 0.05, "by").any()


def test_top_breaks_ties_by_position_and_shares_among_too_few():
    assert equal_weight_top([1, 2, 2, 2], 2).tolist() == [0, 0.5, 0.5, 0]
    assert equal_weight_top([np.nan, 1, -np.inf], 2).tolist() == [0, 1, 0]
    assert equal_weight_top([3, 1], 2, among=[False, False]).tolist() == [0, 0]


def test_a_gap_restarts_an_assets_history():
    panel = make_panel(np.array([[0.1], [0.1], [np.nan], [0.1], [0.1], [0.1]]))
    assert history_lengths(panel).tolist() == [1, 2, 1, 2, 3]


def test_largest_counts_only_assets_with_enough_history():
    size, history = np.array([9, 8, np.nan, 7, 7, 1.0]), np.array([5, 20, 20, 20, 20, 20])

    def members(**keys):
        seasoned = history >= keys.get("history_months", 0)
        return select_members(UniverseConfig(**keys), size, seasoned).tolist()

    assert members() == [0, 1, 2, 3, 4, 5]
    assert members(largest=2, history_months=12) == [1, 3]
    assert members(largest=50) == [0, 1, 3, 4, 5]
    assert members(min_size_quantile=0.2) == [0, 1, 3, 4]
    assert size_ranks(size, np.array([0, 1, 5])) == (0.2, 0.8)
