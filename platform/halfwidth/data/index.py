"""``evaluation.index``: the excess return, in each test month, of the index to beat."""

from pathlib import Path

import numpy as np
import polars as pl

from halfwidth.config.backtest import BacktestConfig
from halfwidth.config.data import DataConfig
from halfwidth.config.evaluation import IndexWeights
from halfwidth.core.arrays import Bools, Floats
from halfwidth.core.errors import InputError, did_you_mean
from halfwidth.core.findings import Finding
from halfwidth.core.months import month_end, month_label
from halfwidth.core.names import normalise
from halfwidth.data.dataset import Dataset
from halfwidth.data.index_file import read_index_file
from halfwidth.data.panel import Panel
from halfwidth.data.returns import factor_by_month

TOPIC = "index"
_LEAST_MONTHS = 12  # for a correlation
_LEAST_VOLATILITY = 0.2  # as a share of that of the assets' mean return


def load_index(
    config: BacktestConfig, dataset: Dataset, months: range, findings: list[Finding]
) -> pl.DataFrame | None:
    """``month``, as a date, and ``return``, for those of ``months`` in which assets have one."""
    source, panel = config.evaluation.index, dataset.panel
    if source is None:
        return None
    months = range(months.start, min(months.stop, panel.last_month + 1))
    try:
        if isinstance(source, IndexWeights):
            returns = _weighted(source.weights, panel, months, config.data.missing_return, findings)
        elif isinstance(source, Path):
            returns = _from_file(source, config.data, dataset, months, findings)
        else:
            returns = _market(dataset, months, findings)
    except InputError as error:
        raise InputError(f"evaluation.index: {error}") from error
    return pl.DataFrame({"month": [month_end(month) for month in months], "return": returns})


def _market(dataset: Dataset, months: range, findings: list[Finding]) -> Floats:
    if "mkt" not in dataset.factors.columns:
        raise InputError(
            "market is the factors' market return, and data.factors gives none. Name a file with "
            "a Mkt-RF column there (`halfwidth fetch` downloads French's), or give the index as a "
            "file."
        )
    returns = factor_by_month(dataset.factors, "mkt", months)
    _require(np.isnan(returns), months, "the market in data.factors has no return", "Update it")
    findings += _shift_findings(dataset.factors, "mkt", "The market in data.factors", dataset.panel)
    return returns


def _from_file(
    path: Path, data: DataConfig, dataset: Dataset, months: range, findings: list[Finding]
) -> Floats:
    is_excess = data.returns == "excess"
    table = read_index_file(path, data.reading, is_excess, findings)
    returns = factor_by_month(table, "return", months)
    span = f"{month_label(table['month'][0])} to {month_label(table['month'][-1])}"
    _require(np.isnan(returns), months, f"{path} ({span}) has no return", "Add them")
    findings += _shift_findings(table, "return", str(path), dataset.panel)
    findings += _likeness_findings(returns, months, str(path), dataset.panel)
    how = "excess returns, as data.returns says"
    if not is_excess:
        rate = factor_by_month(dataset.factors, "rf", months)
        fact = "its returns are raw, as data.returns says, and there is no risk-free rate"
        remedy = "Give it in data.factors, set data.returns: excess if all returns are excess"
        _require(np.isnan(rate), months, fact, remedy)
        returns, how = returns - rate, "raw returns, as data.returns says, less the risk-free rate"
    message = (
        f"{path} is read as {how}. Over the test, the index's mean excess return is "
        f"{12 * returns.mean():.1%} a year."
    )
    findings.append(Finding("note", TOPIC, message))
    return returns


def _weighted(
    name: str, panel: Panel, months: range, missing_return: float, findings: list[Finding]
) -> Floats:
    """It earns what a strategy with these weights would, before costs."""
    column = panel.kept.get(normalise(name))
    if column is None:
        hint = did_you_mean(normalise(name), panel.kept) or " Add it there."
        raise InputError(f"the column of weights, {name!r}, is not in data.keep.{hint}")
    if column.labels is not None:
        raise InputError(f"the column {name!r} holds text. Name one of weights or market values.")
    rows = panel.rows(months)
    month, asset, weight = panel.month[rows], panel.asset[rows], np.nan_to_num(column.take(rows))
    if len(short := np.flatnonzero(weight < 0)):
        at = short[0]
        raise InputError(
            f"the column {name!r} gives {panel.assets[asset[at]]} the weight {weight[at]:g} for "
            f"{month_label(month[at])}. An index's weights cannot be negative: empty such cells."
        )
    total = np.bincount(month - months.start, weight, len(months))
    remedy = "Fill it in for the month before each"
    _require(total == 0, months, f"the column {name!r} gives no asset a weight", remedy)
    returns = panel.returns[month - panel.first_month, asset]
    if gaps := np.count_nonzero(weight[np.isnan(returns)]):
        message = (
            f"In {gaps:,} asset-months, a member of the index had no return and earned "
            f"data.missing_return ({missing_return:.2%})."
        )
        findings.append(Finding("note", TOPIC, message))
    earned = weight * np.nan_to_num(returns, nan=missing_return)
    return np.asarray(np.bincount(month - months.start, earned, len(months)) / total, np.float64)


def _require(lacking: Bools, months: range, fact: str, remedy: str) -> None:
    """Figures over fewer months would pass for the whole test's."""
    if len(missing := months.start + np.flatnonzero(lacking)):
        listed = ", ".join(map(month_label, missing[:4]))
        listed += f" and on to {month_label(missing[-1])}" if len(missing) > 4 else ""
        raise InputError(
            f"{fact} in {len(missing)} of the {len(months)} test months: {listed}. {remedy}, or "
            "shorten the test with schedule.first_test and schedule.last_test."
        )


def _shift_findings(table: pl.DataFrame, column: str, label: str, panel: Panel) -> list[Finding]:
    """An index moves with the average asset in the same month, if in any."""
    average = _average_returns(panel)
    calendar = range(panel.first_month - 1, panel.last_month + 2)
    index = factor_by_month(table, column, calendar)
    early, same, late = (_correlation(index[at : at + len(average)], average) for at in range(3))
    best, chance = max(early, late), 3 / np.sqrt(np.isfinite(index[1:-1] + average).sum() + 1)
    if best < max(0.5, chance, same + 0.2):
        return []
    fault, other = ("early", "next") if early > late else ("late", "previous")
    message = (
        f"{label} looks dated one month too {fault}: its correlation with the assets' mean return "
        f"is {same:.2f} in the same month, and {best:.2f} in the {other}. Date each return by the "
        "month in which it was earned, or check data.return_timing."
    )
    return [Finding("warning", TOPIC, message)]


def _likeness_findings(returns: Floats, months: range, label: str, panel: Panel) -> list[Finding]:
    average = _average_returns(panel)[np.array(months) - panel.first_month]
    correlation = _correlation(returns, average)
    if correlation < -max(0.5, 3 / np.sqrt(len(months))):
        fact = f"moves against the assets' mean return, with a correlation of {correlation:.2f}"
    elif len(months) >= _LEAST_MONTHS and returns.std() < _LEAST_VOLATILITY * np.nanstd(average):
        fact = f"has a volatility of only {returns.std() * np.sqrt(12):.2%} a year"
    else:
        return []
    message = (
        f"{label} {fact}. Unless it is cash or a hedge, check its sign and unit, and that it has "
        "each month's own return."
    )
    return [Finding("warning", TOPIC, message)]


def _average_returns(panel: Panel) -> Floats:
    """By month. Clipped, so that one bad tick cannot make a month."""
    known = (month[np.isfinite(month)] for month in panel.returns)
    return np.array([each.clip(-1, 1).mean() if len(each) else np.nan for each in known])


def _correlation(one: Floats, other: Floats) -> float:
    both = np.isfinite(one + other)
    one, other = one[both], other[both]
    if len(one) < _LEAST_MONTHS or not (np.ptp(one) and np.ptp(other)):
        return 0.0
    return float(np.corrcoef(one, other)[0, 1])
