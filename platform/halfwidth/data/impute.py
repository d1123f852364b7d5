"""Conditional-mean imputation: a missing rank from the row's other ranks and its own last value.

With x the standardised ranks of a row, P the inverse of their correlation matrix, and each last
known value l, g months old, taken as a reading of today's with correlation r = ρ^g, the linear
regression of the missing part m on the observed part o and on l is

    (P_mm + diag(r² / (1 − r²))) x_m = −P_mo x_o + r·l / (1 − r²).

So every pattern of gaps has its own regression, and all come from one set of moments: those of the
current and up to 59 earlier months. Imputed values never enter the moments.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from halfwidth.core.arrays import Bools, Floats, Floats32, Ints
from halfwidth.data.ranks import GAP, month_slices

WINDOW = 60
_PRIOR_PAIRS = 20  # shrinks a correlation that rests on few pairs towards zero
_LEAST_EIGENVALUE = 0.05  # correlations from different sets of rows need not be consistent
_MOST_PERSISTENCE = 0.999
_BATCH_CELLS = 1 << 21
_LEAST_RANK = 1e-3


@dataclass(frozen=True)
class _Moments:
    month: int
    products: Floats  # Σ x_j·x_k over the rows that have both
    pairs: Floats
    serial: Floats  # Σ x·l, Σ x², Σ l² over the cells that were also known a month before


def impute_conditional_mean(ranks: Floats32, month: Ints, asset: Ints) -> None:
    """Replace the NaNs of ``ranks`` (sorted by month) in place."""
    if ranks.size == 0:
        return
    last = np.zeros((int(asset.max()) + 1, ranks.shape[1]), np.float32)
    last_month = np.full(last.shape, int(month[0]) - WINDOW, np.int32)
    window: deque[_Moments] = deque()
    with threadpool_limits(1):  # the same bits whatever the number of cores
        for rows in month_slices(month):
            now, assets, block = int(month[rows.start]), asset[rows], ranks[rows]
            known = ~np.isnan(block)
            count = known.sum(axis=0)
            total = np.nansum(block, axis=0, dtype=np.float64)
            centre = np.where(count > 0, total / count.clip(1), GAP)
            centred = np.where(known, block - centre, 0)
            earlier, age = last[assets].astype(np.float64), now - last_month[assets]

            window.append(_moments(now, centred, known, earlier, age))
            while window[0].month <= now - WINDOW:
                window.popleft()
            if not known.all():
                estimate = centre + _predict(window, centred, known, earlier, age)
                np.copyto(block, estimate.clip(_LEAST_RANK, 1), where=~known)

            last[assets] = np.where(known, centred, earlier)
            last_month[assets] = np.where(known, now, now - age)


def _moments(month: int, centred: Floats, known: Bools, earlier: Floats, age: Ints) -> _Moments:
    consecutive = known & (age == 1)
    today, before = centred * consecutive, earlier * consecutive
    serial = [(a * b).sum(axis=0) for a, b in ((today, before), (today, today), (before, before))]
    present = known.astype(np.float64)
    return _Moments(month, centred.T @ centred, present.T @ present, np.stack(serial))


def _predict(
    window: deque[_Moments], centred: Floats, known: Bools, earlier: Floats, age: Ints
) -> Floats:
    """The conditional means, less the month's mean, in the cells that are not known."""
    products = np.sum([moments.products for moments in window], axis=0)
    pairs = np.sum([moments.pairs for moments in window], axis=0)
    cross, today, before = np.sum([moments.serial for moments in window], axis=0)

    spread = np.sqrt(products.diagonal() / pairs.diagonal().clip(1))
    scale = np.where(spread > 0, spread, 1)
    precision = _precision(products / (pairs + _PRIOR_PAIRS) / np.outer(scale, scale))
    persistence = cross / np.sqrt(today * before).clip(1e-12)
    persistence = persistence.clip(-_MOST_PERSISTENCE, _MOST_PERSISTENCE)
    by_age = persistence ** np.arange(WINDOW + 1)[:, None]
    by_age[WINDOW] = 0  # a value from before the window says nothing
    reading = np.take_along_axis(by_age, age.clip(max=WINDOW), axis=0)
    gain = reading / (1 - reading * reading)

    right = gain * earlier / scale - (centred / scale) @ precision
    estimate: Floats = _solve_rows(precision, gain * reading, right, ~known) * spread
    return estimate


def _precision(correlation: Floats) -> Floats:
    np.fill_diagonal(correlation, 1)
    values, vectors = np.linalg.eigh(correlation)
    precision: Floats = (vectors / values.clip(_LEAST_EIGENVALUE)) @ vectors.T
    return precision


def _solve_rows(precision: Floats, extra: Floats, right: Floats, missing: Bools) -> Floats:
    """Solve each row's system, in batches of rows that have equally many gaps."""
    solution = np.zeros(missing.shape)
    gaps = missing.sum(axis=1)
    for size in np.unique(gaps[gaps > 0]).tolist():
        alike, diagonal = np.flatnonzero(gaps == size), np.arange(size)
        step = max(_BATCH_CELLS // size**2, 1)
        for start in range(0, len(alike), step):
            rows = alike[start : start + step]
            columns = np.nonzero(missing[rows])[1].reshape(-1, size)
            cells = (rows[:, None], columns)
            systems = precision[columns[:, :, None], columns[:, None, :]]
            systems[:, diagonal, diagonal] += extra[cells]
            solution[cells] = np.linalg.solve(systems, right[cells][..., None])[..., 0]
    return solution
