"""Φ as a refit uses it: the basis of its characteristics, pooled or within the month.

Within the month, every column but the constant loses its mean over all the month's rows, whether
or not they turn out to have a return.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from halfwidth.core.arrays import Floats, Floats32, Ints
from halfwidth.data.ranks import month_slices
from halfwidth.forecast.basis import basis_size, expand, gram_matrix, project, solve_gram
from halfwidth.forecast.sample import Sample, Scaling, less_month_means

# To matter as much as the strongest, a fainter direction would need ten times its coefficient.
_FAINTEST = 0.01


@dataclass(frozen=True)
class Design:
    columns: Ints
    within_month: bool
    order: int

    @classmethod
    def of(cls, scaling: Scaling, order: int) -> Self:
        return cls(scaling.columns, scaling.within_month, order)

    def project(self, sample: Sample, values: NDArray[Any]) -> Floats:
        """Φ'values over the rows that have a return; ``values`` is rows × anything."""
        if not self.within_month:
            return project(sample.ranks, sample.rows, self.columns, self.order, values)
        # Centring is symmetric, so it may be done to the values in place of the basis.
        known = np.where(np.isfinite(sample.target)[:, None], values.astype(np.float64), 0)
        centred = less_month_means(known, sample.month)
        total = project(sample.ranks, np.arange(len(known)), self.columns, self.order, centred)
        total[0] = known.sum(axis=0)
        return total

    def expand(self, ranks: Floats32, coefficients: Floats) -> Floats:
        """Φ·coefficients, for all the rows of one month."""
        result = expand(ranks, self.columns, self.order, coefficients)
        if self.within_month:
            result += coefficients[0] - result.mean(axis=0)
        return result

    def solve(self, gram: Floats, right: Floats) -> tuple[Floats, int]:
        """G⁻¹·right and G's rank. Within the month, a characteristic's faint directions go too.

        Untied ranks have none. A flag has one contrast, and its other directions only tell apart
        the shares of assets that were flagged. They would be extrapolated wildly to a new share.
        """
        if not self.within_month:
            return solve_gram(gram, right)
        places = np.arange(1, len(gram)).reshape(2 * self.order, -1).T  # of each characteristic
        values, vectors = np.linalg.eigh(gram[places[:, :, None], places[:, None, :]])
        faint = values < _FAINTEST * values[:, -1:]
        gram, right = gram.copy(), right.copy()
        for at in np.flatnonzero(faint.any(axis=1)):
            kept, own = vectors[at][:, ~faint[at]], places[at]
            for matrix in (gram, gram.T, right):
                matrix[own] = kept @ (kept.T @ matrix[own])
        return solve_gram(gram, right)


def design_gram(sample: Sample, order: int, within_month: bool) -> Floats:
    """Φ'Φ over the rows that have a return, for every characteristic."""
    if not within_month:
        return gram_matrix(sample.ranks, sample.rows, order)
    features = sample.ranks.shape[1]
    total = np.zeros((basis_size(features, order),) * 2)
    for rows in month_slices(sample.month):
        ranks, known = sample.ranks[rows], np.isfinite(sample.target[rows])
        gram = gram_matrix(ranks, np.flatnonzero(known), order)
        ones = np.ones((len(known), 1))
        others = project(ranks, np.flatnonzero(~known), np.arange(features), order, ones)
        mean = (gram[0] + others[:, 0]) / len(known)
        mean[0] = 0
        # Σ(φ − m)(φ − m)' = Σφφ' − m·a' − a·m', with a = Σφ − n·m/2.
        correction = np.outer(mean, gram[0] - gram[0, 0] * mean / 2)
        total += gram - correction - correction.T
    return total
