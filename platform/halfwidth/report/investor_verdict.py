"""What the verdict says of running the best strategy: its leverage, decay, costs and capacity."""

import math
from statistics import NormalDist

import polars as pl

from halfwidth.evaluate.metrics import split_ledger
from halfwidth.evaluate.performance import MONTHS_A_YEAR, annual_mean
from halfwidth.evaluate.periods import HALVES, period_table
from halfwidth.portfolio.costs.findings import MOST_MEASURED_PARTICIPATION
from halfwidth.portfolio.rounding import NEGLIGIBLE_RETURN
from halfwidth.report.costs import capacity_bounds, capital, has_costs, reoptimised
from halfwidth.report.index import index_ledger, index_source
from halfwidth.report.page import Point
from halfwidth.report.period_tables import named_periods, periods, span
from halfwidth.report.result_tables import confidence
from halfwidth.report.table import Row, listed, money, number, percent
from halfwidth.runs.results import RunTables

_USUAL_COST_BPS = 10


def investor_points(results: RunTables, best: Row) -> list[Point]:
    return [
        Point("Leverage", _leverage(results, best)),
        Point("Decay", decay(results, best)),
        Point("Costs", _costs(results, best) + _at_usual_cost(results, best)),
        Point("Capacity", _capacity(results, best), alert=_is_over_capacity(results, best)),
        Point("Index", _against_index(results, best)),
    ]


def _leverage(results: RunTables, best: Row) -> str:
    ledger = results.returns.filter(strategy=best["strategy"]).drop_nulls("net")
    gross = (ledger["long_exposure"] + ledger["short_exposure"].abs()).to_numpy()
    long, short = best["long_exposure"], abs(best["short_exposure"])
    sides = f"{percent(long, 0)} long and {percent(short, 0)} short" if short else "all long"
    text = (
        f"The positions of {best['strategy']} average {number(long + short, 1)} times its capital"
    )
    text += f", {sides}"
    if number(gross.max(), 1) != number(long + short, 1):
        text += f", and reached {number(gross.max(), 1)} times"
        text += f" in {ledger['month'][int(gross.argmax())]:%B %Y}"
    return f"{text}. Its deepest drawdown was {percent(best['max_drawdown'], 0)}."


def decay(results: RunTables, best: Row) -> str:
    """The halves always come first: the user's own periods may be chosen in hindsight."""
    name = best["strategy"]
    halves = period_table(split_ledger(results.returns.filter(strategy=name)), {})
    halves = halves.filter(pl.col("months") >= MONTHS_A_YEAR).drop_nulls("sharpe")
    sentences = [_change(results, *halves.to_dicts())] if halves.height == len(HALVES) else []
    if named_periods(results):
        rows = periods(results).filter(strategy=name).drop_nulls("sharpe").to_dicts()
        parts = [f"{number(row['sharpe'])} in '{row['period']}' ({span(row)})" for row in rows]
        subject = "It" if sentences else f"The Sharpe ratio of {name}"
        sentences += [f"{subject} was {listed(parts, most=6)}."] if parts else []
    return " ".join(sentences)


def _change(results: RunTables, first: Row, second: Row) -> str:
    """By Lo's variance of a Sharpe ratio, which takes the months to be independent and normal."""
    before, after = number(first["sharpe"]), number(second["sharpe"])
    gap = second["sharpe"] - first["sharpe"]
    verb = "went" if before == after else "fell" if gap < 0 else "rose"
    variance = sum((MONTHS_A_YEAR + r["sharpe"] ** 2 / 2) / r["months"] for r in (first, second))
    chance = NormalDist().inv_cdf((1 + confidence(results)) / 2) * math.sqrt(variance)
    return (
        f"The Sharpe ratio of {first['strategy']} {verb} from {before} in the first half of the "
        f"test ({span(first)}) to {after} in the second ({span(second)}), a change "
        f"{'beyond' if abs(gap) > chance else 'within'} the {number(chance)} or so that chance "
        "could make."
    )


def _costs(results: RunTables, best: Row) -> str:
    name, cost, impact = best["strategy"], best["break_even_bps"], best.get("impact_cost")
    text = f"None were charged. {name}"
    if has_costs(results):
        change = f"{number(best['gross_sharpe'])} to {number(best['sharpe'])}"
        text = f"They take the Sharpe ratio of {name} from {change}."
        if impact:
            text += f" Market impact alone costs it {percent(impact, 2)} a year."
        text += " It"
    text += f" trades {percent(best['turnover'], 0)} of its capital a month"
    if cost is None:
        return text + "."
    if cost <= 0:
        free = "impact were the only cost of a trade" if impact else "trading were free"
        return f"{text}, and would lose money even if {free}."
    beside = " on top of impact" if impact else ""
    return f"{text}, and would earn nothing at {number(cost, 0)} basis points a trade{beside}."


def _at_usual_cost(results: RunTables, best: Row) -> str:
    """Where no cost was charged, the ranking may rest on that."""
    curve = results.table("cost_curve").filter(trade_bps=_USUAL_COST_BPS).drop_nulls("sharpe")
    ratios = dict(curve.select("strategy", "sharpe").iter_rows())
    if has_costs(results) or best["strategy"] not in ratios:
        return ""
    own = number(ratios[best["strategy"]])
    text = f" At {_USUAL_COST_BPS} basis points its Sharpe ratio would be {own}"
    leader = max(ratios, key=ratios.__getitem__)
    if ratios[leader] > ratios[best["strategy"]]:
        text += f", and {leader} would lead with {number(ratios[leader])}"
    return text + "."


def _capacity(results: RunTables, best: Row) -> str:
    name, size, limit = best["strategy"], capital(results), best.get("capacity")
    if size is None:
        return (
            "Unknown. These figures assume that trades of any size leave prices unmoved. Set "
            "costs.impact to see how much capital each strategy can bear."
        )
    if limit == 0:
        return f"Zero: even without impact, costs take half of the gross return of {name}."
    is_again, bound = name in reoptimised(results), capacity_bounds(results).get(name)
    if limit is None and bound is None:
        if best["gross_mean"] <= NEGLIGIBLE_RETURN:
            return f"Zero: {name} gains nothing even before costs."
        if is_again:
            return f"Unknown: {name} gained nothing, or failed, at the capitals that were run."
        return f"No limit was found, because {name} paid no market impact."
    where = f"{bound[0]} {money(bound[1])}" if bound else f"of {money(limit)}"
    weights = "optimised again for each capital" if is_again else "not optimised again"
    text = (
        f"Costs take half of the gross return of {name} at a capital {where}, with its weights "
        f"{weights}. This run assumes {money(size)}."
    )
    if limit is None or is_again:
        return text
    shares = results.returns.filter(strategy=name).select(pl.col("participation").median())
    if (share := (shares.item() or 0.0) * limit / size) > MOST_MEASURED_PARTICIPATION:
        text += (
            f" At the capacity, a usual month's largest trade would be {percent(share, 0)} of its "
            "asset's volume, which is beyond the trades on which impact has been measured."
        )
    return text


def _is_over_capacity(results: RunTables, best: Row) -> bool:
    if (size := capital(results)) is None:
        return False
    if bound := capacity_bounds(results).get(best["strategy"]):
        return bound[0] == "below" and bound[1] <= size
    return best["capacity"] is not None and bool(best["capacity"] < size)


def _against_index(results: RunTables, best: Row) -> str:
    if (index := index_ledger(results)) is None or best.get("tracking_error") is None:
        return ""
    lead = best["mean"] - annual_mean(index["net"].to_numpy())
    text = (
        f"{best['strategy']} earned {percent(abs(lead))} a year {'more' if lead >= 0 else 'less'} "
        f"than the index, which is {index_source(results)}, with a tracking error of "
        f"{percent(best['tracking_error'])}."
    )
    figures = ("information ratio", best["information_ratio"]), ("beta", best["beta"])
    known = [f"{words} is {number(value)}" for words, value in figures if value is not None]
    return f"{text} Its {' and its '.join(known)}." if known else text
