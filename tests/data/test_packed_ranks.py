import numpy as np
import pytest

from halfwidth.core.digest import digest
from halfwidth.data.packed_ranks import PackedRanks, count_known, keep_rows, pack_ranks, take_ranks
from halfwidth.data.ranks import fill_gaps, month_slices, rank_across
from halfwidth.forecast.engine.protocol import Inputs
from halfwidth.forecast.engine.select import select_engine
from support.networks import make_problem


def ranked(sizes, features=5):
    """With gaps, a flag, a constant and an empty column. It gives the ranks, and them packed."""
    random, month = np.random.default_rng(0), np.repeat(np.arange(len(sizes)), sizes)
    values = random.normal(size=(len(month), features))
    values[:, 1], values[:, 2], values[:, 3] = values[:, 1] > 1, 7, np.nan
    values[:, 1:][random.random((len(month), features - 1)) < 0.1] = np.nan
    ranks = np.vstack([rank_across(values[rows].T).T for rows in month_slices(month)])
    counts = count_known(ranks, month)
    fill_gaps(ranks, month)
    return ranks, pack_ranks(ranks, month, counts), month, counts


def test_packing_halves_the_memory_and_changes_no_bit():
    ranks, packed, _, _ = ranked([1, 2, 3, 997, 32_767], features=60)
    assert packed.nbytes < 0.51 * ranks.nbytes
    assert (packed.shape, len(packed), digest(packed)) == (ranks.shape, len(ranks), digest(ranks))
    rows, columns = np.array([900, 3, 3, 30_000]), np.array([4, 0, 9, 1])
    for index in (5, slice(2, 2000), slice(0), rows, ranks[:, 0] > 0.9):
        np.testing.assert_array_equal(packed[index], ranks[index], strict=True)
    np.testing.assert_array_equal(take_ranks(packed, rows, columns), ranks[np.ix_(rows, columns)])
    span = keep_rows(packed, slice(4, 1500))
    assert np.shares_memory(span.codes, packed.codes)
    np.testing.assert_array_equal(span, ranks[4:1500])
    with pytest.raises(TypeError, match="by rows alone"):
        packed[rows, columns]


def test_ranks_that_16_bits_would_change_stay_as_they_are():
    ranks, packed, _, _ = ranked([10, 32_768])
    assert packed is ranks
    ranks, _, month, counts = ranked([10, 20])
    ranks[25, 4] = 0.123456  # as imputation leaves them
    assert pack_ranks(ranks, month, counts) is ranks


@pytest.mark.parametrize("choice", [("auto", "cpu", "auto"), ("auto", "cpu", "float32"), ["torch"]])
def test_an_engine_gives_the_same_bits_from_packed_ranks(choice):
    engine, problem = select_engine(*choice), make_problem((19, 8, 1), rows=995, batch_size=500)
    ranks, packed, _, _ = ranked([300, 1, 699], features=23)
    assert isinstance(packed, PackedRanks)
    results = []
    for each in (ranks, packed):
        problem.inputs = Inputs(each, np.delete(np.arange(23), [2, 3, 5, 22]))
        weights = problem.train(engine).weights
        results.append([weights, engine.predict(problem.widths, weights, problem.inputs)])
    np.testing.assert_equal(*results)
