"""Ranking a wide table in little more memory than one copy of it."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import polars as pl

from halfwidth.core.arrays import Floats32, Ints
from halfwidth.data.observations import Features
from halfwidth.data.ranks import month_slices, rank_across
from halfwidth.data.threads import map_in_threads

_GROUP = 8  # features ranked at once: a month of them fits the cache
_BLOCK_BYTES = 64 << 20  # an array this large goes back to the system as soon as it is freed


def rank_and_drop(
    features: Features, sources: Sequence[pl.Series], month: Ints, spare_columns: int
) -> Floats32:
    """Monthly ranks, rows × (features + ``spare_columns``), with NaN for gaps.

    ``sources`` gives each feature's position for every row of the result. A feature leaves
    ``features`` once ranked. Its ranks wait in blocks that are stored by column, whose pages cost
    nothing until written, and the blocks are then turned into the result one at a time.
    """
    names = list(features)
    spans = list(_whole_months(month, _BLOCK_BYTES // (4 * max(len(names), 1))))
    blocks = [np.empty((len(names), span.stop - span.start), np.float32) for span in spans]
    for start in range(0, len(names), _GROUP):
        group = slice(start, start + _GROUP)
        # On this thread: polars' allocator keeps the memory that short-lived threads free.
        for at in range(len(names))[group]:
            # Always float32, so that the same values tie whatever the file's format.
            column = features.pop(names[at]).cast(pl.Float32).to_numpy()
            _gather(column, sources[at], [block[at] for block in blocks], spans)
        map_in_threads(partial(_rank_in_place, month), [block[group] for block in blocks], spans)
    ranks = np.empty((len(month), len(names) + spare_columns), np.float32)
    for span in spans:
        copy = partial(_transpose, blocks.pop(0), ranks[span, : len(names)])
        map_in_threads(copy, month_slices(month[span]))
    return ranks


def _transpose(block: Floats32, out: Floats32, rows: slice) -> None:
    out[rows] = block[:, rows].T


def _whole_months(month: Ints, least_rows: int) -> Iterator[slice]:
    start = 0
    for rows in month_slices(month):
        if rows.stop - start >= least_rows or rows.stop == len(month):
            yield slice(start, rows.stop)
            start = rows.stop


def _gather(column: Floats32, source: pl.Series, outs: list[Floats32], spans: list[slice]) -> None:
    positions = source.fill_null(len(column)).to_numpy()
    padded = np.append(column, np.float32("nan"))
    map_in_threads(lambda out, span: padded.take(positions[span], 0, out, "clip"), outs, spans)


def _rank_in_place(month: Ints, values: Floats32, span: slice) -> None:
    for rows in month_slices(month[span]):
        values[:, rows] = rank_across(values[:, rows])
