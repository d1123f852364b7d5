"""The user's own account before the trades: its positions as weights, its capital and prices."""

import math
from dataclasses import dataclass
from typing import Any, get_args

import polars as pl

from halfwidth.config.backtest import BacktestConfig
from halfwidth.core.errors import InputError
from halfwidth.core.findings import Finding, some
from halfwidth.core.months import month_label
from halfwidth.data.holdings import TOTAL, Measure, read_holdings, without_cash
from halfwidth.data.panel import Panel
from halfwidth.data.trade_prices import Prices, first_prices, kept_prices, read_prices

TOPIC = "holdings"
_AGREEMENT = 0.01  # of the capital: about a day's move
_MOST_LEVERAGE = 20


@dataclass(frozen=True)
class AccountOptions:
    """The flags of ``halfwidth forecast`` that go with the holdings."""

    capital: float | None = None
    prices: Any = None  # a path or a frame
    price_column: str | None = None  # of ``prices``; without that, one of data.keep
    holdings_in: Measure | None = None

    def __post_init__(self) -> None:
        if self.capital is not None and not 0 < self.capital < math.inf:
            raise InputError(f"--capital must be an amount above 0, not {self.capital:g}.")
        if self.holdings_in not in (None, *get_args(Measure)):
            raise InputError(f"--holdings-in is weight, shares or money, not {self.holdings_in!r}.")

    @property
    def has_prices(self) -> bool:
        return self.prices is not None or self.price_column is not None


@dataclass(frozen=True)
class UserAccount:
    held: pl.DataFrame  # asset, weight and, where the user gave them, shares
    capital: float | None  # the positions and the cash together
    prices: pl.DataFrame | None  # asset and price

    @property
    def weights(self) -> dict[str, float]:
        return dict(self.held.select("asset", "weight").iter_rows())


def read_positions(
    holdings: Any, options: AccountOptions, config: BacktestConfig, findings: list[Finding]
) -> pl.DataFrame | None:
    """What can be read and refused before the data is loaded. None where no trades are wanted."""
    has_capital = options.capital is not None or config.costs.impact is not None
    if holdings is not None:
        reading = config.data.reading
        positions = read_holdings(holdings, reading, findings, options.holdings_in, has_capital)
    elif options.holdings_in is not None:
        raise InputError("--holdings-in says how to read --holdings, which is not given.")
    elif options.capital is not None or options.has_prices:
        positions = pl.DataFrame(schema={"asset": pl.String, "weight": pl.Float64})
        findings.append(Finding("note", TOPIC, "Without --holdings, the trades start from cash."))
    else:
        return None
    if options.has_prices and not has_capital and "weight" in positions:
        raise InputError(
            "Prices give shares only of a known capital. Give --capital, or holdings in money or "
            "shares."
        )
    return positions


def value_account(
    positions: pl.DataFrame,
    options: AccountOptions,
    config: BacktestConfig,
    panel: Panel,
    findings: list[Finding],
) -> UserAccount:
    """``positions`` come from ``read_positions``."""
    held = without_cash(positions, panel.assets, findings)
    prices = _prices(held, options, config, panel, findings)
    configured = None if config.costs.impact is None else config.costs.impact.capital
    findings += _departed(held, panel)
    findings += [] if prices is None else _uncounted(held)
    if "weight" in held:
        if options.capital is None and configured is not None:
            message = f"The capital is costs.impact.capital, {configured:,.0f}. --capital sets it."
            findings.append(Finding("note", TOPIC, message))
        return UserAccount(
            held.select("asset", "weight", shares=pl.lit(None, pl.Float64)),
            options.capital or configured,
            prices,
        )

    unknown = held.filter(~pl.col("asset").is_in(panel.assets.tolist()))["asset"]
    if totals := unknown.filter(unknown.str.contains(TOTAL)).to_list():
        raise InputError(f"--holdings: {totals[0]!r} would count twice in the capital. Remove it.")
    lines = _with_amounts(positions.join(held, on="asset", how="anti")).select(
        pl.coalesce("money", pl.col("shares") * pl.col("price").replace(0, None).fill_null(1.0))
    )
    if lines.to_series().has_nulls():
        raise InputError("--holdings: give all the rows of cash as money, or all as shares.")
    cash = float(lines.to_series().sum()) if len(lines) else None
    held = _valued(_with_amounts(held), prices)
    capital = _capital(held["money"], cash, options.capital, configured, findings)
    return UserAccount(
        held.select("asset", weight=pl.col("money") / capital, shares="shares"), capital, prices
    )


def _with_amounts(rows: pl.DataFrame) -> pl.DataFrame:
    absent = [name for name in ("shares", "money", "price") if name not in rows]
    return rows.with_columns(pl.lit(None, pl.Float64).alias(name) for name in absent)


def _prices(
    held: pl.DataFrame,
    options: AccountOptions,
    config: BacktestConfig,
    panel: Panel,
    findings: list[Finding],
) -> pl.DataFrame | None:
    """The likeliest to be today's come first."""
    month, column, sources = panel.last_month + 1, options.price_column, []
    if options.prices is not None:
        sources.append(read_prices(options.prices, config.data.reading, column, month, findings))
    if "price" in held:
        sources.append(Prices.of("The holdings' price column", held, findings))
    if "shares" in held and "money" in held:
        implied = held.filter(pl.col("money") != 0).with_columns(
            price=pl.col("money") / pl.col("shares")
        )
        sources.append(Prices.of("The holdings' money over their shares", implied, findings))
    if options.prices is None and column is not None:
        sources.append(kept_prices(config.data, panel, column, month, findings))
    return first_prices(sources, findings) if sources else None


def _valued(held: pl.DataFrame, prices: pl.DataFrame | None) -> pl.DataFrame:
    """Shares at the price at which they would trade, so that selling them all leaves nothing."""
    if prices is not None:
        held = held.drop("price").join(prices, on="asset", how="left", maintain_order="left")
    none_held = pl.when(pl.col("shares") == 0).then(0.0)
    held = held.with_columns(
        money=pl.coalesce(pl.col("shares") * pl.col("price"), "money", none_held)
    )
    if unpriced := held.filter(pl.col("money").is_null())["asset"].to_list():
        raise InputError(
            f"--holdings: the shares of {some(unpriced)} have no price above zero, so their value "
            "is unknown. Give --prices or a price column, or their value in a money column: 0 if "
            "they are worthless."
        )
    return held


def _capital(
    money: pl.Series,
    cash: float | None,
    given: float | None,
    configured: float | None,
    findings: list[Finding],
) -> float:
    """The flag; else what holdings with cash add up to; else the config's; else the positions."""
    net, gross = float(money.sum()), float(money.abs().sum())
    if cash is not None:
        worth = f"The holdings are worth {net + cash:,.0f}, with cash of {cash:,.0f}"
        capital = given or net + cash
        if capital > 0 and abs(net + cash - capital) > _AGREEMENT * capital:
            raise InputError(
                f"{worth}, but --capital is {capital:,.0f}. Leave it out. To pay money in or take "
                "it out, change the row of cash."
            )
        message = f"{worth}. The capital is {capital:,.0f}"
        if configured is not None and abs(configured - capital) > _AGREEMENT * capital:
            message += f", and not the {configured:,.0f} of costs.impact.capital"
        finding = Finding("note", TOPIC, f"{message}.")
    elif capital := given or configured or 0.0:
        key = "--capital" if given else "costs.impact.capital"
        message = (
            f"The holdings have no row of cash. They are worth {net:,.0f} and {key} is "
            f"{capital:,.0f}, so the cash is taken to be {capital - net:z,.0f}. If it is not, add "
            "a row named Cash."
        )
        agrees = abs(capital - net) <= _AGREEMENT * capital
        finding = Finding("note" if agrees else "warning", TOPIC, message)
    elif (money < 0).any():
        raise InputError(
            "--holdings: with short positions, the capital is not their sum. Add a row named Cash "
            "that includes the proceeds of the short sales, or give --capital."
        )
    else:
        capital = net
        message = (
            f"The holdings have no row of cash, so the capital is taken to be their value, "
            f"{net:,.0f}. If you hold cash too, add a row named Cash, or give --capital."
        )
        finding = Finding("warning", TOPIC, message)
    if capital <= 0 or gross > _MOST_LEVERAGE * capital:
        raise InputError(
            f"--holdings: positions of {gross:,.0f}, long and short, cannot rest on a capital of "
            f"{capital:,.0f}. Check the cash, the prices and --capital."
        )
    findings.append(finding)
    return capital


def _uncounted(held: pl.DataFrame) -> list[Finding]:
    names = _with_amounts(held).filter(pl.col("shares").is_null())["asset"].to_list()
    message = (
        f"The shares that you hold of {some(names, 5)} are worked out from their value, to the "
        "nearest whole one. Check them before you sell, or give the holdings in shares."
    )
    return [Finding("warning", TOPIC, message)] if names else []


def _departed(held: pl.DataFrame, panel: Panel) -> list[Finding]:
    month = panel.last_month + 1
    listed = panel.assets[panel.asset[panel.rows(range(month, month + 1))]]
    is_held = pl.any_horizontal(pl.exclude("asset", "price") != 0)
    gone = (set(held.filter(is_held)["asset"]) & set(panel.assets.tolist())) - set(listed.tolist())
    message = (
        f"The data has no forecast in {month_label(month)} for the holdings {some(sorted(gone))}, "
        "which have left it or fail its screens. They count as sold. Check that they still trade."
    )
    return [Finding("warning", TOPIC, message)] if gone else []
