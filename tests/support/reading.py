"""Small files for the readers, and what a run says of them."""

import numpy as np
import polars as pl

from halfwidth.config.loading.load import load_config
from halfwidth.core.months import month_end, month_index
from halfwidth.pipeline.study import prepare

START = month_index(2001, 1)
TICKERS = ["AAA", "BBB", "CCC", "DDD", "EEE", "FFF"]


def month_ends(count, start=START):
    return [month_end(start + at) for at in range(count)]


def market_and_returns(months=48, assets=6, seed=0):
    """The market's return by month, and each asset's around it."""
    random = np.random.default_rng(seed)
    market = (0.04 * random.standard_normal(months)).round(4)
    return market, (market[:, None] + 0.04 * random.standard_normal((months, assets))).round(4)


def wide(values, names=TICKERS, dates=None):
    dates = month_ends(len(values)) if dates is None else dates
    return pl.DataFrame({"date": dates}).hstack(pl.DataFrame(values, names).fill_nan(None))


def long(values, name, asset="asset", month="month", names=TICKERS):
    table = wide(values, names).unpivot(index="date", variable_name=asset, value_name=name)
    return table.rename({"date": month}).sort(month, asset)


def panel_of(returns, names=TICKERS):
    frame = long(returns, "return", names=names)
    return frame.with_columns(value=np.random.default_rng(1).standard_normal(len(frame)).round(3))


def prices_of(returns):
    """With a first month, 2001-01, whose return cannot be seen."""
    return 50 * (1 + returns).cumprod(axis=0)


def saved(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(content if isinstance(content, str) else content.write_csv(), "utf-8")
    return path


def quick_config(path, sections=None, **data):
    """Equal weights from 2003-01, on a model that takes no time."""
    return {
        "data": {"path": str(path), "returns": "excess", "derive": True, **data},
        "schedule": {"first_test": "2003-01", "validation_months": 0},
        "model": {"kind": "fourier"},
        "intervals": {"method": "analytic", "fourier_order": 1},
        "strategies": [{"name": "EW", "use": "ew"}],
        "evaluation": {"replicates": 199},
        **(sections or {}),
    }


def study_of(path, sections=None, **data):
    return prepare(load_config(quick_config(path, sections, **data)), None)


def said(findings, level=None):
    """The messages of one level, or of both, without the one that every tiny panel draws."""
    wanted = (each for each in findings if level in (None, each.level))
    return "\n".join(each.message for each in wanted if "ever leave" not in each.message)
