from itertools import islice

import numpy as np
import pytest
from scipy import stats

from halfwidth.workflows.coverage.own_panel import OwnPanelWorld
from halfwidth.workflows.coverage.worlds import SyntheticWorld, paper_betas
from support.refits import make_panel


def draw(kind, assets=50, months=2000, characteristics=3, **keys):
    world = SyntheticWorld(kind, assets, months, characteristics, **keys)
    return next(world.draws(np.random.default_rng(1)))


def monthly_shocks(history):
    shocks = history.panel.target - history.truth
    return shocks.reshape(-1, len(history.panel.assets))[:-1]


def lag_correlation(series):
    return np.corrcoef(series[1:].ravel(), series[:-1].ravel())[0, 1]


@pytest.mark.parametrize(
    "kind",
    ["paper", "stocks", "fat_tails", "unbalanced", "no_premium", "ties", "wide_strong", "decay"],
)
def test_the_truth_is_the_expected_return(kind):
    history = draw(kind, characteristics=6 if kind == "ties" else 3)
    known = np.isfinite(history.panel.target)
    shocks, month = (history.panel.target - history.truth)[known], history.panel.month[known]
    for instrument in (1, history.truth[known] - history.truth.mean() + 1e-9):
        by_month = np.bincount(month - month[0], shocks * instrument)
        assert abs(stats.ttest_1samp(by_month, 0).statistic) < 3
    assert np.isnan(history.panel.target[history.panel.rows(history.test)]).all()
    assert (history.truth > 0).any() == (kind != "no_premium")


def test_the_paper_s_world_follows_the_paper():
    history = draw("paper", assets=200, months=600, characteristics=8)
    ranks = history.panel.ranks.astype(float)
    betas = np.c_[ranks[:, 0] * ranks[:, 1], (ranks**2).mean(1), np.median(ranks, 1)]
    np.testing.assert_allclose(paper_betas(history.panel.ranks), betas, atol=1e-6)
    np.testing.assert_allclose(history.truth, betas @ [0.00939, -0.00045, -0.00049], atol=1e-8)
    np.testing.assert_allclose(np.sort(ranks[:200, 0]), np.arange(1, 201) / 200, atol=1e-7)
    spearman = 6 / np.pi * np.arcsin(0.7 / 2)
    assert lag_correlation(ranks.reshape(601, -1)) == pytest.approx(spearman, abs=0.01)

    shocks, betas = monthly_shocks(history), betas.reshape(601, 200, 3)[:-1]
    noise = np.array([y - x @ np.linalg.lstsq(x, y)[0] for x, y in zip(betas, shocks, strict=True)])
    assert np.median(noise.var(0) / shocks.var(0)) == pytest.approx(0.5, abs=0.05)


def test_each_hard_world_has_its_difficulty_and_the_plain_one_has_none():
    plain, fat = (monthly_shocks(draw(kind)) for kind in ("stocks", "fat_tails"))
    serial = monthly_shocks(draw("serial_factors", autocorrelation=0.5))
    assert stats.kurtosis(plain.ravel()) < 1 < 3 < stats.kurtosis(fat.ravel())
    assert lag_correlation(plain.std(1)) < 0.1 < 0.5 < lag_correlation(fat.std(1))
    assert abs(lag_correlation(plain.mean(1))) < 0.07
    assert lag_correlation(serial.mean(1)) == pytest.approx(0.45, abs=0.07)

    panel = draw("unbalanced", assets=90, months=120).panel
    counts = np.bincount(panel.month - panel.first_month)
    assert (counts[0], counts[-1]) == (30, 90)
    assert len(panel.assets) > 120


def test_ties_drift_and_one_characteristic_starts_late():
    ranks = draw("ties", assets=200, months=240, characteristics=6).panel.ranks.reshape(241, 200, 6)

    def largest_tie(month, column):
        return np.unique(ranks[month, :, column], return_counts=True)[1].max() / 200

    ties = [[largest_tie(month, column) for month in (0, 240)] for column in range(6)]
    expected = [[0, 0], [0, 0], [0, 0], [0.9, 0.6], [0.9, 0.3], [1, 0]]
    np.testing.assert_allclose(ties, expected, atol=0.011)
    assert (ranks[:80, :, 5] == 0.5).all()


def test_a_wide_world_s_characteristics_are_correlated_within_themes():
    weak, strong = (draw(kind, 200, 120, 39) for kind in ("wide_weak", "wide_strong"))
    correlations = np.corrcoef(weak.panel.ranks.T)
    assert correlations[0, [13, 26]] == pytest.approx(6 / np.pi * np.arcsin(0.5 / 2), abs=0.06)
    assert np.abs(correlations[0, 1:13]).max() < 0.1
    assert 2.5 < strong.truth.std() / weak.truth.std() < 4


def test_a_decaying_signal_halves_every_ten_years():
    plain, fading = (draw(kind, months=240).truth.reshape(241, -1) for kind in ("stocks", "decay"))
    np.testing.assert_allclose((fading.std(1) / plain.std(1))[::120], [2, 1, 0.5])


def test_a_user_s_panel_lends_its_characteristics_and_whole_months_of_residuals():
    panel = make_panel(assets=100, noise=0.01)
    world = OwnPanelWorld.around(panel, 40)
    assert np.corrcoef(world.truth, panel.ranks[:, 0])[0, 1] > 0.99
    residuals = {
        panel.ranks[panel.month == month].tobytes(): (panel.target - world.truth)[
            panel.month == month
        ]
        for month in np.unique(panel.month)
    }
    signs = []
    for history in islice(world.draws(np.random.default_rng(0)), 2):
        for month in np.unique(history.panel.month)[:-1]:
            rows = history.panel.month == month
            shocks = (history.panel.target - history.truth)[rows]
            ratios = shocks / residuals[history.panel.ranks[rows].tobytes()]
            signs.append(np.sign(np.nanmean(ratios)))
            np.testing.assert_allclose(ratios[np.isfinite(ratios)], signs[-1], rtol=1e-6)
    assert len(signs) == 80
    assert 25 < signs.count(1) < 55
