"""How well the forecasts predicted, over the whole test and in each calendar year."""

from typing import Any

import numpy as np
import polars as pl

from halfwidth.core.months import date_to_index
from halfwidth.data.ranks import month_slices
from halfwidth.evaluate.mean_test import mean_test
from halfwidth.forecast.cross_section import relative_returns
from halfwidth.forecast.sample import less_month_means
from halfwidth.portfolio.rounding import NEGLIGIBLE_RETURN, RELATIVE_ROUNDING

_QUALITY: dict[str, Any] = {
    "period": pl.String,
    **dict.fromkeys(("months", "observations"), pl.Int64),
    **dict.fromkeys(("r2_zero", "r2_historical_mean"), pl.Float64),
    **dict.fromkeys(("rank_correlation", "rank_correlation_t", "mean_se"), pl.Float64),
    "r2_cross_section": pl.Float64,
}


def forecast_quality(forecasts: pl.DataFrame) -> pl.DataFrame:
    """One row for ``all`` and one a year, over the forecasts whose return came to be known.

    R² = 1 − Σ(y − z)² / Σ(y − b)², pooled, with b zero or the mean return known at the refit. The
    rank correlation is the mean over months of Spearman's, within the month. The cross-section's
    R² takes each month's mean out of z and of the clipped y, and b is zero.
    """
    monthly = _monthly_sums(forecasts)
    if monthly.is_empty():
        return pl.DataFrame(schema=_QUALITY)
    years = monthly.group_by(pl.col("month").dt.year(), maintain_order=True)
    rows = [_summary("all", monthly), *(_summary(str(year), part) for (year,), part in years)]
    return pl.DataFrame(rows, schema=_QUALITY)


def _monthly_sums(forecasts: pl.DataFrame) -> pl.DataFrame:
    def column(name: str) -> pl.Expr:
        values = pl.col(name) if name in forecasts else pl.lit(None)
        return values.cast(pl.Float64).fill_nan(None).alias(name)

    names = ("forecast", "realised", "historical_mean", "se")
    forecast, realised, historical, se = (pl.col(name) for name in names)
    error = (realised - forecast) ** 2
    known = forecasts.select("month", *map(column, names)).drop_nulls(["forecast", "realised"])
    return (
        known.group_by("month")
        .agg(
            observations=pl.len(),
            error=error.sum(),
            zero_error=(realised**2).sum(),
            error_where_mean_known=error.filter(historical.is_not_null()).sum(),
            mean_error=((realised - historical) ** 2).sum(),
            rank_correlation=pl.when(_differ(forecast) & _differ(realised)).then(
                pl.corr(forecast.rank(), realised.rank())
            ),
            se_sum=se.sum(),
            se_count=se.count(),
        )
        .sort("month")
        .hstack(_cross_section_sums(known))
    )


def _cross_section_sums(known: pl.DataFrame) -> pl.DataFrame:
    rows = known.select("month", "forecast", "realised").sort("month", maintain_order=True)
    month = rows["month"].to_physical().to_numpy()
    returns = relative_returns(rows["realised"].to_numpy(), month)
    errors = returns - less_month_means(rows["forecast"].to_numpy(), month)
    sums = [(np.sum(errors[at] ** 2), np.sum(returns[at] ** 2)) for at in month_slices(month)]
    schema = dict.fromkeys(("relative_error", "relative_zero_error"), pl.Float64)
    return pl.DataFrame(sums, schema=schema, orient="row")


def _differ(values: pl.Expr) -> pl.Expr:
    """Ranking would make rounding error as large as a signal."""
    rounding = (RELATIVE_ROUNDING * values.abs().max()).clip(NEGLIGIBLE_RETURN)
    return values.max() - values.min() > rounding


def _summary(period: str, monthly: pl.DataFrame) -> dict[str, Any]:
    total = {name: float(monthly[name].to_numpy().sum()) for name in monthly.columns[1:]}
    ranked = monthly.drop_nulls("rank_correlation")
    rounding = total["observations"] * NEGLIGIBLE_RETURN**2
    return {
        "period": period,
        "months": monthly.height,
        "observations": int(total["observations"]),
        "r2_zero": _r_squared(total["error"], total["zero_error"], rounding),
        "r2_historical_mean": _r_squared(
            total["error_where_mean_known"], total["mean_error"], rounding
        ),
        "rank_correlation": ranked["rank_correlation"].mean(),
        "rank_correlation_t": _t_stat(ranked),
        "mean_se": total["se_sum"] / total["se_count"] if total["se_count"] else None,
        "r2_cross_section": _r_squared(
            total["relative_error"], total["relative_zero_error"], rounding
        ),
    }


def _r_squared(error: float, rival_error: float, rounding: float) -> float | None:
    return 1 - error / rival_error if rival_error > rounding else None


def _t_stat(ranked: pl.DataFrame) -> float | None:
    months = ranked.select(date_to_index(pl.col("month")))["month"].to_numpy()
    return mean_test(ranked["rank_correlation"].to_numpy(), months).t_stat
