"""Combinations of assets that look free of risk: one asset, hedged almost perfectly by others.

Enough hedges fit anything, so the share of an asset's volatility that they leave is judged by an
upper confidence bound, which allows for their number and for the search that chose them.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv, gammaln

from halfwidth.core.arrays import Floats, Floats32, Ints

_LEFT_BY_ONE, _LEFT_BY_MANY = 0.15, 0.07  # shares of the asset's volatility
_MOST_VOLATILITY_LEFT = 0.05  # a year; one wild month in common makes no two assets alike
_CHANCE = 1e-3
# Each round of the search: the hedges that it reaches, and the share of the assets that it tries.
_ROUNDS = ((3, 1 / 3), (5, 1 / 12), (8, 1 / 40), (14, 0), (24, 0))
_FEWEST_TRIED = 4
_RIDGE, _COARSE_RIDGE = 1e-12, 1e-5  # hedges may be redundant among themselves
_LEAST_PART = 1e-3


@dataclass(frozen=True)
class _Hedged:
    """Regressions of some assets on others, every series scaled to a length of 1."""

    assets: Ints
    left: Floats  # the residuals' lengths
    others: Ints  # assets × hedges
    slopes: Floats  # assets × hedges
    fitted: int  # how many slopes were free
    choices: int  # how many series they were chosen among

    def limit(self, freedom: int) -> float:
        """The longest residual which shows, beyond chance, that the hedges leave too little."""
        count, among = self.fitted, self.choices
        ways = gammaln(among + 1) - gammaln(count + 1) - gammaln(among - count + 1)
        chi_square = 2 * gammaincinv((freedom - count) / 2, _CHANCE * np.exp(-ways))
        share = _LEFT_BY_ONE if self.others.shape[1] == 1 else _LEFT_BY_MANY
        return float(share * np.sqrt(chi_square / freedom))

    def group(self, at: int) -> list[int]:
        """One asset, and those of its hedges that matter."""
        parts = np.abs(self.slopes[at])
        matters = parts >= min(max(self.left[at], _LEAST_PART), parts.max() / 4)
        return [int(self.assets[at]), *self.others[at, matters].tolist()]


def redundant_groups(returns: Floats, risk_free: Floats) -> list[list[int]]:
    """The assets of each combination, its main one first. ``returns`` is months × assets."""
    # Net of the rate, so that a combination shows whether it holds in raw or in excess returns.
    rate = [risk_free] if np.ptp(risk_free) else []
    basis = np.linalg.qr(np.column_stack([np.ones(len(returns)), *rate]))[0]
    freedom = len(returns) - basis.shape[1]
    if returns.shape[1] < 2 or freedom < 2:
        return []
    series = (returns.T @ basis) @ -basis.T
    series += returns.T
    lengths = np.maximum(np.sqrt(np.einsum("am,am->a", series, series)), _RIDGE)
    series /= lengths[:, None]
    volatility = lengths * np.sqrt(12 / freedom)

    groups: list[list[int]] = []
    named = np.zeros(len(series), bool)
    for fit in _searches(series, lengths, freedom):
        found = fit.left < fit.limit(freedom)
        found &= fit.left * volatility[fit.assets] < _MOST_VOLATILITY_LEFT
        for at in np.flatnonzero(found)[np.argsort(fit.left[found], kind="stable")]:
            if not named[fit.assets[at]]:
                groups.append(fit.group(at))
                named[groups[-1]] = True
    return groups


def _searches(series: Floats, lengths: Floats, freedom: int) -> Iterator[_Hedged]:
    """The simplest explanations come first. ``series`` is assets × months."""
    coarse = series.astype(np.float32)  # twice as fast, and enough to choose hedges by
    correlation = coarse @ coarse.T
    yield from _by_a_few(coarse, correlation, freedom)
    yield _by_average(series, lengths)
    if len(series) <= freedom:
        yield _by_all(series @ series.T)


def _by_a_few(series: Floats32, correlation: Floats32, freedom: int) -> Iterator[_Hedged]:
    """Matching pursuit: each round adds hedges, for the assets that are best hedged so far."""
    count, closeness = len(series), np.abs(correlation)
    np.fill_diagonal(closeness, -1.0)
    closest = closeness.argmax(axis=1)[:, None]
    fit, residuals = _regress(series, correlation, np.arange(count), closest)
    yield fit
    # Further hedges are chosen net of the common factor, which makes all assets look alike.
    factor = correlation.sum(axis=1) @ series
    factor /= max(float(np.linalg.norm(factor)), _RIDGE)
    probes = series - np.outer(series @ factor, factor)
    probes /= np.maximum(np.linalg.norm(probes, axis=1, keepdims=True), _RIDGE)
    for hedges, share in _ROUNDS:
        added = min(hedges, count - 1, freedom // 2) - fit.fitted
        unexplained = np.flatnonzero(fit.left >= fit.limit(freedom))
        if added < 1 or not len(unexplained):
            return
        tried = unexplained[np.argsort(fit.left[unexplained], kind="stable")]
        tried = tried[: max(int(share * count), _FEWEST_TRIED)]
        assets, others = fit.assets[tried], fit.others[tried]
        scores = np.abs(residuals[tried] @ probes.T)
        np.put_along_axis(scores, np.column_stack([assets, others]), -1.0, axis=1)
        others = np.hstack([others, np.argpartition(scores, -added)[:, -added:]])
        fit, residuals = _regress(series, correlation, assets, others)
        yield fit


def _regress(
    series: Floats32, correlation: Floats32, assets: Ints, others: Ints
) -> tuple[_Hedged, Floats32]:
    hedges = others.shape[1]
    among = correlation[others[:, :, None], others[:, None, :]] + _COARSE_RIDGE * np.eye(hedges)
    slopes = np.linalg.solve(among, correlation[assets[:, None], others][..., None])[..., 0]
    residuals = series[assets] - np.einsum("ah,ahm->am", slopes.astype(np.float32), series[others])
    left = np.sqrt(np.einsum("am,am->a", residuals, residuals))
    return _Hedged(assets, left, others, slopes.astype(float), hedges, len(series) - 1), residuals


def _by_average(series: Floats, lengths: Floats) -> _Hedged:
    """The asset that is closest to the average of the rest, as an index fund of them all is."""
    with_all = series @ (lengths @ series)
    with_rest = with_all - lengths
    variance = np.maximum(lengths @ with_all - lengths * (with_all + with_rest), _RIDGE)
    asset = np.argmax(with_rest**2 / variance, keepdims=True)
    others = np.delete(np.arange(len(lengths)), asset)
    left = np.sqrt(np.maximum(1 - with_rest[asset] ** 2 / variance[asset], 0.0))
    return _Hedged(asset, left, others[None], np.ones((1, len(others))), 1, 1)


def _by_all(correlation: Floats) -> _Hedged:
    """Every regression of one asset on all the others can be read off the inverse."""
    count = len(correlation)
    inverse, off = np.linalg.inv(correlation + _RIDGE * np.eye(count)), ~np.eye(count, dtype=bool)
    others = np.nonzero(off)[1].reshape(count, -1)
    slopes = -inverse[off].reshape(count, -1) / inverse.diagonal()[:, None]
    left = np.abs(inverse.diagonal()) ** -0.5
    return _Hedged(np.arange(count), left, others, slopes, count - 1, count - 1)
