"""Which of a file's columns give each cost, and how a provider's units become ours."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from halfwidth.core.errors import InputError, did_you_mean
from halfwidth.core.findings import Finding, some
from halfwidth.data.cost_columns import COST_KEYS
from halfwidth.data.panel import TRADING_DAYS

_MEANINGS = {"volume": "a month's total, in money", "volatility": "the s.d. of daily returns"}


@dataclass(frozen=True)
class CostSource:
    column: str
    factor: int = 1
    price: str | None = None  # which turns shares into money. Its sign only marks a midpoint
    missing: float | None = None  # the provider's code for a gap

    @property
    def columns(self) -> list[str]:
        return list(filter(None, (self.column, self.price)))

    def values(self) -> pl.Expr:
        amount = pl.when(pl.col(self.column).ne_missing(self.missing)).then(pl.col(self.column))
        return amount * self.factor * (pl.col(self.price).abs() if self.price else 1)

    def __str__(self) -> str:
        terms = (self.column, self.factor != 1 and self.factor, self.price and f"|{self.price}|")
        return " × ".join(str(term) for term in terms if term)


# By layout and field. A row takes the first that it has.
_OWN: Mapping[tuple[str, str], Sequence[CostSource]] = {
    ("crsp", "volume"): (
        CostSource("mthprcvol"),
        CostSource("mthvol", price="mthprc"),
        CostSource("vol", 100, "prc", missing=-99),
    ),
    ("jkp", "volume"): (CostSource("dolvol"), CostSource("dolvol_126d", TRADING_DAYS)),
    ("jkp", "volatility"): (CostSource("rvol_21d"), CostSource("rvol_252d")),
    ("panel", "volume"): (CostSource("dollar_volume"), CostSource("volume")),
}
# Volumes that are not a month's total in money, by layout and column.
_OTHER_UNITS = {
    ("crsp", "mthvol"): "counts shares",
    ("crsp", "vol"): "counts hundreds of shares",
    ("jkp", "tvol"): "counts shares",
    ("jkp", "dolvol_126d"): "is a daily mean",
    ("gkx", "dolvol"): "is a logarithm",
    ("osap", "dolvol"): "is a logarithm",
}


class NoCostColumnError(InputError):
    """Keeps its parts, so that the message can be made again for two files."""

    def __str__(self) -> str:
        field, name, label, columns = self.args
        return (
            f"{COST_KEYS[field]}: {label} has no column {name!r}.{did_you_mean(name, columns)} "
            f"Name one of {some(columns, 20)}."
        )


def offers(layout: str, columns: Collection[str], field: str, name: str | None) -> bool:
    """Whether a file has the named column; or without a name, the layout's own."""
    return bool(_own(layout, columns, field)) if name is None else name in columns


def find_sources(
    layout: str, label: str, columns: Collection[str], field: str, name: str | None
) -> tuple[list[CostSource], list[Finding]]:
    """There are none where no column is named and the file lacks the layout's own."""
    own, key = _own(layout, columns, field), COST_KEYS[field]
    if name is None and layout == "panel":
        own = own[:1]  # two columns that only have likely names may differ in their units
        if own == [CostSource("volume")]:
            message = (
                f"{key}: the column 'volume' is taken as {_MEANINGS[field]}. If it counts shares, "
                "multiply it by the price; if it is money, name it in this key."
            )
            return own, [Finding("warning", "costs", message)]
    if name is None:
        return own, source_note(field, ", or else ".join(map(str, own))) if own else []
    if name not in columns:
        raise NoCostColumnError(field, name, label, list(columns))
    if field != "volume" or (layout, name) not in _OTHER_UNITS:
        return [CostSource(name)], []
    fact = f"in layout {layout}, {name!r} {_OTHER_UNITS[layout, name]}"
    if not own:
        raise InputError(f"{key}: {fact}, and is not {_MEANINGS[field]}. {_remedy(layout)}")
    own = [source for source in own if source.column == name] or own
    return own, source_note(field, ", or else ".join(map(str, own)), fact)


def source_note(field: str, source: str, because: str | None = None) -> list[Finding]:
    reason = f"{because}, so " if because else ""
    message = f"{COST_KEYS[field]}: {reason}{source} is used as {_MEANINGS[field]}."
    return [Finding("note", "costs", message)]


def no_volume(layout: str) -> InputError:
    return InputError(
        f"{COST_KEYS['volume']}: market impact needs each asset's volume, and the data has none "
        f"that layout {layout} knows. {_remedy(layout)}"
    )


def _own(layout: str, columns: Collection[str], field: str) -> list[CostSource]:
    usual = _OWN.get((layout, field), ())
    return [source for source in usual if all(name in columns for name in source.columns)]


def _remedy(layout: str) -> str:
    if layout == "french":
        return "Remove costs.impact, or use data on single stocks."
    ways = {
        "prices": "Download the prices with their Volume",
        "gkx": "Give a CRSP file with volumes in data.returns_from, and leave this key out",
    }
    ways["osap"] = ways["gkx"]
    usual = ", or ".join(" and ".join(each.columns) for each in _OWN.get((layout, "volume"), ()))
    return f"{ways.get(layout, f'Add {usual}')}; or name a column of {_MEANINGS['volume']}."
