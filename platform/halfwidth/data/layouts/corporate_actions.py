"""Making every price an adjusted one, from what the files say of splits and dividends.

A plain close may be adjusted already, as yfinance's is. Its moves on the actions' dates tell.
"""

from collections.abc import Callable

import numpy as np
import polars as pl

from halfwidth.config.reading import ReadingConfig
from halfwidth.errors import InputError
from halfwidth.findings import Finding, some

ACTIONS = ("dividend", "split")
_KEYS = ["asset", "date"]
_CLEAR = 3.0  # standard errors
_LARGE_SPLIT = 0.35  # in logarithms; three for two is 0.41
_MOVE = (pl.col("price") / pl.col("price").shift().over("asset")).log()


def actions_among(frame: pl.DataFrame) -> pl.DataFrame:
    """``dividend``, and ``split`` as a logarithm, for the assets and dates that have either."""
    numbers = {
        name: _number(name) if name in frame else pl.lit(None, pl.Float64) for name in ACTIONS
    }
    rows = frame if set(ACTIONS) & set(frame.columns) else frame.clear()
    rows = rows.with_columns(**numbers).select(*_KEYS, *ACTIONS).sort(_KEYS)
    ratio = pl.when(pl.col("split") > 0).then(pl.col("split").log())
    before = ratio.forward_fill().shift().over("asset")
    # A running factor keeps its value from one row to the next, and a split's ratio does not.
    is_running = bool(rows.select((ratio == before).filter(ratio != 0).mean() > 0.5).item())
    split = ratio - before if is_running else ratio
    rows = rows.with_columns(split=split, is_running=is_running).fill_null(0.0)
    return rows.filter((pl.col("dividend") != 0) | (pl.col("split") != 0)).unique().sort(_KEYS)


def adjust(
    quotes: pl.DataFrame, actions: pl.DataFrame, reading: ReadingConfig, key: str
) -> tuple[pl.DataFrame, list[Finding]]:
    """Forwards in time, so that no price depends on a later action."""
    states = quotes.group_by("asset").agg(
        some=pl.col("is_adjusted").any(), all=pl.col("is_adjusted").all()
    )
    mixed = states.filter(pl.col("some") & ~pl.col("all"))["asset"]
    plain = states.filter(~pl.col("some"))["asset"]
    findings = _report_plain(states, reading) if len(plain) or len(mixed) else []
    quotes = _for_assets(quotes, mixed, _across_gaps)
    actions = actions.filter(pl.col("asset").is_in(plain.implode()))
    if actions.is_empty() and len(plain) and reading.adjusted_for in ("nothing", "splits"):
        raise InputError(
            f"{key}.adjusted_for: the prices are not fully adjusted, and no column gives splits or "
            "dividends. Add columns of those names, or download adjusted prices."
        )

    def apply(rows: pl.DataFrame) -> pl.DataFrame:
        return _apply(_with_actions(rows, actions), reading, key, findings).select(rows.columns)

    quotes = _for_assets(quotes, actions["asset"].unique(), apply)
    return quotes.drop("is_adjusted", "close", strict=False), findings


def _number(name: str) -> pl.Expr:
    """A split may be written 2:1 or 2/1."""
    text = pl.col(name).str.replace(",", ".").str.strip_chars("$ ")
    parts = text.str.replace(r" ?(?::|for) ?", "/").str.split_exact("/", 1)
    top, bottom = (parts.struct[at].cast(pl.Float64, strict=False) for at in (0, 1))
    value = top / bottom.fill_null(1.0)
    return pl.when(value.is_finite()).then(value)


def _for_assets(
    quotes: pl.DataFrame, assets: pl.Series, change: Callable[[pl.DataFrame], pl.DataFrame]
) -> pl.DataFrame:
    if assets.is_empty():
        return quotes
    chosen = pl.col("asset").is_in(assets.implode())
    return pl.concat([quotes.filter(~chosen), change(quotes.filter(chosen).sort(_KEYS))])


def _across_gaps(rows: pl.DataFrame) -> pl.DataFrame:
    """Where an adjusted price is missing, the close at the asset's last known adjustment."""
    close = pl.col("close") if "close" in rows else pl.lit(None, pl.Float64)
    known = pl.when(pl.col("is_adjusted") & (close > 0)).then(pl.col("price") / close)
    factor = known.forward_fill().backward_fill().over("asset").fill_null(1.0)
    price = pl.when("is_adjusted").then("price").otherwise(pl.col("price") * factor)
    return rows.with_columns(price=price)


def _report_plain(states: pl.DataFrame, reading: ReadingConfig) -> list[Finding]:
    if states["some"].any():
        names = states.filter(~pl.col("all"))["asset"].sort().to_list()
        message = (
            f"{len(names):,} assets lack an adjusted price on some or all dates, and their plain "
            f"close is used there: {some(names)}. Their returns may miss splits and dividends."
        )
        return [Finding("warning", "returns", message)]
    message = (
        "Prices not named as adjusted are taken to be adjusted for splits and dividends, as "
        "yfinance's and Stooq's are, unless the file's own splits or dividends show otherwise. If "
        "they are not, the returns are wrong."
    )
    is_vouched = reading.price_column or reading.adjusted_for
    return [] if is_vouched else [Finding("note", "returns", message)]


def _with_actions(rows: pl.DataFrame, actions: pl.DataFrame) -> pl.DataFrame:
    """An action on a day without a price counts at the next price."""
    days = rows.select(*_KEYS, priced="date")
    placed = actions.join_asof(
        days, on="date", by="asset", strategy="forward", check_sortedness=False
    )
    totals = placed.group_by("asset", date="priced").agg(pl.col(ACTIONS).sum())
    rows = rows.join(totals, on=_KEYS, how="left", maintain_order="left")
    return rows.with_columns(
        pl.col("split").fill_null(0.0),
        dividend=(pl.col("dividend").fill_null(0.0).clip(0) / pl.col("price")).log1p(),
        is_running=actions["is_running"].any(),
    )


def _apply(
    rows: pl.DataFrame, reading: ReadingConfig, key: str, findings: list[Finding]
) -> pl.DataFrame:
    given, move = reading.adjusted_for, rows.select(_MOVE).to_series()
    fall, is_clear = _fall_with(rows["split"], move)
    has_splits = given == "nothing" if given else is_clear and abs(fall) > 0.5
    # Some providers give new shares for an old one, and others the inverse.
    split = rows["split"] * (np.sign(fall) or 1.0) * has_splits
    paid, dividends_are_clear = _fall_with(rows["dividend"], move + split)
    is_in_factor = has_splits and rows["is_running"].any()  # a running factor may hold dividends
    if given:
        has_dividends = given != "splits_and_dividends"
    else:
        has_dividends = paid > 0.5 if dividends_are_clear else has_splits and not is_in_factor

    counts = {name: int((rows[name] != 0).sum()) for name in ACTIONS}
    applied = {"split": has_splits, "dividend": has_dividends}
    if done := [f"{counts[name]:,} {name}s" for name in ACTIONS if applied[name] and counts[name]]:
        message = f"The prices were not adjusted, and now are for the file's {' and '.join(done)}."
        findings.append(Finding("note", "returns", message))
    settled = {"split": is_clear, "dividend": dividends_are_clear or has_dividends}
    if not given and (open_ := [name for name in ACTIONS if counts[name] and not settled[name]]):
        message = (
            f"The file gives {' and '.join(f'{counts[name]:,} {name}s' for name in open_)}, and "
            "the prices do not show whether they allow for them. They are taken to. Set "
            f"{key}.adjusted_for to nothing, splits or splits_and_dividends."
        )
        findings.append(Finding("warning", "returns", message))
    findings += _unexplained_jumps(rows, move + split)
    total = (split + rows["dividend"] * has_dividends).alias("total")
    return rows.with_columns(total).with_columns(
        pl.col("price") * pl.col("total").cum_sum().over("asset").exp(),
        *([pl.col("is_as_traded") | has_dividends] if "is_as_traded" in rows else []),
    )


def _fall_with(action: pl.Series, move: pl.Series) -> tuple[float, bool]:
    """By what share of the actions the prices fall, and whether that is clearly 0 or else ±1."""
    known = move.is_not_null()
    sizes, moves = action.filter(known).to_numpy(), move.filter(known).to_numpy()
    if not sizes.any():
        return 0.0, True
    fall = -float(sizes @ moves / (sizes @ sizes))
    usual = 1.5 * np.median(np.abs(moves[sizes == 0])) if not sizes.all() else 0.1
    return fall, bool(max(abs(fall), 1 - abs(fall)) > _CLEAR * usual / np.linalg.norm(sizes))


def _unexplained_jumps(rows: pl.DataFrame, move: pl.Series) -> list[Finding]:
    size = rows["split"].abs()
    jumps = rows.filter((size > _LARGE_SPLIT) & (move.abs() > 0.7 * size))
    each = [f"{asset} on {date}" for asset, date in jumps.select(_KEYS).rows()]
    message = (
        f"At {len(each):,} splits the price still jumps by about the split's ratio, so those "
        f"returns are likely false: {some(each, 5)}. Give prices that are all adjusted alike."
    )
    return [Finding("warning", "returns", message)] if each else []
