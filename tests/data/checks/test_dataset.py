"""The checks that run before every backtest, and the cache of the prepared panel."""

from functools import partial

import numpy as np
import polars as pl
import pytest

from halfwidth.config.loading.load import load_config
from halfwidth.core.errors import InputError
from halfwidth.data import cache
from halfwidth.data.checks.dataset import check_dataset
from halfwidth.data.dataset import Overlap, load_dataset
from support import layouts
from support.studies import small_config, small_frame, write_study

FRAME = small_frame(60)
NEXT = pl.col("return").shift(-1).over("asset")


def warnings(frame, **data):
    config = load_config(small_config(data={"features": None, **data}))
    findings = check_dataset(load_dataset(config, None, frame), config)
    return {each.topic: each.message for each in findings if each.level == "warning"}


def test_honest_data_draws_no_warning():
    assert warnings(FRAME) == {}


@pytest.mark.parametrize(
    "leak",
    [
        NEXT,
        -(NEXT**3),
        NEXT + 0.03 * pl.col("quality"),
        pl.when(pl.col("quality") > 0.5).then(NEXT),
        pl.when(pl.col("month").dt.year() == 1995).then(NEXT).otherwise("quality"),
        NEXT.median() < NEXT,
    ],
    ids=["copy", "transformed", "noisy", "sparse", "one year", "sign"],
)
def test_a_characteristic_that_gives_away_its_target_stops_the_run(leak):
    frame = FRAME.with_columns(secret=leak)
    with pytest.raises(InputError, match="gives away its target: 'secret'"):
        warnings(frame)
    assert "allow_leaks lets it in" in warnings(frame, allow_leaks=["Secret"])["leak"]
    assert warnings(frame, lags={"secret": 1}) == {}


def test_a_faint_leak_is_a_warning():
    assert (
        "'secret'" in warnings(FRAME.with_columns(secret=NEXT + 0.15 * pl.col("quality")))["leak"]
    )


def test_survivors_only_are_noticed():
    survivors = FRAME.filter(pl.col("month").max().over("asset") == pl.col("month").max())
    assert "No asset ever leaves" in warnings(survivors)["survivorship"]


def test_wild_returns_and_empty_months_are_noticed():
    wild = pl.when(pl.int_range(pl.len()) == 500).then(40.0).otherwise("return").alias("return")
    found = warnings(FRAME.with_columns(wild).filter(pl.col("month").cast(str) != "1993-06-30"))
    assert "data.max_return" in found["returns"]
    assert "1993-06" in found["assets"] or "1993-07" in found["assets"]


def test_test_months_without_factors_are_named(tmp_path):
    found = warnings(FRAME, factors=str(layouts.write_factors(tmp_path / "factors.csv", 114)))
    assert "6 of the 36 test months, between 1999-07 and 1999-12" in found["factors"]


def test_quarterly_data_has_nothing_to_forecast():
    with pytest.raises(InputError, match="must be monthly"):
        warnings(FRAME.filter(pl.col("month").dt.month() % 3 == 0))


def test_the_cache_follows_content_and_settings(tmp_path, monkeypatch):
    reads, read = [], cache.read_observations
    monkeypatch.setattr(cache, "read_observations", lambda *given: reads.append(1) or read(*given))

    def load(folder, frame, *overrides):
        config = load_config(write_study(tmp_path / folder, frame), overrides)
        return load_dataset(config, tmp_path / "cache")

    first, moved = load("a", FRAME), load("b", FRAME, "seed=3")
    assert len(reads) == 1
    assert (moved.digest, moved.findings) == (first.digest, first.findings)
    np.testing.assert_array_equal(moved.profile.correlation, first.profile.correlation)
    assert load("a", FRAME.with_columns(-pl.col("value"))).digest != first.digest
    assert load("a", FRAME, "data.derive=true").digest != first.digest
    for entry in (tmp_path / "cache").rglob("panel-*"):
        entry.write_bytes(entry.read_bytes()[:-100])
    assert load("a", FRAME).digest == first.digest
    assert len(reads) == 4


def test_a_file_that_changes_before_its_panel_is_saved_is_not_cached(tmp_path):
    config, cache, saves = load_config(write_study(tmp_path, FRAME)), tmp_path / "cache", []
    load_dataset(config, cache, overlap=Overlap(save=saves.append))
    write_study(tmp_path, FRAME.with_columns(-pl.col("value")))
    saves[0]()
    assert not list(cache.rglob("panel-*"))
    write_study(tmp_path, FRAME)
    saves[0]()
    assert len(list(cache.rglob("panel-*"))) == 1


def test_a_cached_remark_names_the_file_where_it_is_now(tmp_path):
    for folder in ("first", "second"):
        config = load_config(write_study(tmp_path / folder, FRAME.with_columns(extra=1)))
        messages = [each.message for each in load_dataset(config, tmp_path / "cache").findings]
        assert f"{config.data.path}: 1 columns are not used: extra." in messages


def test_only_a_new_panel_starts_other_work(tmp_path):
    config, starts = load_config(write_study(tmp_path, FRAME)), []
    for attempt in ("new", "cached"):
        load_dataset(config, tmp_path / "cache", overlap=Overlap(partial(starts.append, attempt)))
    assert starts == ["new"]
