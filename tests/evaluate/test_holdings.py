"""The largest holdings, and their names."""

import datetime as dt

import polars as pl
import pytest

from halfwidth import InputError
from halfwidth.config.loading.load import load_config
from halfwidth.evaluate.holdings import holding_tables, largest_holdings
from halfwidth.pipeline.study import prepare
from support.studies import small_frame, write_study

JAN, FEB, MAR = dt.date(1998, 1, 31), dt.date(1998, 2, 28), dt.date(1998, 3, 31)
SCHEMA = {"strategy": pl.String, "month": pl.Date, "asset": pl.String, "weight": pl.Float64}


def weights(*rows):
    return pl.DataFrame(rows, SCHEMA, orient="row")


def test_a_worked_example_with_a_short_a_tie_and_a_month_in_cash():
    table = largest_holdings(
        weights(
            ("S", JAN, "a", 0.9), ("S", JAN, "b", -0.2),
            ("S", MAR, "d", 0.25), ("S", MAR, "c", 0.25), ("S", MAR, "b", -0.6),
            ("Gone", JAN, "a", 1.0),
        )
    )  # fmt: skip
    assert table.drop("name").with_columns(pl.col("weight").round(9)).rows() == [
        ("S", "last", 1, "b", -0.6, MAR, 2),
        ("S", "last", 2, "c", 0.25, MAR, 1),
        ("S", "last", 3, "d", 0.25, MAR, 1),
        ("S", "average", 1, "a", 0.45, JAN, 1),
        ("S", "average", 2, "b", -0.4, MAR, 2),
        ("S", "average", 3, "c", 0.125, MAR, 1),
        ("S", "average", 4, "d", 0.125, MAR, 1),
        ("Gone", "last", 1, "a", 1.0, JAN, 1),
        ("Gone", "average", 1, "a", 1.0, JAN, 1),
    ]


def test_twenty_are_kept():
    table = largest_holdings(weights(*(("S", JAN, f"a{n}", n / 100) for n in range(1, 31))))
    assert table.filter(basis="last")["asset"].to_list() == [f"a{n}" for n in range(30, 10, -1)]


def study(folder, keep, **evaluation):
    """A001 is renamed at the end of January, A002 has no name from 1995, and A004 never has one."""
    asset, month = pl.col("asset"), pl.col("month")
    name = (
        pl.when((asset == "A004") | ((asset == "A002") & (month.dt.year() >= 1995)))
        .then(None)
        .when((asset == "A001") & (month >= JAN))
        .then(pl.lit("Renamed"))
        .otherwise("Firm " + asset)
    )
    frame = small_frame().with_columns(Firm=name, company=name, code=1.5)
    path = write_study(folder, frame, data={"keep": keep}, evaluation=evaluation)
    return prepare(load_config(path), None)


@pytest.mark.parametrize(
    ("keep", "keys"),
    [(["Firm"], {"asset_names": "Firm"}), (["company"], {})],
    ids=["named", "usual"],
)
def test_an_asset_has_the_last_name_that_was_known_when_it_was_held(tmp_path, keep, keys):
    planned = study(tmp_path, keep, **keys)
    held = weights(
        ("Early", JAN, "A001", 1.0),
        *(("Late", FEB, asset, 0.3) for asset in ("A001", "A002", "A004")),
    )
    panel, config = planned.dataset.panel, planned.config.evaluation
    table = holding_tables(held, panel, config)["largest_holdings"].filter(basis="last")
    assert table["name"].to_list() == ["Firm A001", "Renamed", "Firm A002", "A004"]
    nothing = holding_tables(held.clear(), panel, config)["largest_holdings"]
    assert (nothing.height, nothing.schema) == (0, table.schema)


@pytest.mark.parametrize(
    ("column", "said"),
    [("code", "holds numbers"), ("frim", "not in data.keep. Did you mean"), ("x", "Add it there")],
)
def test_a_bad_column_of_names_is_refused_before_training(tmp_path, column, said):
    with pytest.raises(InputError, match=f"evaluation.asset_names: '{column}'.*{said}"):
        study(tmp_path, ["Firm", "code"], asset_names=column)
