"""Φ as a refit uses it: the basis of its characteristics, pooled or within the month.

Within the month, every column but the constant loses its mean over all the month's rows, whether
or not they turn out to have a return.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from halfwidth.core.arrays import Floats, Floats32
from halfwidth.data.ranks import month_slices
from halfwidth.forecast.basis import basis_size, expand, gram_matrix, project
from halfwidth.forecast.sample import Sample, Scaling, less_month_means


@dataclass(frozen=True)
class Design:
    scaling: Scaling
    order: int

    def project(self, sample: Sample, values: NDArray[Any]) -> Floats:
        """Φ'values over the rows that have a return; ``values`` is rows × anything."""
        columns = self.scaling.columns
        if not self.scaling.within_month:
            return project(sample.ranks, sample.rows, columns, self.order, values)
        # Centring is symmetric, so it may be done to the values in place of the basis.
        known = np.where(np.isfinite(sample.target)[:, None], values.astype(np.float64), 0)
        centred = less_month_means(known, sample.month)
        total = project(sample.ranks, np.arange(len(known)), columns, self.order, centred)
        total[0] = known.sum(axis=0)
        return total

    def expand(self, ranks: Floats32, coefficients: Floats) -> Floats:
        """Φ·coefficients, for all the rows of one month."""
        result = expand(ranks, self.scaling.columns, self.order, coefficients)
        if self.scaling.within_month:
            result += coefficients[0] - result.mean(axis=0)
        return result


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
