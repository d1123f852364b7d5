"""What each strategy was exposed to, and where its return and risk came from."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

from halfwidth.config.backtest import BacktestConfig
from halfwidth.core.arrays import Floats
from halfwidth.core.months import month_end, month_index
from halfwidth.data.panel import Panel
from halfwidth.portfolio.exposures import BETA_MONTHS, betas
from halfwidth.portfolio.markets import Assumptions
from halfwidth.portfolio.risk.characteristics import CharacteristicsModel
from halfwidth.portfolio.risk.design import Design, Factor

_EXPOSURES: dict[str, Any] = {
    "strategy": pl.String, "month": pl.Date,
    **dict.fromkeys(Factor._fields, pl.String), "exposure": pl.Float64,
}  # fmt: skip
_ATTRIBUTION: dict[str, Any] = {
    **dict.fromkeys(("strategy", "kind", "name"), pl.String),
    **dict.fromkeys(("mean", "risk_share", "predicted_risk_share"), pl.Float64),
}
_NO_RISK = 1e-20


@dataclass(frozen=True)
class _Month:
    month: int
    rows: slice  # of the panel
    weights: Floats  # strategies × the month's rows


def attribution_tables(
    weights: pl.DataFrame,
    returns: pl.DataFrame,
    panel: Panel,
    assumptions: Assumptions,
    config: BacktestConfig,
) -> dict[str, pl.DataFrame]:
    """``exposures``, and under the characteristics model, ``attribution``."""
    names, model = returns["strategy"].unique(maintain_order=True), assumptions.characteristics
    design = model.design if model else Design.of(config.covariance, panel, assumptions.coded)
    tables = {"exposures": pl.DataFrame(schema=_EXPOSURES)}
    tables["attribution"] = pl.DataFrame(schema=_ATTRIBUTION)
    if len(names):
        with threadpool_limits(1):
            months = list(_months(weights, returns, names, panel))
            tables["exposures"] = _exposures(months, names, panel, design, assumptions.market)
            if model is not None:
                tables["attribution"] = _attribution(months, names, panel, model, returns)
    return tables


def _months(
    weights: pl.DataFrame, returns: pl.DataFrame, names: pl.Series, panel: Panel
) -> Iterator[_Month]:
    by_month = weights.select(
        "month",
        pl.col("strategy").cast(pl.Enum(names)).to_physical(),
        pl.col("asset").cast(pl.Enum(panel.assets.tolist())).to_physical(),
        "weight",
    ).partition_by("month", as_dict=True, include_key=False)
    for date in returns["month"].unique().sort():
        month = month_index(date.year, date.month)
        rows = panel.rows(range(month, month + 1))
        held = np.zeros((len(names), rows.stop - rows.start))
        if (date,) in by_month:
            strategy, code, weight = (column.to_numpy() for column in by_month[date,])
            held[strategy, np.searchsorted(panel.asset[rows], code)] = weight
        yield _Month(month, rows, held)


def _exposures(
    months: list[_Month], names: pl.Series, panel: Panel, design: Design, market: Floats
) -> pl.DataFrame:
    """Beta takes the place of the design's constant. A group that no asset was in has no rows."""
    values, occurs = [], np.zeros(len(design.factors), bool)
    for each in months:
        known = max(each.month - panel.first_month, 0)
        past = slice(max(known - BETA_MONTHS, 0), known)
        loadings = design.exposures(panel, each.rows)
        occurs |= loadings.any(axis=0)
        loadings[:, 0] = betas(panel.returns[past][:, panel.asset[each.rows]], market[past])
        values.append(each.weights @ loadings)
    factors = [Factor("beta", "market"), *design.factors[1:]]
    labels = pl.DataFrame(factors, dict.fromkeys(Factor._fields, pl.String), orient="row")
    dates = pl.DataFrame({"month": [month_end(each.month) for each in months]})
    keys = names.to_frame().join(dates, how="cross", maintain_order="left_right")
    keys = keys.join(labels.filter(occurs), how="cross", maintain_order="left_right")
    return keys.with_columns(exposure=np.stack(values, axis=1)[:, :, occurs].ravel())


def _attribution(
    months: list[_Month],
    names: pl.Series,
    panel: Panel,
    model: CharacteristicsModel,
    returns: pl.DataFrame,
) -> pl.DataFrame:
    """A column's groups count as one source. What the factors leave of ``gross`` is specific."""
    sources = list(dict.fromkeys(factor[:2] for factor in model.design.factors))
    belongs = np.array(
        [[each[:2] == source for source in sources] for each in model.design.factors]
    )
    earned, predicted, absorbed = [], [], np.zeros((len(names), len(sources)))
    for each in (each for each in months if each.month <= panel.last_month):
        exposures = each.weights @ model.design.exposures(panel, each.rows)
        slopes = np.nan_to_num(model.returns[each.month - model.first_month])
        earned.append((exposures * slopes) @ belongs)
        absorbed += (exposures * model.absorbed(panel, each.month, each.weights)) @ belongs
        risk = model.at(panel, each.month)
        known = exposures[:, risk.factors]
        common = (known * (known @ risk.factor_covariance())) @ belongs[risk.factors]
        predicted.append(np.column_stack([common, each.weights**2 @ risk.specific]))
    rows = []
    for at, name in enumerate(names if earned else ()):
        gross = returns.filter(strategy=name).sort("month")["gross"].drop_nulls().to_numpy()
        parts = np.array(earned)[:, at]
        parts = np.column_stack([parts, gross - parts.sum(axis=1)])
        # An optimiser's weights resemble the regression's, which then absorbs all its own risk.
        restored = np.append(-absorbed[at], absorbed[at].sum()) * (1 - 1 / len(gross))
        realised = _shares((gross - gross.mean()) @ parts + restored)
        expected = _shares(np.array(predicted)[:, at].sum(axis=0))
        figures = zip(12 * parts.mean(axis=0), realised, expected, strict=True)
        for source, own in zip([*sources, ("specific", "specific")], figures, strict=True):
            rows.append((name, *source, *own))
    return pl.DataFrame(rows, _ATTRIBUTION, orient="row").fill_nan(None)


def _shares(variances: Floats) -> Floats:
    total = variances.sum()
    return variances / total if total > _NO_RISK else np.full(len(variances), np.nan)
