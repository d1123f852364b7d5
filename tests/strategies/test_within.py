from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from halfwidth import HalfwidthError, InputError, MarketView, equal_weight_top
from halfwidth.portfolio.ties import watch_ties
from halfwidth_strategies.decile_long_short import DecileLongShort
from halfwidth_strategies.fci_fdr import ForecastFDR
from halfwidth_strategies.highest_k import HighestK
from halfwidth_strategies.naive_fdr import NaiveFDR
from support.markets import Stage, gappy_panel, messages, weight_matrix, with_columns

SECTORS = np.array(list("aaaaabbbcc"))
FALLING = np.arange(10.0, 0, -1)
SORTS = ["highest_k", "decile_long_short", "fci_fdr", "naive_fdr"]


def held(weights):
    return np.flatnonzero(weights).tolist()


def view_of(sector, **keys):
    view = MarketView.example(len(sector), **keys)
    return replace(view, _market=replace(view._market, columns={"sector": np.asarray(sector)}))


@pytest.mark.parametrize(
    ("k", "expected"),
    [
        (1, [0]),  # quotas of 0.5, 0.3 and 0.2
        (3, [0, 5, 8]),  # 1.5, 0.9 and 0.6
        (4, [0, 1, 5, 8]),  # 2, 1.2 and 0.8
        (5, [0, 1, 2, 5, 8]),  # 2.5, 1.5 and 1: the larger group wins the tie
        (10**30, list(range(10))),
    ],
)
def test_places_go_by_largest_remainders(k, expected):
    weights = equal_weight_top(FALLING, k, within=SECTORS)
    assert held(weights) == expected
    assert set(weights[expected]) == {1 / len(expected)}


def test_shares_rest_on_the_universe_and_unfilled_ones_pass_to_the_others():
    def choose(k, allowed):
        return held(equal_weight_top(FALLING, k, np.isin(np.arange(10), allowed), SECTORS))

    assert choose(4, [3, 4, 5, 6, 7, 8, 9]) == [3, 4, 5, 8]
    assert choose(4, [4, 5, 6, 7, 8, 9]) == [4, 5, 6, 8]  # the other 3 split 1.8 to 1.2
    assert choose(4, [5, 6]) == [5, 6]
    assert choose(4, []) == []


@pytest.mark.parametrize(
    "labels",
    [
        ["z", "z", "", "", "b", "b"],
        [7.0, 7.0, np.nan, np.nan, 0.0, 0.0],
        pd.Series(["z", "z", None, np.nan, "nan", "nan"], dtype=object),
        pd.Series(["z", "z", pd.NA, pd.NA, "b", "b"], dtype="string"),
    ],
)
def test_gaps_are_one_group_and_spelling_decides_nothing(labels):
    assert held(equal_weight_top(np.arange(6), 3, within=labels)) == [1, 3, 5]
    assert held(equal_weight_top(np.arange(6), 2, within=labels)) == [1, 3]


def test_ties_count_against_all_the_places():
    scores = FALLING.copy()
    scores[9] = scores[8]
    with watch_ties() as shares:
        equal_weight_top(scores, 4, within=SECTORS)
        equal_weight_top([1, 0, 1, 0], 2, within=list("aabb"))  # equal, but not rivals
    assert shares == [0.25]


def test_series_are_matched_by_their_labels():
    ids = list("ABCDEFGHIJ")
    scores, sectors = pd.Series(FALLING, ids), pd.Series(SECTORS, ids)
    assert held(equal_weight_top(scores, 4, within=sectors[::-1])) == [0, 1, 5, 8]
    weights = equal_weight_top(scores[::-1], 4, within=sectors)
    assert sorted(weights.index[weights > 0]) == list("ABFI")
    with pytest.raises(ValueError, match="within lacks some assets"):
        equal_weight_top(scores, 4, within=sectors[:0:-1])
    with pytest.raises(ValueError, match="of scores and within"):
        equal_weight_top(FALLING, 4, within=sectors[::-1])
    with pytest.raises(ValueError, match="a group for each asset"):
        equal_weight_top(FALLING, 4, within="sector")


@pytest.mark.parametrize("kind", [HighestK, DecileLongShort, ForecastFDR, NaiveFDR])
def test_a_price_is_no_group_and_one_group_changes_nothing(kind):
    prices = np.where(np.arange(50) < 20, np.arange(50) + 0.5, np.nan)
    with pytest.raises(HalfwidthError, match="within: the column has 20 different values among 20"):
        kind(within="sector").weights(view_of(prices))
    view = view_of(np.ones(300))
    np.testing.assert_allclose(kind(within="sector").weights(view), kind().weights(view))


def test_the_false_discovery_rules_sort_within_groups():
    view = view_of(SECTORS, forecast=FALLING / 100, se=np.where(np.arange(10) == 5, 1.0, 1e-4))
    assert held(ForecastFDR(4, within="sector").weights(view)) == [0, 1, 6, 8]
    returns = np.tile([[0.01], [0.02]], (20, 10)) * np.where(np.arange(10) == 0, -1, 1)
    view = replace(view, _market=replace(view._market, returns=returns))
    assert held(NaiveFDR(4, within="sector").weights(view)) == [1, 2, 5, 8]


def test_value_weighted_quantiles_by_hand():
    view = view_of(list("aaaabbbbc"), forecast=np.arange(9) / 100, size=np.arange(1, 10))
    weights = DecileLongShort(4, "value", "sector").weights(view)
    # a holds sizes 1 and 4, b holds 5 and 8, and c is alone.
    assert weights * 18 == pytest.approx([-5, 0, 0, 5, -13, 0, 0, 13, 0])


@pytest.mark.parametrize("weighting", ["equal", "value"])
@pytest.mark.parametrize("parts", [2, 3, 10])
def test_every_group_is_neutral_however_small(weighting, parts):
    random = np.random.default_rng(parts)
    for _ in range(40):
        sector = np.repeat([np.nan, *range(7)], [*random.integers(1, 6, 7), 25])
        size = np.where(
            random.random(len(sector)) < 0.1, np.nan, random.lognormal(size=len(sector))
        )
        view = view_of(random.permutation(sector), size=size)
        weights = DecileLongShort(parts, weighting, "sector").weights(view)
        table = pd.DataFrame({"w": weights, "z": view.forecast, "g": view.column("sector")})
        assert np.abs(weights).sum() == pytest.approx(2)
        for _, group in table[weights != 0].groupby("g", dropna=False):
            assert group.w.sum() == pytest.approx(0, abs=1e-14)
            assert group.z[group.w > 0].min() > group.z[group.w < 0].max()
        if weighting == "equal" and parts > 2:
            assert np.ptp(np.abs(weights[weights != 0])) < 1e-14


def test_assets_that_are_all_alone_cannot_be_hedged():
    with pytest.raises(HalfwidthError, match="no two assets share a sector"):
        DecileLongShort(within="sector").weights(view_of(list("abc")))


@pytest.fixture
def stage(tmp_path):
    return Stage(tmp_path, with_columns(gappy_panel(), sector=np.array(list("aaaaaabbbbbb"))))


@pytest.mark.parametrize("use", SORTS)
def test_a_wrong_column_fails_in_the_plan(stage, use):
    with pytest.raises(InputError, match=r"'sectr'.*Did you mean 'sector'"):
        stage.plan({"S": {"use": use, "within": "sectr"}})


def test_a_run_sorts_within_groups_and_pairs_like_with_like(stage):
    strategies = {
        "FDR": {"use": "fci_fdr", "k": 2, "within": "sector"},
        "plain": {"use": "highest_k", "k": 2},
        "within": {"use": "highest_k", "k": 2, "within": "sector"},
    }
    assert stage.plan(strategies).comparisons.counterparts["FDR"] == ["within"]
    output = stage.run(strategies)
    first = {name: weight_matrix(output, name, stage)[:, :6].sum(axis=1) for name in strategies}
    assert set(first["within"]) == {0.5} != set(first["plain"])


@pytest.mark.parametrize(("k", "count"), [(1, 1), (2, 0)])
def test_groups_that_get_no_place_are_reported(stage, k, count):
    output = stage.run({"S": {"use": "highest_k", "k": k, "within": "sector"}})
    assert sum("too few places" in text for text in messages(output.findings)) == count


@pytest.mark.parametrize(
    ("strategy", "words"),
    [
        (HighestK(), "Buys the 100 assets with the highest forecasts, in equal amounts."),
        (HighestK(1), "Buys the asset with the highest forecast."),
        (HighestK(30, "sector"), "30 assets with the highest forecasts within their sector groups"),
        (ForecastFDR(50, 0.1), "above zero (at a false-discovery rate of 10%), buys up to 50 with"),
        (ForecastFDR(hurdle_bps=25, procedure="by"), "25 basis points (at a false-discovery rate"),
        (ForecastFDR(hurdle_bps="cost"), "above the cost of trading them"),
        (NaiveFDR(history_months=60), "over the last 60 months"),
        (DecileLongShort(), "shorts the tenth with the lowest, in equal amounts"),
        (DecileLongShort(20, "value", "sector"), "5% of assets with the highest forecasts in each"),
    ],
)
def test_descriptions_give_the_settings(strategy, words):
    assert words in strategy.describe()
