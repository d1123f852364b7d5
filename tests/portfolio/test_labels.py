"""A pandas Series goes by its labels, wherever a strategy hands one over."""

import numpy as np
import pandas as pd
import pytest

from halfwidth import MarketView, equal_weight_top, false_discovery_selection
from halfwidth.portfolio.answers import checked_weights
from support.markets import Stage, messages

VIEW = MarketView.example(assets=12)
SCORES, WIDTHS = pd.Series(VIEW.forecast, VIEW.assets), pd.Series(VIEW.se, VIEW.assets)
SHUFFLES = {
    "none": lambda series: series,
    "sorted": lambda series: series.sort_values(),
    "grouped": lambda series: series.groupby(np.arange(12) % 3).apply(lambda group: group),
}


@pytest.mark.parametrize("shuffle", SHUFFLES.values(), ids=SHUFFLES)
def test_the_order_of_a_series_changes_no_weight(shuffle):
    sure = WIDTHS.median() > WIDTHS
    picked = equal_weight_top(shuffle(SCORES), 3, among=shuffle(sure))
    expected = equal_weight_top(VIEW.forecast, 3, among=sure.to_numpy())
    assert checked_weights(picked, VIEW.assets).tolist() == expected.tolist()

    passed = false_discovery_selection(shuffle(1 / SCORES.rank() ** 3), 0.01)
    assert 0 < passed.sum() < 12
    held = checked_weights(1.0 * passed, VIEW.assets)
    assert VIEW.forecast[held > 0].min() > VIEW.forecast[held == 0].max()

    optimum = VIEW.optimise(shuffle(SCORES), half_width=shuffle(WIDTHS))
    assert optimum.tolist() == VIEW.optimise(VIEW.forecast, half_width=VIEW.se).tolist()


def test_a_caller_who_puts_the_labels_back_is_still_right():
    ranked = SCORES.sort_values()
    assert pd.Series(equal_weight_top(ranked, 1), ranked.index).idxmax() == SCORES.idxmax()


def test_what_cannot_be_matched_is_refused():
    with pytest.raises(ValueError, match="no labels to match"):
        equal_weight_top(SCORES.sort_values(), 3, among=VIEW.se > 0)
    with pytest.raises(ValueError, match=r"each of view\.assets once"):
        VIEW.optimise(SCORES.sort_values().rename({"A03": "other"}))


@pytest.mark.parametrize(("change", "warnings"), [(".sort_values()", 1), ("", 0)])
def test_shuffled_row_numbers_are_reported(tmp_path, change, warnings):
    (tmp_path / "rule.py").write_text(
        "import pandas as pd\nfrom halfwidth import Strategy, equal_weight_top\n"
        "class Rule(Strategy):\n    def weights(self, view):\n"
        f"        return equal_weight_top(pd.Series(view.forecast){change}, 3)\n"
    )
    said = messages(Stage(tmp_path).run({"S": {"use": f"{tmp_path}/rule.py:Rule"}}).findings)
    assert ["shuffled index" in each for each in said] == [True] * warnings
