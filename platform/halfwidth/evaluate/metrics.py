"""Each strategy's performance, before and after costs, from its ledger."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from halfwidth.core.arrays import Floats
from halfwidth.core.findings import Finding
from halfwidth.evaluate import performance
from halfwidth.evaluate.relative import RELATIVE, relative_metrics

BASIS_POINT = 1e-4

Ledgers = Mapping[str, pl.DataFrame]

_METRICS: dict[str, Any] = {
    "strategy": pl.String,
    **dict.fromkeys(("mean", "volatility", "sharpe", "sortino", "max_drawdown"), pl.Float64),
    **dict.fromkeys(("best_month", "worst_month", "final_wealth"), pl.Float64),
    "months": pl.Int64,
    "ruined": pl.Boolean,
    "ruin_month": pl.Date,
    **dict.fromkeys(("gross_mean", "gross_volatility", "gross_sharpe"), pl.Float64),
    **dict.fromkeys(("turnover", "trading_cost", "borrow_cost", "break_even_bps"), pl.Float64),
    **dict.fromkeys(("zero_share_min", "zero_share_median", "zero_share_max"), pl.Float64),
    **dict.fromkeys(("assets", "held", "long_exposure", "short_exposure"), pl.Float64),
    "cash_months": pl.Int64,
    "missing_returns": pl.Int64,
    **dict.fromkeys(("impact_cost", "capacity", *RELATIVE), pl.Float64),
}


def split_ledger(returns: pl.DataFrame) -> dict[str, pl.DataFrame]:
    """Each strategy's realised months in order; strategies keep the order in which they come."""
    realised = returns.filter(pl.col("net").is_not_null())
    parts = realised.partition_by("strategy", maintain_order=True)
    return {part["strategy"][0]: part.sort("month") for part in parts}


def metrics_table(
    ledgers: Ledgers,
    index: pl.DataFrame | None = None,
    capacities: Mapping[str, float | None] | None = None,
) -> pl.DataFrame:
    rows = [
        {"strategy": name, **_net(ledger), **_costs(ledger), **_holdings(ledger)}
        | {"capacity": (capacities or {}).get(name)}
        | ({} if index is None else relative_metrics(ledger, index))
        for name, ledger in ledgers.items()
    ]
    return pl.DataFrame(rows, schema=_METRICS)


def _net(ledger: pl.DataFrame) -> dict[str, Any]:
    net = ledger["net"].to_numpy()
    ruin = performance.first_ruin(net)
    return {
        "mean": performance.annual_mean(net),
        "volatility": performance.volatility(net),
        "sharpe": performance.sharpe(net),
        "sortino": performance.sortino(net),
        "max_drawdown": float(performance.drawdowns(net).max()),
        "best_month": float(net.max()),
        "worst_month": float(net.min()),
        "final_wealth": float(performance.wealth(net)[-1]),
        "months": len(net),
        "ruined": ruin is not None,
        "ruin_month": None if ruin is None else ledger["month"][ruin],
    }


def _costs(ledger: pl.DataFrame) -> dict[str, Any]:
    """The break-even cost is mean(gross − borrow fee − impact) / mean(turnover)."""
    gross = ledger["gross"].to_numpy()
    turnover = float(ledger["turnover"].to_numpy().mean())
    margin = float(_before_trading(ledger).mean())
    return {
        "gross_mean": performance.annual_mean(gross),
        "gross_volatility": performance.volatility(gross),
        "gross_sharpe": performance.sharpe(gross),
        "turnover": turnover,
        "trading_cost": performance.annual_mean(ledger["trading_cost"].to_numpy()),
        "borrow_cost": performance.annual_mean(ledger["borrow_cost"].to_numpy()),
        "impact_cost": performance.annual_mean(impact_costs(ledger)),
        "break_even_bps": margin / turnover / BASIS_POINT if turnover > 0 else None,
    }


def _holdings(ledger: pl.DataFrame) -> dict[str, Any]:
    zero_share = pl.col("zero_share").cast(pl.Float64).fill_nan(None)
    return ledger.select(
        pl.col("assets", "held", "long_exposure", "short_exposure").mean(),
        zero_share_min=zero_share.min(),
        zero_share_median=zero_share.median(),
        zero_share_max=zero_share.max(),
        cash_months=(pl.col("held") == 0).sum(),
        missing_returns=pl.col("missing_returns").sum(),
    ).row(0, named=True)


def impact_costs(ledger: pl.DataFrame) -> Floats:
    """The ledger of an older folder has no such column."""
    return ledger["impact_cost"].to_numpy() if "impact_cost" in ledger else np.zeros(len(ledger))


def _before_trading(ledger: pl.DataFrame) -> Floats:
    before: Floats = (ledger["gross"] - ledger["borrow_cost"]).to_numpy()
    return before - impact_costs(ledger)


def cost_curve(ledgers: Ledgers, costs_bps: Sequence[float]) -> pl.DataFrame:
    """Mean and Sharpe ratio of gross − borrow fee − impact − cost × turnover, at fixed weights."""
    rows = []
    for name, ledger in ledgers.items():
        before, turnover = _before_trading(ledger), ledger["turnover"].to_numpy()
        for cost in sorted(set(costs_bps)):
            net = before - cost * BASIS_POINT * turnover
            rows.append((name, cost, performance.annual_mean(net), performance.sharpe(net)))
    schema = {"strategy": pl.String, **dict.fromkeys(("trade_bps", "mean", "sharpe"), pl.Float64)}
    return pl.DataFrame(rows, schema=schema, orient="row")


def constant_findings(metrics: pl.DataFrame) -> list[Finding]:
    """A strategy that never left cash needs no explaining."""
    invested = (pl.col("months") > 1) & (pl.col("cash_months") < pl.col("months"))
    names = metrics.filter(invested, pl.col("sharpe").is_null())["strategy"]
    message = (
        f"The returns of {', '.join(names)} are constant, up to rounding, so there is no Sharpe "
        "ratio or t-statistic. Check the data for stale prices."
    )
    return [Finding("warning", "constant returns", message)] if len(names) else []


def ruin_findings(metrics: pl.DataFrame) -> list[Finding]:
    return [
        Finding(
            "warning",
            "ruin",
            f"{name} lost 100% or more in {month:%Y-%m}. Its wealth stays at zero from then on; "
            "its mean, Sharpe ratio and alphas still count every month, as if it were refunded.",
        )
        for name, month in metrics.filter("ruined").select("strategy", "ruin_month").iter_rows()
    ]
