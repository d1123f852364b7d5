"""The SPA test, against closed forms, a plain bootstrap and simulated searches."""

from dataclasses import replace
from statistics import NormalDist

import numpy as np
import pytest
from arch.bootstrap import CircularBlockBootstrap

from halfwidth.evaluate.spa import Pair, SpaTest
from spa_study import Search, rejection_rate


def ratio(returns):
    return returns.mean() / returns.std(ddof=1)


def p_values(pairs, replicates=499, **options):
    return SpaTest(pairs, seed=1, replicates=replicates, **options).p_values()


def test_a_month_s_influence_is_the_jackknife_s():
    (pair,) = Search(months=600, strategies=1, lead=2, fat_tails=False).draw(
        np.random.default_rng(0)
    )
    lead = ratio(pair.returns) - ratio(pair.benchmark)
    without = [
        ratio(np.delete(pair.returns, at)) - ratio(np.delete(pair.benchmark, at))
        for at in pair.months
    ]
    series = pair.differential(pair.months)
    assert series.mean() == pytest.approx(lead)
    assert series == pytest.approx(600 * lead - 599 * np.array(without), abs=0.08)


def test_a_pair_keeps_its_own_lead_and_error_in_a_longer_calendar():
    (pair,) = Search(months=60, strategies=1).draw(np.random.default_rng(0))
    alone, among = pair.differential(pair.months), pair.differential(np.arange(-100, 80))
    assert among.mean() == pytest.approx(alone.mean())
    assert among.var() / 180 == pytest.approx(alone.var() / 60)


def test_independent_pairs_have_memmel_s_errors_and_sidak_s_correction():
    random, months, pairs = np.random.default_rng(3), 2000, []
    for lead in (0.07, 0.05, 0.01, 0.001):
        own, rival = random.standard_normal((2, months))
        own, rival = ((series - series.mean()) / series.std() for series in (own, rival))
        pairs.append(Pair(np.arange(months), own + 0.1 + lead, rival + 0.1))
    expected = []
    for pair in pairs:
        a, b = ratio(pair.returns), ratio(pair.benchmark)
        rho = np.corrcoef(pair.returns, pair.benchmark)[0, 1]
        variance = (2 - 2 * rho + (a**2 + b**2) / 2 - a * b * rho**2) / months
        expected.append(1 - NormalDist().cdf((a - b) / variance**0.5) ** len(pairs))
    assert p_values(pairs, 1999, block_months=1) == pytest.approx(expected, abs=0.025)


def test_the_p_values_are_those_of_a_studentised_bootstrap_written_out():
    pairs = Search(months=120, strategies=6, lead=0.8).draw(np.random.default_rng(2))
    pairs[-1] = replace(pairs[-1], returns=pairs[-1].returns - pairs[-1].returns.std())
    leads = np.column_stack([pair.differential(pair.months) for pair in pairs])

    def error(sample):
        blocks = np.mean([np.roll(sample, lag, axis=0) for lag in range(5)], axis=0)
        return blocks.std(axis=0) / np.sqrt(120 / 5)

    t = leads.mean(axis=0) / error(leads)
    centre = np.where(t > -np.sqrt(2 * np.log(np.log(120))), leads.mean(axis=0), 0)
    draws = CircularBlockBootstrap(5, leads, seed=1).bootstrap(499)
    largest = np.array([max((d.mean(axis=0) - centre) / error(d)) for (d,), _ in draws])
    expected = [(1 + sum(largest >= each)) / 500 if each > 0 else 1 for each in t]
    assert min(expected) < 0.2
    assert p_values(pairs) == pytest.approx(expected)


def test_leverage_duplicates_and_order_change_nothing():
    pairs = Search(months=120, strategies=4, lead=0.8).draw(np.random.default_rng(2))
    levered = [replace(pair, returns=pair.returns * 10**at) for at, pair in enumerate(pairs)]
    expected = p_values(pairs)
    assert min(expected) < 0.5
    assert p_values([*levered[::-1], pairs[0]]) == [*expected[::-1], expected[0]]


NOISE = np.random.default_rng(0).normal(0.01, 0.04, (2, 36))


@pytest.mark.parametrize(
    ("returns", "benchmark", "obstacle"),
    [
        pytest.param(NOISE[0, :23], NOISE[1, :23], "under 24 months", id="short"),
        pytest.param(np.zeros(36), NOISE[1], "constant returns", id="cash"),
        pytest.param(NOISE[0], np.zeros(36), "the benchmark's returns are constant", id="idle"),
        pytest.param(3 * NOISE[1], NOISE[1], "a multiple of the benchmark", id="levered"),
        pytest.param(-NOISE[1], NOISE[1], None, id="opposite"),
    ],
)
def test_what_cannot_be_tested_says_why(returns, benchmark, obstacle):
    assert Pair(np.arange(len(returns)), returns, benchmark).obstacle == obstacle


def test_luck_is_seldom_taken_for_skill_and_skill_is_found():
    search = Search(months=120, strategies=9, staggered=True)
    assert 0.015 <= rejection_rate(search, 300, 39) <= 0.09
    assert rejection_rate(replace(search, lead=1.5), 30, 39) >= 0.75
