"""What CRSP says of a stock's end, and of the months in which it could not be traded."""

import polars as pl

from halfwidth.core.errors import InputError
from halfwidth.core.findings import Finding
from halfwidth.data.observations import no_suspensions

PERFORMANCE_DELISTING_RETURN = -0.3
CIZ_COLUMNS = ("mthdelflg", "delactiontype", "delreasontype")
_ACTIONS = ("MER", "GEX", "GLI", "GDR")  # merged, exchanged, liquidated, dropped
# CIZ's reasons for what the legacy codes 520 to 584 stood for.
_FAILURES = (
    "BKPY", "CORQ", "DEEX", "DELQ", "DERE", "EQRQ", "FARG", "FING", "INSC", "INSF", "LP", "MTMK",
    "MVOT", "OFFRE", "SHLD",
)  # fmt: skip


def with_legacy_delisting(frame: pl.DataFrame, findings: list[Finding]) -> pl.DataFrame:
    """−30% stands in for the missing DLRET of a failed firm."""
    if "_dlret" not in frame:
        message = (
            "The CRSP file has no DLRET, so the last losses of delisted stocks are missing and "
            "returns are too high. Download DLRET and DLSTCD too."
        )
        findings.append(Finding("warning", "survivorship", message))
    code, given = (_column(frame, name, pl.Float64) for name in ("dlstcd", "dlret"))
    given = pl.when((given != 0) | (code >= 200)).then(given)  # some fill the other rows with 0
    failed = (code == 500) | code.is_between(520, 584)
    delisted = given.is_not_null() | (code >= 200)
    return _compound(frame, given, failed, delisted, ("DLRET", "DLSTCD"), findings)


def with_ciz_delisting(frame: pl.DataFrame, findings: list[Finding]) -> pl.DataFrame:
    """MthRet holds the delisting return, except where MthDelFlg is M or G."""
    if "_mthdelflg" not in frame:
        message = "The file has no MthDelFlg, so every delisting return is taken to be in MthRet."
        findings.append(Finding("note", "returns", message))
        return frame
    flag, action, reason = (_column(frame, n, pl.String).str.to_uppercase() for n in CIZ_COLUMNS)
    excluded = flag.is_in(["M", "G"])
    given = pl.when(excluded).then(_column(frame, "delret", pl.Float64))
    is_dropped = (action == "GDR") & (reason.is_null() | reason.is_in([*_FAILURES, "UNAV"]))
    failed = excluded & (is_dropped | (action.is_null() & reason.is_in(_FAILURES)))
    is_explained = given.is_not_null() | failed | action.is_in(_ACTIONS)
    unexplained = excluded & ~is_explained.fill_null(False)
    if count := frame.select(unexplained.sum()).item():
        message = (
            f"{count:,} stocks have MthDelFlg M or G, so MthRet lacks their delisting return, and "
            "the file does not say why they left. Those that failed lost more. Add DelRet, "
            "DelActionType and DelReasonType from CRSP's delisting file."
        )
        findings.append(Finding("warning", "survivorship", message))
    return _compound(frame, given, failed, flag != "N", ("DelRet", "DelReasonType"), findings)


def suspensions(frame: pl.DataFrame, halted: pl.Expr) -> pl.DataFrame:
    """After a halt, CRSP's next return runs from the last price: nobody could buy there."""
    delisted = pl.col("_delisted") if "_delisted" in frame else pl.lit(False)
    rows = frame.select("asset", "month", "return", halted=halted.fill_null(False) & ~delisted)
    rows = rows.filter(pl.col("halted").any().over("asset")).sort("asset", "month")
    if rows.is_empty():
        return no_suspensions()
    # A run is a halt's rows and the one after them.
    starts = ~pl.col("halted").shift().over("asset").fill_null(False)
    later = pl.col("return").slice(1)
    return (
        rows.group_by("asset", starts.cum_sum().alias("run"))
        .agg(
            pl.col("month").first(),
            resumes=pl.col("month").last(),
            move=pl.when(later.count() > 0).then((1 + later).product() - 1),
        )
        .drop_nulls("move")
        .select(no_suspensions().columns)
    )


def _column(frame: pl.DataFrame, name: str, dtype: type[pl.DataType]) -> pl.Expr:
    return pl.col(f"_{name}") if f"_{name}" in frame else pl.repeat(None, pl.len(), dtype=dtype)


def _compound(
    frame: pl.DataFrame,
    given: pl.Expr,
    failed: pl.Expr,
    delisted: pl.Expr,
    names: tuple[str, str],
    findings: list[Finding],
) -> pl.DataFrame:
    """(1 + the month's return)(1 + the delisting's) − 1, or whichever exists."""
    stocks = frame.with_columns(ends=delisted).group_by("asset").agg(pl.col("ends").sum(), pl.len())
    always = stocks.filter(pl.col("ends") > 2, pl.col("ends") > pl.col("len") / 2).sort("asset")
    if len(always):
        raise InputError(
            f"The CRSP file delists PERMNO {always['asset'][0]} in {always['ends'][0]} months. "
            "Join the delisting columns on PERMNO and the month, and not on PERMNO alone."
        )
    own, assumed = pl.col("return"), given.is_null() & failed
    last = pl.when(assumed).then(PERFORMANCE_DELISTING_RETURN).otherwise(given)
    counts = frame.select(given=given.is_not_null().sum(), assumed=assumed.sum()).row(0)
    message = (
        f"Delisting returns: {counts[0]:,} from {names[0]}, and {counts[1]:,} set to "
        f"{PERFORMANCE_DELISTING_RETURN:.0%} by their {names[1]}."
    )
    findings.append(Finding("note", "returns", message))
    return frame.with_columns(
        pl.coalesce((1 + own) * (1 + last) - 1, own, last).alias("return"),
        _delisted=delisted.fill_null(False),
    )
