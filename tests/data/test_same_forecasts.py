"""One panel, in every layout and format, gives the same forecasts."""

import numpy as np
import pytest

from halfwidth.config.loading.load import load_config
from halfwidth.core.store import Store
from halfwidth.pipeline.forecasts.stage import ForecastStage
from halfwidth.runtime.inline import InlineExecutor
from halfwidth.runtime.units import Shared
from support import layouts
from support.layouts import FEATURES, assert_same_panel, load
from support.studies import small_config

FRAME = layouts.stock_frame()
WITH_FEATURES = ["jkp", "crsp", "crsp ciz", "gkx", "osap"]
RETURNS_ONLY = ["prices", "prices wide", "prices folder", "french"]
FORMATS = [
    "csv",
    "tsv",
    "csv.gz",
    "tsv.gz",
    "csv.zip",
    "folder",
    "feather",
    "dta",
    "sas7bdat",
    "xpt",
    "xlsx",
]


def forecasts(panel, folder):
    """Trained afresh each time: the executor has no cache."""
    stage = ForecastStage(load_config(small_config()), panel)
    return stage.run(Shared(panel), InlineExecutor(), Store(folder / "cache")).table


def assert_same_forecasts(panel, reference, folder, tolerance=0.0):
    assert_same_panel(panel, reference[0], tolerance)
    ours, theirs = forecasts(panel, folder), reference[1]
    assert ours.select("month", "asset").equals(theirs.select("month", "asset"))
    for column in ("forecast", "se_analytic", "se_bootstrap"):
        np.testing.assert_allclose(ours[column], theirs[column], rtol=0, atol=1e6 * tolerance)


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    path = layouts.write_factors(tmp_path_factory.mktemp("factors") / "factors.csv")
    return {"returns": "raw", "factors": str(path)}


def reference(folders, **keys):
    folder = folders.mktemp("reference")
    panel = load(layouts.write_format("parquet", folder, layouts.as_panel(FRAME)), **keys).panel
    table = forecasts(panel, folder)
    assert table["forecast"].std() > 1e-4
    return panel, table


@pytest.fixture(scope="module")
def given(tmp_path_factory, raw):
    return reference(tmp_path_factory, features=FEATURES, **raw)


@pytest.fixture(scope="module")
def derived(tmp_path_factory, raw):
    return reference(tmp_path_factory, features=[], derive=True, **raw)


@pytest.mark.parametrize("layout", [*WITH_FEATURES, "gkx with returns"])
def test_each_layout_with_its_characteristics(layout, given, raw, tmp_path):
    panel = load(**layouts.write_layout(layout, tmp_path, FRAME), features=FEATURES, **raw).panel
    assert_same_forecasts(panel, given, tmp_path, 1e-15)
    np.testing.assert_array_equal(panel.size, given[0].size)


@pytest.mark.parametrize("layout", [*WITH_FEATURES, *RETURNS_ONLY])
def test_each_layout_with_derived_characteristics(layout, derived, raw, tmp_path):
    keys = layouts.write_layout(layout, tmp_path, FRAME)
    panel = load(**keys, features=[], derive=True, **raw).panel
    assert_same_forecasts(panel, derived, tmp_path, 1e-14)


@pytest.mark.parametrize("name", FORMATS)
def test_each_format(name, given, raw, tmp_path):
    path = layouts.write_format(name, tmp_path, layouts.as_panel(FRAME))
    columns = {"return": "ret"} if name == "dta" else {}
    panel = load(path, features=FEATURES, columns=columns, **raw).panel
    assert_same_forecasts(panel, given, tmp_path)


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: frame,
        lambda frame: frame.lazy(),
        lambda frame: frame.to_pandas(),
        lambda frame: frame.to_pandas().set_index(["month", "asset"]),
        lambda frame: frame.to_pandas().assign(month=lambda rows: rows.month.dt.to_period("M")),
    ],
    ids=["polars", "lazy", "pandas", "pandas index", "pandas periods"],
)
def test_each_kind_of_frame(convert, given, raw, tmp_path):
    panel = load("frame", convert(layouts.as_panel(FRAME)), features=FEATURES, **raw).panel
    assert_same_forecasts(panel, given, tmp_path)
