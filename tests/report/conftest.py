import numpy as np
import polars as pl
import pytest

from support.finished_run import HOSTILE
from support.runs import run_in_process
from support.studies import small_frame, write_study


@pytest.fixture(scope="session")
def fund(tmp_path_factory):
    """A real run with impact, an index, groups and attribution, and hostile text in every name."""
    folder, number = tmp_path_factory.mktemp("fund"), pl.col("asset").str.slice(1).cast(int)
    frame = small_frame().with_columns(
        sector=(number % 3).replace_strict(dict(enumerate(HOSTILE[:3]))),
        firm=(number % 7).replace_strict(dict(enumerate(HOSTILE))) + " " + pl.col("asset"),
        volume=2e9 * pl.col("size"),
    )
    months = frame["month"].unique().sort()
    index = np.random.default_rng(5).normal(0.006, 0.04, len(months))
    pl.DataFrame({"month": months, "return": index}).write_csv(folder / "index.csv")
    config = write_study(
        folder,
        frame,
        data={"keep": ["sector", "firm", "volume"]},
        schedule={"first_test": "1997-04"},
        models={"linear": {"kind": "ridge", "error": "analytic"}},
        covariance={"kind": "characteristics", "groups": ["sector"]},
        costs={"trade_bps": 5, "impact": {"capital": 1e7, "volume": "volume"}},
        evaluation={
            "replicates": 199,
            "index": "index.csv",
            "asset_names": "firm",
            "periods": {HOSTILE[0]: {"end": "1998-06"}, HOSTILE[3]: {"start": "1998-07"}},
            "capacity": {"capitals": [1e6, 1e7, 1e8], "reoptimise": True},
        },
        strategies=[
            {"name": "EW", "use": "ew"},
            {"name": HOSTILE[1], "use": "mve"},
            {"name": HOSTILE[5], "use": "ua_mv", "confidence": 0.25, "cost_aware": True},
        ],
    )
    return run_in_process(config, folder / "run")
