"""``halfwidth check`` shows the columns of ``data.keep``, and counts their memory."""

import re

import polars as pl
from rich.console import Console

from halfwidth.workflows.preflight.memory import Memory
from halfwidth.workflows.preflight.summary import print_tables
from support.reading import market_and_returns, panel_of, saved, study_of

FRAME = panel_of(market_and_returns()[1]).with_columns(
    industry=pl.Series(48 * ["[b]Util", "Banks", "Banks", "Banks", None, None]),
    price=pl.Series(48 * [1, 2, 3, 4, 50.5, None], strict=False),
    flag=pl.col("asset") < "C",
)
KEYS = {"features": ["value"], "keep": ["industry", "price", "flag"]}


def test_each_has_its_kind_its_gaps_and_some_values(tmp_path):
    console = Console(record=True, width=100)
    print_tables(study_of(saved(tmp_path / "panel.csv", FRAME), **KEYS).dataset, console)
    text = re.sub(" +", " ", console.export_text())
    assert "industry text 33.3% 'Banks', '[b]Util' \n" in text
    assert "price number 16.7% 1 to 50.5, median 3 \n" in text
    assert "flag number 0.0% 0, 1 \n" in text


def test_they_count_in_the_memory(tmp_path):
    path = saved(tmp_path / "panel.csv", FRAME)
    without, kept = study_of(path, features=["value"]), study_of(path, **KEYS)
    added = Memory.of(kept, 1).total - Memory.of(without, 1).total
    assert added == 2 * len(FRAME) * (4 + 8 + 8)
