"""Ranking a wide table in little more memory than one copy of it."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import polars as pl

from halfwidth.arrays import Floats32, Ints
from halfwidth.data.observations import Features
from halfwidth.data.ranks import month_slices, rank_across

_GROUP = 8  # features ranked at once: a month of them fits the cache
_BLOCK_BYTES = 64 << 20  # an array this large goes back to the system as soon as it is freed
_MOST_THREADS = 8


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
    with ThreadPoolExecutor(min(pl.thread_pool_size(), _MOST_THREADS)) as threads:
        for start in range(0, len(names), _GROUP):
            group = names[start : start + _GROUP]
            for at, name in enumerate(group, start):
                # Always float32, so that the same values tie whatever the file's format.
                column = features.pop(name).cast(pl.Float32).to_numpy()
                _gather(column, sources[at], [block[at] for block in blocks], spans)
            parts = [block[start : start + _GROUP] for block in blocks]
            list(threads.map(partial(_rank_in_place, month), parts, spans))
            del parts
    ranks = np.empty((len(month), len(names) + spare_columns), np.float32)
    for span in spans:
        block = blocks.pop(0)
        for rows in month_slices(month[span]):
            ranks[span][rows, : len(names)] = block[:, rows].T
    return ranks


def _whole_months(month: Ints, least_rows: int) -> Iterator[slice]:
    start = 0
    for rows in month_slices(month):
        if rows.stop - start >= least_rows or rows.stop == len(month):
            yield slice(start, rows.stop)
            start = rows.stop


def _gather(column: Floats32, source: pl.Series, outs: list[Floats32], spans: list[slice]) -> None:
    positions = source.fill_null(len(column)).to_numpy()
    padded = np.append(column, np.float32("nan"))
    for out, span in zip(outs, spans, strict=True):
        padded.take(positions[span], out=out, mode="clip")


def _rank_in_place(month: Ints, values: Floats32, span: slice) -> None:
    for rows in month_slices(month[span]):
        values[:, rows] = rank_across(values[:, rows])
