"""A world made of the user's data: its characteristics and residuals around a known function."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np

from halfwidth.core.arrays import Floats, Floats32, Ints
from halfwidth.core.digest import digest
from halfwidth.data.packed_ranks import Ranks
from halfwidth.data.panel import Panel
from halfwidth.forecast.basis import solve_gram
from halfwidth.forecast.schedule import months_with_targets
from halfwidth.workflows.coverage.history import History

_INTERACTING = 3
_CLIPPED = 0.001  # so that a bad tick does not shape the known function
_TILE_ROWS = 8192


@dataclass(frozen=True)
class OwnPanelWorld:
    """Whole months are drawn with replacement, so each keeps its shared shocks and its outliers.

    A month's residuals all get one random sign. That makes their mean zero at every value of the
    characteristics; otherwise what the known function misses would be a part of the truth.
    """

    panel: Panel
    truth: Floats
    months: int

    @classmethod
    def around(cls, panel: Panel, months: int) -> Self:
        return cls(panel, known_function(panel), months)

    @property
    def identity(self) -> str:
        panel = self.panel
        return digest(panel.month, panel.asset, panel.ranks, panel.target, self.months)

    def draws(self, random: np.random.Generator) -> Iterator[History]:
        panel = self.panel
        drawn = [*random.choice(months_with_targets(panel), self.months), panel.month[-1]]
        spans = [panel.rows(range(month, month + 1)) for month in drawn]
        rows = np.concatenate([np.arange(span.start, span.stop) for span in spans])
        month = np.repeat(np.arange(len(spans)), [span.stop - span.start for span in spans])
        truth, ranks = self.truth[rows], panel.ranks[rows]
        while True:
            shocks = (panel.target[rows] - truth) * random.choice([-1.0, 1.0], len(spans))[month]
            yield History.of(panel.assets, month, panel.asset[rows], ranks, truth, shocks)


def known_function(panel: Panel) -> Floats:
    """Least squares on each rank, its square, and products of the three with the largest slopes.

    It has the data's own scale, and is neither a network nor in the span of the Fourier basis.
    """
    known = np.isfinite(panel.target)
    target = panel.target.clip(*np.quantile(panel.target[known], [_CLIPPED, 1 - _CLIPPED]))
    features = panel.ranks.shape[1]
    slopes = _least_squares(panel.ranks, target, np.arange(0))[1 : 1 + features]
    strongest = np.argsort(-np.abs(slopes), kind="stable")[:_INTERACTING]
    coefficients = _least_squares(panel.ranks, target, strongest)
    tiles = _tiles(len(target))
    return np.concatenate([_terms(panel.ranks[tile], strongest) @ coefficients for tile in tiles])


def _least_squares(ranks: Ranks, target: Floats, interacting: Ints) -> Floats:
    size = _terms(ranks[:1], interacting).shape[1]
    gram, moments = np.zeros((size, size)), np.zeros((size, 1))
    for tile in _tiles(len(target)):
        known = np.isfinite(target[tile])
        terms = _terms(ranks[tile][known], interacting)
        gram += terms.T @ terms
        moments += terms.T @ target[tile][known, None]
    return solve_gram(gram, moments)[0][:, 0]


def _terms(ranks: Floats32, interacting: Ints) -> Floats:
    centred = 2 * ranks.astype(np.float64) - 1
    products = [centred[:, one] * centred[:, other] for one, other in combinations(interacting, 2)]
    return np.column_stack([np.ones(len(ranks)), centred, centred**2, *products])


def _tiles(rows: int) -> list[slice]:
    return [slice(start, start + _TILE_ROWS) for start in range(0, rows, _TILE_ROWS)]
