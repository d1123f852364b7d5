"""Making every price an adjusted one, from what the files say of splits and dividends.

A plain close may be adjusted already, as yfinance's is, and one named as adjusted may not be.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from halfwidth.core.arrays import Bools, Floats
from halfwidth.core.errors import InputError
from halfwidth.core.findings import Finding, Level, some
from halfwidth.data.layouts.action_columns import ACTIONS
from halfwidth.data.layouts.action_evidence import SMALLEST_SPLIT, Evidence

_KEYS = ["asset", "date"]
_LARGEST_YIELD = 0.25  # a larger dividend must show in the price, or it is in another unit


@dataclass(frozen=True)
class Adjustment:
    given: str | None  # the key adjusted_for
    key: str  # where that is in the config
    is_chosen: bool  # whether the config names the column of prices
    is_yfinance: bool  # whose lone Close allows for the actions beside it
    findings: list[Finding] = field(default_factory=list)

    def apply(self, quotes: pl.DataFrame, actions: pl.DataFrame) -> pl.DataFrame:
        """Forwards in time, so that no price depends on a later action."""
        states = quotes.group_by("asset").agg(
            some=pl.col("is_adjusted").any(), all=pl.col("is_adjusted").all()
        )
        self._report_plain(states)
        mixed = states.filter(pl.col("some") & ~pl.col("all"))["asset"]
        quotes = _for_assets(quotes, mixed, _across_gaps)
        if len(plain := states.filter(~pl.col("some"))["asset"]):
            actions = actions.filter(pl.col("asset").is_in(plain.implode()))
        elif not self.given and not _shows_a_split(quotes, actions):
            actions = actions.clear()
        if actions.is_empty() and self.given in ("nothing", "splits"):
            raise InputError(
                f"{self.key}: the prices are not fully adjusted, and no column gives splits or "
                "dividends. Add columns of those names, or download adjusted prices."
            )
        quotes = _for_assets(
            quotes,
            actions["asset"].unique(),
            lambda rows: self._adjusted(_with_actions(rows, actions)).select(rows.columns),
        )
        return quotes.drop("is_adjusted", "close", strict=False)

    def _adjusted(self, rows: pl.DataFrame) -> pl.DataFrame:
        move = _moves(rows)
        split, dividend = rows["split"].to_numpy(), rows["dividend"].to_numpy()
        is_plain = not rows["is_adjusted"].any()
        applied, is_raw = self._splits(rows, split, move, is_plain)
        paid = dividend != 0
        in_factor = is_raw and (np.abs(applied[paid]) > 0.3 * dividend[paid]).sum() > paid.sum() / 2
        added = dividend * (
            not in_factor and self._dividends(rows, move + applied, is_raw, is_plain)
        )

        counts = {"splits": np.abs(applied) >= SMALLEST_SPLIT, "dividends": added != 0}
        counts["smaller steps of its factor"] = (applied != 0) & ~counts["splits"]
        if done := [f"{each.sum():,} {name}" for name, each in counts.items() if each.any()]:
            self._say("note", f"The prices are adjusted here for the file's {', '.join(done)}.")
        total = pl.col("total").cum_sum().over("asset")
        return rows.with_columns(total=applied + added).with_columns(
            pl.col("price") * total.exp(),
            *([pl.col("is_as_traded") | is_raw] if "is_as_traded" in rows else []),
        )

    def _splits(
        self, rows: pl.DataFrame, split: Floats, move: Floats, is_plain: bool
    ) -> tuple[Floats, bool]:
        """What to add to each move, and whether the prices are throughout as they traded."""
        # Some providers give new shares for an old one, and others the inverse.
        ways = {sign: Evidence.of(sign * split, move) for sign in (1, -1)}
        sign = max(ways, key=lambda sign: (ways[sign].votes[0], ways[sign].fall))
        evidence, split = ways[sign], sign * split
        shown, absent = evidence.votes
        if self.given:
            is_raw = self.given == "nothing"
            applied = split * is_raw
            if is_raw and not split.any():
                self._say("warning", f"{self.key} is nothing, and no column gives splits.")
        else:
            is_raw = shown > 9 * absent or (not absent and evidence.falls_by(1))
            applied = split * (~evidence.absent if is_raw else evidence.shown)
            if shown and not is_raw:
                fact = f"{absent:,} splits are in the prices already and {shown:,} were not"
                self._ask("warning", f"{fact}: {_name(rows, evidence.shown)}. Those are applied.")
            elif is_plain and split.any() and not (is_raw or absent or evidence.falls_by(0)):
                self._doubt(int(np.count_nonzero(split)), "splits", evidence)
        jumps = (np.abs(split) > 2 * SMALLEST_SPLIT) & (
            np.abs(move + applied) > 0.7 * np.abs(split)
        )
        if jumps.any():
            fact = f"At {jumps.sum():,} splits the price jumps by about the split's ratio"
            self._say(
                "warning", f"{fact}, so those returns are likely false: {_name(rows, jumps)}."
            )
        return applied, is_raw

    def _dividends(self, rows: pl.DataFrame, move: Floats, is_raw: bool, is_plain: bool) -> Bools:
        """Which to add."""
        dividend = rows["dividend"].to_numpy()
        evidence, none = Evidence.of(dividend, move), np.zeros(len(rows), bool)
        if self.given == "splits" and not dividend.any():
            self._say("warning", f"{self.key} is splits, and no column gives dividends.")
        if self.given == "splits_and_dividends" or not dividend.any():
            return none
        are_due = bool(self.given) or evidence.falls_by(1) or (is_raw and not evidence.falls_by(0))
        odd = (dividend > np.log1p(_LARGEST_YIELD)) & ~evidence.shown
        # Adjusted prices pass over a large dividend, but hardly over many.
        if is_plain and not are_due and odd.sum() < max(np.count_nonzero(dividend) / 2, 3):
            odd &= ~evidence.absent
        if odd.any() and (are_due or is_plain):
            self._say(
                "warning",
                f"{odd.sum():,} dividends are over a quarter of the price, which did not fall by "
                f"them, and are not added: {_name(rows, odd)}. Check their unit.",
            )
        if not self.given and are_due and evidence.is_mixed:
            self._ask("warning", "The dividends are added, though the prices fall by only some.")
        elif not are_due and evidence.shown.any():
            fact = f"The price fell by {evidence.votes[0]:,} large dividends, which alone are added"
            self._ask("warning", f"{fact}: {_name(rows, evidence.shown)}.")
        elif not are_due and is_plain and not evidence.falls_by(0):
            self._doubt(int(np.count_nonzero(dividend)), "dividends", evidence)
        return ~odd if are_due else evidence.shown

    def _doubt(self, count: int, name: str, evidence: Evidence) -> None:
        is_usual = self.is_yfinance and evidence.fall < 3 * evidence.error
        self._ask(
            "note" if is_usual else "warning",
            f"The file gives {count:,} {name}, and the prices do not show whether they allow for "
            "them. They are taken to.",
        )

    def _report_plain(self, states: pl.DataFrame) -> None:
        names = states.filter(~pl.col("all"))["asset"].sort().to_list()
        if names and states["some"].any():
            self._say(
                "warning",
                f"{len(names):,} assets lack an adjusted price on some or all dates, and their "
                f"plain close is used there: {some(names)}. Their returns may miss splits and "
                "dividends.",
            )
        elif names and not (self.is_chosen or self.given):
            self._say(
                "note",
                "Prices not named as adjusted are taken to be adjusted for splits and dividends, "
                "as yfinance's and Stooq's are, unless the file's own splits or dividends show "
                "otherwise. If they are not, the returns are wrong.",
            )

    def _ask(self, level: Level, fact: str) -> None:
        self._say(level, f"{fact} Set {self.key} to nothing, splits or splits_and_dividends.")

    def _say(self, level: Level, message: str) -> None:
        self.findings.append(Finding(level, "returns", message))


def _moves(rows: pl.DataFrame) -> Floats:
    return rows.select(pl.col("price").log().diff().over("asset")).to_series().to_numpy()


def _shows_a_split(quotes: pl.DataFrame, actions: pl.DataFrame) -> bool:
    """A quick look at prices that are named as adjusted, and nearly always are."""
    assets = actions.filter(pl.col("split").abs() > SMALLEST_SPLIT)["asset"].unique()
    rows = quotes.select(*_KEYS, "price").filter(pl.col("asset").is_in(assets.implode()))
    rows = _with_actions(rows.sort(_KEYS), actions)
    split, move = rows["split"].to_numpy(), _moves(rows)
    return any(Evidence.of(sign * split, move).shown.any() for sign in (1, -1))


def _name(rows: pl.DataFrame, marked: Bools) -> str:
    return some([f"{asset} on {date}" for asset, date in rows.filter(marked)[_KEYS].rows()], 5)


def _for_assets(
    quotes: pl.DataFrame, assets: pl.Series, change: Callable[[pl.DataFrame], pl.DataFrame]
) -> pl.DataFrame:
    chosen = pl.col("asset").is_in(assets.implode())
    if assets.is_empty() or (own := quotes.filter(chosen)).is_empty():
        return quotes
    return pl.concat([quotes.filter(~chosen), change(own.sort(_KEYS))])


def _across_gaps(rows: pl.DataFrame) -> pl.DataFrame:
    """Where an adjusted price is missing, the close at the asset's last known adjustment."""
    close = pl.col("close") if "close" in rows else pl.lit(None, pl.Float64)
    known = pl.when(pl.col("is_adjusted") & (close > 0)).then(pl.col("price") / close)
    factor = known.forward_fill().backward_fill().over("asset").fill_null(1.0)
    price = pl.when("is_adjusted").then("price").otherwise(pl.col("price") * factor)
    return rows.with_columns(price=price)


def _with_actions(rows: pl.DataFrame, actions: pl.DataFrame) -> pl.DataFrame:
    """Both as logarithms. An action on a day without a price counts at the next price."""
    days = rows.select(*_KEYS, priced="date")
    placed = actions.join_asof(
        days, on="date", by="asset", strategy="forward", check_sortedness=False
    )
    totals = placed.group_by("asset", date="priced").agg(pl.col(ACTIONS).sum())
    rows = rows.join(totals, on=_KEYS, how="left", maintain_order="left")
    traded = pl.coalesce("close", "price") if "close" in rows else pl.col("price")
    return rows.with_columns(
        pl.col("split").fill_null(0.0),
        (pl.col("dividend") / traded).log1p().fill_nan(0.0).fill_null(0.0),
    )
