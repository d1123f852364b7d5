"""Ranks in 16 bits, without loss: a rank among n assets is a whole number divided by 2n."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from halfwidth.core.arrays import Bools, Floats32, Ints
from halfwidth.data.ranks import month_slices
from halfwidth.data.threads import map_in_threads

_TILE_ROWS = 8192
_LARGEST_CODE = np.iinfo(np.uint16).max


@dataclass(frozen=True)
class PackedRanks:
    """Rows × features. Indexing it by rows gives their float32 ranks."""

    codes: NDArray[np.uint16]  # the numerators, and in a last column the row of ``divisors``
    divisors: Floats32  # months × features

    dtype = np.dtype(np.float32)
    ndim = 2

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.codes), self.divisors.shape[1]

    @property
    def nbytes(self) -> int:
        return self.codes.nbytes + self.divisors.nbytes

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: int | slice | Ints | Bools) -> Floats32:
        if isinstance(rows, tuple):
            raise TypeError("packed ranks are indexed by rows alone")
        codes = self.codes[rows]
        ranks = self.divisors.take(codes[..., -1], axis=0)
        return np.asarray(np.divide(codes[..., :-1], ranks, out=ranks))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats32:
        return self[:]

    def tiles(self) -> Iterator[Floats32]:
        return (self[start : start + _TILE_ROWS] for start in range(0, len(self), _TILE_ROWS))


Ranks = Floats32 | PackedRanks


def count_known(ranks: Floats32, month: Ints) -> Ints:
    """Months × features, before the gaps are filled."""
    counts = map_in_threads(lambda rows: np.isfinite(ranks[rows]).sum(0), month_slices(month))
    return np.array(counts, np.int64).reshape(len(counts), ranks.shape[1])


def pack_ranks(ranks: Floats32, month: Ints, counts: Ints) -> Ranks:
    """They stay as they are if a bit would change, as imputed values or 32,768 assets make it."""
    if not counts.size or max(2 * counts.max(), len(counts)) > _LARGEST_CODE:
        return ranks
    codes = np.empty((len(ranks), ranks.shape[1] + 1), np.uint16)
    packed = PackedRanks(codes, (2 * counts.clip(min=1)).astype(np.float32))

    def is_exact(at: int, rows: slice) -> bool:
        codes[rows, :-1], codes[rows, -1] = np.rint(ranks[rows] * packed.divisors[at]), at
        return np.array_equal(packed[rows], ranks[rows])

    exact = map_in_threads(is_exact, range(len(counts)), month_slices(month))
    return packed if all(exact) else ranks


def keep_rows(ranks: Ranks, rows: slice | Bools) -> Ranks:
    """Packed if they were, and for a slice without a copy."""
    if isinstance(ranks, PackedRanks):
        return replace(ranks, codes=ranks.codes[rows])
    return ranks[rows]


def take_ranks(ranks: Ranks, rows: Ints, columns: Ints) -> Floats32:
    """In little more memory than the result's."""
    result = np.empty((len(rows), len(columns)), np.float32)
    for start in range(0, len(rows), _TILE_ROWS):
        tile = slice(start, start + _TILE_ROWS)
        result[tile] = ranks[rows[tile]].take(columns, axis=1)
    return result
