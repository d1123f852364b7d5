"""The ``signal_*`` tables: each model's monthly figures, and their means with standard errors."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from halfwidth.core.arrays import Floats, Ints
from halfwidth.core.months import month_end
from halfwidth.data.groups import Groups, group_columns, kept_groups, size_groups
from halfwidth.data.panel import Panel
from halfwidth.evaluate.forecast_rows import ForecastRows, find_rows, row_keys
from halfwidth.evaluate.mean_test import mean_test
from halfwidth.evaluate.signals.deciles import DECILES
from halfwidth.evaluate.signals.monthly import (
    HORIZONS,
    SignalMonth,
    by_group,
    decay,
    signal_months,
    turnover,
)
from halfwidth.evaluate.signals.ranks import Ranked

Row = dict[str, Any]

_INFERENCE = ("", "_se", "_t", "_lower", "_upper")
_TURNOVER = ("rank_autocorrelation", "bottom_replaced", "top_replaced")


def _floats(*names: str) -> Row:
    return dict.fromkeys(names, pl.Float64)


def _tested(name: str) -> Row:
    return _floats(*(name + suffix for suffix in _INFERENCE))


_CORRELATION: Row = {"months": pl.Int64, **_tested("rank_correlation")}
SIGNAL_TABLES: dict[str, Row] = {
    "signal_summary": {"months": pl.Int64, **_floats("forecast_spread"), **_tested("spread")}
    | _floats(*_TURNOVER),
    "signal_months": {"month": pl.Date, "assets": pl.Int64}
    | _floats("rank_correlation", "forecast_spread", "spread", *_TURNOVER),
    "signal_deciles": {"decile": pl.Int64, "months": pl.Int64, "forecast": pl.Float64}
    | {**_tested("realised"), "relative_forecast": pl.Float64, **_tested("relative")},
    "signal_decay": {"horizon": pl.Int64, **_CORRELATION},
    "signal_sizes": {"size_group": pl.Int64, "assets": pl.Float64, **_CORRELATION},
    "signal_groups": {"column": pl.String, "group": pl.String, "assets": pl.Float64} | _CORRELATION,
}


def signal_tables(
    models: Mapping[str, ForecastRows], panel: Panel, columns: Sequence[str] | None
) -> dict[str, pl.DataFrame]:
    """``columns`` is ``evaluation.signal_groups``."""
    returns = _test_returns(models, panel)
    sizes = None if panel.size is None else size_groups(panel.size, panel.month)
    kept = {name: kept_groups(panel.kept[name]) for name in group_columns(panel, columns)}
    panel_keys = row_keys(panel.month, panel.asset)
    found: dict[str, list[Row]] = {name: [] for name in SIGNAL_TABLES}
    for model, signal in models.items():
        if not (months := list(signal_months(signal))):
            continue
        tables = _whole_tables(months, returns)
        rows = find_rows(panel_keys, signal.keys)
        tables["signal_sizes"] = [
            {"size_group": int(label), **row}
            for label, row in (_groups(months, returns, sizes, rows) if sizes else ())
        ]
        tables["signal_groups"] = [
            {"column": column, "group": label, **row}
            for column, groups in kept.items()
            for label, row in _groups(months, returns, groups, rows)
        ]
        for name, table in tables.items():
            found[name] += [{"model": model, **row} for row in table]
    return {
        name: pl.DataFrame(found[name], schema={"model": pl.String, **schema}).fill_nan(None)
        for name, schema in SIGNAL_TABLES.items()
    }


def _test_returns(models: Mapping[str, ForecastRows], panel: Panel) -> dict[int, Ranked]:
    """Of the test's months alone: later ones may be held back for a final test."""
    ends = [int(month) for rows in models.values() for month in (*rows.month[:1], *rows.month[-1:])]
    first, last = min(ends, default=0), min(max(ends, default=0), panel.last_month)
    months = range(max(first, panel.first_month), last + 1)
    return {month: Ranked.of(panel.returns[month - panel.first_month]) for month in months}


def _whole_tables(
    months: Sequence[SignalMonth], returns: Mapping[int, Ranked]
) -> dict[str, list[Row]]:
    calendar = np.array([each.month for each in months])
    correlations = np.array([decay(each, returns) for each in months])
    changes = np.array(list(map(turnover, months, [None, *months])))
    deciles = np.array([each.deciles for each in months])
    relative = deciles - np.array([each.means for each in months])[:, :, None]
    forecast_spread, spread = (deciles[:, :, -1] - deciles[:, :, 0]).T
    series = {"forecast_spread": forecast_spread, **dict(zip(_TURNOVER, changes.T, strict=True))}
    summary = {name: _mean(values) for name, values in series.items()}
    series |= {"rank_correlation": correlations[:, 0], "spread": spread}
    return {
        "signal_summary": [summary | _inference("spread", spread, calendar)],
        "signal_months": [
            {"month": month_end(each.month), "assets": len(each.asset)}
            | {name: float(values[at]) for name, values in series.items()}
            for at, each in enumerate(months)
        ],
        "signal_deciles": [
            {
                "decile": at + 1,
                "forecast": _mean(deciles[:, 0, at]),
                "relative_forecast": _mean(relative[:, 0, at]),
                **_inference("realised", deciles[:, 1, at], calendar),
                **_inference("relative", relative[:, 1, at], calendar),
            }
            for at in range(DECILES)
        ],
        "signal_decay": [
            {"horizon": at + 1, **_inference("rank_correlation", correlations[:, at], calendar)}
            for at in range(HORIZONS)
        ],
    }


def _groups(
    months: Sequence[SignalMonth], returns: Mapping[int, Ranked], groups: Groups, rows: Ints
) -> Iterator[tuple[str, Row]]:
    """Each group that has an asset with a forecast and a return in some month."""
    months = [each for each in months if each.month in returns]
    calendar = np.array([each.month for each in months])
    figures = np.array([by_group(m, returns[m.month], groups, rows[m.rows]) for m in months])
    for at, label in enumerate(groups.labels if months else ()):
        correlations, assets = figures[:, :, at].T
        if assets.any():
            row = _inference("rank_correlation", correlations, calendar)
            yield label, row | {"assets": _mean(assets[~np.isnan(correlations)])}


def _inference(name: str, values: Floats, calendar: Ints) -> Row:
    test = mean_test(values, calendar)
    figures = test.mean, test.se, test.t_stat, test.lower, test.upper
    return {"months": test.months, **dict(zip(_tested(name), figures, strict=True))}


def _mean(values: Floats) -> float | None:
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else None
