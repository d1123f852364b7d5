"""The Fourier basis, in a well-conditioned form, and least squares on it.

The basis is 1 and, for each characteristic, sin(jπu/4) and cos(jπu/4) for j = 1..J. Over (0, 1]
those columns are nearly collinear. With φ = π(u − ½)/4 and s = sin(φ/2)/sin(π/16), the Legendre
polynomials P_k(s) for even k and P_k(s)·cos(φ/2) for odd k, k = 0..2J, span exactly the same
functions and are nearly orthogonal. Errors and fits depend on the span alone. Because this form
does not depend on the data, refits can share the Gram matrices of the months they have in common.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from halfwidth.core.arrays import Floats, Floats32, Ints
from halfwidth.data.packed_ranks import Ranks

_TILE_ROWS = 1024
# Ranks are float32, so a mirrored copy of a characteristic leaves eigenvalues near 1e-14, not 0.
_NULL_EIGENVALUE = 1e-12


def basis_size(features: int, order: int) -> int:
    return 1 + 2 * order * features


def basis_positions(columns: Ints, features: int, order: int) -> Ints:
    """Where the basis of some characteristics lies inside the basis of all ``features``."""
    by_degree = 1 + features * np.arange(2 * order)[:, None] + columns
    return np.concatenate([[0], by_degree.ravel()])


def evaluate_basis(ranks: Floats32, order: int) -> Floats:
    """Φ', that is basis functions × rows."""
    rows, features = ranks.shape
    sine = np.sin((np.ascontiguousarray(ranks.T, np.float64) - 0.5) * (np.pi / 8))
    cosine = np.sqrt(1 - sine * sine)
    argument = sine / np.sin(np.pi / 16)
    basis = np.empty((basis_size(features, order), rows))
    basis[0] = 1
    terms = basis[1:].reshape(2 * order, features, rows)
    # The three-term recurrence of the Legendre polynomials, scaled to unit variance.
    steps = [degree / np.sqrt(4 * degree**2 - 1) for degree in range(1, 2 * order + 1)]
    np.multiply(argument, 1 / steps[0], out=terms[0])
    for index in range(1, 2 * order):
        np.multiply(argument, terms[index - 1], out=terms[index])
        terms[index] -= steps[index - 1] * (terms[index - 2] if index > 1 else 1)
        terms[index] *= 1 / steps[index]
    terms[::2] *= cosine
    return basis


def _tiles(ranks: Ranks, rows: Ints, columns: Ints, order: int) -> Iterator[tuple[Ints, Floats]]:
    for start in range(0, len(rows), _TILE_ROWS):
        tile = rows[start : start + _TILE_ROWS]
        yield tile, evaluate_basis(ranks[tile][:, columns], order)


def gram_matrix(ranks: Ranks, rows: Ints, order: int) -> Floats:
    """Φ'Φ over these rows, for every characteristic."""
    size = basis_size(ranks.shape[1], order)
    gram = np.zeros((size, size))
    for _, basis in _tiles(ranks, rows, np.arange(ranks.shape[1]), order):
        gram += basis @ basis.T
    return gram


def project(ranks: Ranks, rows: Ints, columns: Ints, order: int, values: NDArray[Any]) -> Floats:
    """Φ'values over these rows; ``values`` is rows × anything."""
    total = np.zeros((basis_size(len(columns), order), values.shape[1]))
    for tile, basis in _tiles(ranks, rows, columns, order):
        total += basis @ values[tile]
    return total


def expand(ranks: Ranks, columns: Ints, order: int, coefficients: Floats) -> Floats:
    """Φ·coefficients, for every row."""
    result = np.empty((len(ranks), coefficients.shape[1]))
    for tile, basis in _tiles(ranks, np.arange(len(ranks)), columns, order):
        result[tile] = basis.T @ coefficients
    return result


def solve_gram(gram: Floats, right: Floats) -> tuple[Floats, int]:
    """G⁻¹·right and G's rank. There is no ridge: only null directions are dropped."""
    values, vectors = np.linalg.eigh(gram)
    kept = values > values[-1] * _NULL_EIGENVALUE
    vectors = vectors[:, kept]
    return vectors @ ((vectors.T @ right) / values[kept, None]), int(kept.sum())
