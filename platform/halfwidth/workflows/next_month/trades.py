"""What turns the user's positions into each strategy's target: in weights, money and shares."""

import numpy as np
import polars as pl

from halfwidth.core.findings import Finding, some
from halfwidth.data.panel import Panel
from halfwidth.portfolio.costs.findings import MOST_MEASURED_PARTICIPATION
from halfwidth.portfolio.costs.rates import Costs
from halfwidth.workflows.next_month.account import UserAccount

TOPIC = "trades"
COSTS = ("trading_cost_money", "impact_cost_money", "borrow_cost_money", "cost_money")
_WEIGHTS = ("current", "target", "trade")
_COARSE = 0.05  # of the target's long and short positions together
_LEAST_ORDER = 0.005  # in money: what is less is a solver's rounding error


def trades_table(
    portfolios: pl.DataFrame,
    weights: pl.DataFrame,
    account: UserAccount,
    costs: Costs,
    panel: Panel,
) -> pl.DataFrame:
    """A row for each strategy and asset that is held or wanted. What is not wanted is sold."""
    keys = ["strategy", "month", "asset"]
    trades = (
        portfolios.select("strategy", "month")
        .join(account.held.select("asset", current="weight"), how="cross")
        .join(weights.select(*keys, target="weight"), on=keys, how="full", coalesce=True)
        .with_columns(pl.col("current", "target").fill_null(0.0))
        .with_columns(trade=pl.col("target") - pl.col("current"))
    )
    if account.capital is not None:
        trades = trades.with_columns((pl.col(_WEIGHTS) * account.capital).name.suffix("_money"))
        if account.prices is not None:
            trades = _with_shares(trades, account.held, account.prices, account.capital)
        trades = _with_costs(trades, costs, panel, account.capital)
    return trades.sort("strategy", "asset")


def _with_shares(
    trades: pl.DataFrame, held: pl.DataFrame, prices: pl.DataFrame, capital: float
) -> pl.DataFrame:
    """The nearest whole number to trade, but never past a target of zero or to its other side."""
    price, current, target = pl.col("price"), pl.col("current_shares"), pl.col("target")
    implied = pl.when(pl.col("current") == 0).then(0.0).otherwise(pl.col("current_money") / price)
    nearest = (pl.col("target_money") / price - current).round()
    closes = (target == 0) | ((current + nearest) * target < 0)
    trade = pl.when(closes).then(-current).when(pl.col("trade") == 0).then(0.0).otherwise(nearest)
    after = pl.col("target_shares")
    return (
        trades.join(prices, on="asset", how="left")
        .join(held.select("asset", current_shares="shares"), on="asset", how="left")
        .with_columns(_unsigned_zero(current.fill_null(implied.round())).alias("current_shares"))
        .with_columns(target_shares=current + trade, trade_shares=_unsigned_zero(trade))
        .with_columns(target_shares=pl.when(target == 0).then(0.0).otherwise(after))
        .with_columns(rounded=pl.when(after == 0).then(0.0).otherwise(after * price / capital))
    )


def _unsigned_zero(number: pl.Expr) -> pl.Expr:
    return pl.when(number == 0).then(0.0).otherwise(number)


def _with_costs(trades: pl.DataFrame, costs: Costs, panel: Panel, capital: float) -> pl.DataFrame:
    """The ledger's charges, asset by asset."""
    known = pl.Series(panel.assets, dtype=pl.String)
    codes = trades["asset"].replace_strict(known, range(len(known)), default=len(known))
    rates = costs.at(panel.last_month + 1, codes.cast(pl.Int64).to_numpy())
    size, is_foreign = pl.col("trade").abs(), pl.col("is_foreign")
    # The ledger takes the assets that the data lacks for one trade.
    moved = pl.when(is_foreign).then(size.sum().over("strategy", is_foreign)).otherwise(size)
    volume = pl.Series(np.where(np.isinf(rates.volume), np.nan, rates.volume), nan_to_null=True)
    return (
        trades.with_columns(is_foreign=codes == len(known))
        .with_columns(
            trading_cost_money=capital * size * pl.Series(rates.trade),
            impact_cost_money=capital * size * moved.sqrt() * pl.Series(rates.impact),
            borrow_cost_money=capital
            * pl.col("target").clip(None, 0).abs()
            * pl.Series(rates.borrow),
        )
        .with_columns(
            cost_money=pl.sum_horizontal(COSTS[:-1]),
            participation=pl.when(~is_foreign).then(size / volume),
        )
        .drop("is_foreign")
    )


def with_totals(portfolios: pl.DataFrame, trades: pl.DataFrame, capital: float) -> pl.DataFrame:
    """Each strategy's totals. Where there are shares, the orders are those in whole shares."""
    order, final, further = pl.col("trade_money"), pl.col("target"), {}
    if "rounded" in trades:
        order = (pl.col("trade_shares") * pl.col("price")).fill_null(order)
        final = pl.col("rounded").fill_null(final)
        further = {"rounding": (final - pl.col("target")).abs().sum()}
    totals = trades.group_by("strategy").agg(
        orders=(order.abs() >= _LEAST_ORDER).sum().cast(pl.Int64),
        bought_money=order.clip(0).sum(),
        sold_money=order.clip(None, 0).abs().sum(),
        cash_money=capital * (1 - final.sum()) - pl.sum("cost_money"),
        **further,
        **{name: pl.sum(name) for name in COSTS},
        participation=pl.max("participation"),
    )
    sums = pl.col(name for name in totals.columns if name not in ("strategy", "participation"))
    return (  # a strategy that stays in cash has no trades
        portfolios.with_columns(capital=pl.lit(float(capital)))
        .join(totals, on="strategy", how="left", maintain_order="left")
        .with_columns(pl.col("cash_money").fill_null(capital))
        .with_columns(sums.fill_null(0))
    )


def trade_findings(portfolios: pl.DataFrame, trades: pl.DataFrame) -> list[Finding]:
    """Of tables in money; ``portfolios`` has its totals."""
    messages = []
    large = portfolios.filter(pl.col("participation") > MOST_MEASURED_PARTICIPATION)
    if len(large):
        most = trades.sort("participation", descending=True, nulls_last=True).row(0, named=True)
        messages.append(
            f"{some(large['strategy'].to_list())}: some of next month's trades are over "
            f"{MOST_MEASURED_PARTICIPATION:.0%} of their asset's daily volume, up to "
            f"{most['participation']:,.0%} for {most['asset']}. They may not be possible, and "
            "their cost is an extrapolation."
        )
    if "rounded" in trades:
        if unpriced := trades.filter(pl.col("trade_shares").is_null())["asset"].unique().to_list():
            messages.append(
                f"There is no price for {len(unpriced):,} of the assets to trade, so their trades "
                f"are in money alone: {some(sorted(unpriced))}. Give them in --prices."
            )
        gross = pl.col("long_exposure") + pl.col("short_exposure")
        coarse = portfolios.filter(pl.col("rounding") > _COARSE * gross)
        if names := coarse["strategy"].to_list():
            messages.append(
                f"{some(names)}: whole shares miss the target weights by over {_COARSE:.0%} of "
                "their size. The capital is small for so many positions."
            )
    return [Finding("warning", TOPIC, message) for message in messages]
