"""How far tied characteristics have widened a pooled refit's errors, and which of them did.

Without ties every month has the same ranks, so the equal-weighted portfolio's error is that of a
plain mean. A tie's rank moves with its size and gives the month away. The basis then fits single
months' market returns, and that error grows.
"""

import numpy as np

from halfwidth.core.arrays import Arrays, Floats
from halfwidth.data.panel import Panel
from halfwidth.forecast.basis import project
from halfwidth.forecast.design import Design


def tie_inflation(panel: Panel, months: list[int], design: Design, closed_form: Arrays) -> Arrays:
    """That error over a plain mean's, and each characteristic's part in the difference."""
    usual, directions = closed_form["basis_mean"], closed_form["directions"]
    plain = np.linalg.norm(usual @ directions)
    if design.within_month or not plain > 0:
        return {}
    means = np.array([_basis_mean(panel, month, design) for month in months])
    shape = (2 * design.order, len(design.columns))
    parts = np.einsum(
        "mdc,dct->cmt",
        (means - usual)[:, 1:].reshape(len(months), *shape),
        directions[1:].reshape(*shape, -1),
    )
    unit = plain * np.sqrt(len(months))
    return {
        "tie_inflation": np.array(np.linalg.norm(means @ directions) / unit),
        "tie_parts": np.linalg.norm(parts, axis=(1, 2)) / unit,
    }


def _basis_mean(panel: Panel, month: int, design: Design) -> Floats:
    ranks = panel.ranks[panel.rows(range(month, month + 1))]
    rows, shares = np.arange(len(ranks)), np.full((len(ranks), 1), 1 / len(ranks))
    return project(ranks, rows, design.columns, design.order, shares)[:, 0]
