"""The cost columns of layout ``prices``, whose rows may be days."""

from collections.abc import Collection

import polars as pl

from halfwidth.core.errors import InputError
from halfwidth.core.findings import Finding
from halfwidth.data.cost_columns import COST_KEYS, CostColumns
from halfwidth.data.layouts.cost_sources import NoCostColumnError, source_note
from halfwidth.data.layouts.price_columns import Quotes

_TRADED = "price × volume"
_MONEY = "money traded"  # in the month, as against ``dollar_volume``, which may be a daily mean


def named_columns(quotes: Quotes, asked: CostColumns) -> dict[str, str]:
    """By field, the file's own column that the config names. A count of shares is no such."""
    own = quotes.fields
    found = {field: own[name] for field, name in asked.items() if name and name in own}
    for field, column in found.items():
        if column in (quotes.price, quotes.traded_at):
            raise InputError(f"{COST_KEYS[field]}: {column!r} is the price. Name another column.")
    if found.get("volume") == quotes.volume:
        found.pop("volume", None)
    return found


def monthly_costs(columns: Collection[str], daily: bool) -> dict[str, pl.Expr]:
    """How each cost column among the quotes' becomes the month's."""
    costs = {name: pl.col(name).drop_nulls().last() for name in COST_KEYS if name in columns}
    for name, column in {"volume": "volume", _MONEY: "dollars"}.items():
        if column in columns:
            amount = pl.col(column)
            # A day whose volume is missing counts as the month's others do.
            total = amount.mean() * pl.len() if daily else amount.last()
            # A negative amount is refused later, and must not hide in a total.
            costs[name] = pl.when(amount.min() < 0).then(amount.min()).otherwise(total)
    return costs


def with_costs(
    months: pl.DataFrame, asked: CostColumns, fields: list[str], label: str, daily: bool
) -> tuple[pl.DataFrame, list[Finding]]:
    """What the layout makes stands in wherever no column of the file was read."""
    made = [name for name in ("dollar_volume", "daily_vol") if name in months]
    summed, findings = ", summed over the month's days," * daily, []
    for field, name in asked.items():
        if field in months:
            findings += source_note(field, f"{name}{summed}") if field == "volume" and daily else []
        elif field == "volume" and _MONEY in months and name in (None, "dollar_volume", *fields):
            unit = "is a daily mean" if name == "dollar_volume" else "counts shares"
            is_other = name is not None and (daily or name != "dollar_volume")
            because = f"in layout prices, {name!r} {unit}" if is_other else None
            months = months.with_columns(volume=_MONEY)
            findings += source_note(field, _TRADED + summed, because)
        elif field == "volatility" and "daily_vol" in made and name in (None, "daily_vol"):
            months = months.with_columns(volatility="daily_vol")
            findings += source_note(field, "daily_vol")
        elif name is not None:
            raise NoCostColumnError(field, name, label, [*fields, *made])
    return months.drop(_MONEY, strict=False), findings
