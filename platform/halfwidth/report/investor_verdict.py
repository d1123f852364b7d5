"""What the verdict says of running the best strategy: its leverage, decay, costs and capacity."""

import polars as pl

from halfwidth.evaluate.periods import HALVES
from halfwidth.report.costs import capital, has_costs, reoptimised
from halfwidth.report.index import index_ledger, index_source
from halfwidth.report.page import Point
from halfwidth.report.period_tables import periods, span
from halfwidth.report.table import Row, listed, money, number, percent
from halfwidth.runs.results import Results

_USUAL_COST_BPS = 10


def investor_points(results: Results, best: Row) -> list[Point]:
    is_over = best.get("capacity") is not None and best["capacity"] < (capital(results) or 0)
    return [
        Point("Leverage", _leverage(results, best)),
        Point("Decay", decay(results, best)),
        Point("Costs", _costs(results, best) + _at_usual_cost(results, best)),
        Point("Capacity", _capacity(results, best), alert=is_over),
        Point("Index", _against_index(results, best)),
    ]


def _leverage(results: Results, best: Row) -> str:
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


def decay(results: Results, best: Row) -> str:
    rows = periods(results).filter(strategy=best["strategy"]).drop_nulls("sharpe").to_dicts()
    subject = f"The Sharpe ratio of {best['strategy']}"
    if tuple(row["period"] for row in rows) == HALVES:
        first, second = rows
        before, after = number(first["sharpe"]), number(second["sharpe"])
        change = "fell" if second["sharpe"] < first["sharpe"] else "rose"
        return (
            f"{subject} {'went' if before == after else change} from {before} in the first half "
            f"of the test ({span(first)}) to {after} in the second ({span(second)})."
        )
    parts = [f"{number(row['sharpe'])} in '{row['period']}' ({span(row)})" for row in rows]
    return f"{subject} was {listed(parts, most=6)}." if parts else ""


def _costs(results: Results, best: Row) -> str:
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
    return f"{text}, and would earn nothing at {number(cost, 0)} bp a trade{beside}."


def _at_usual_cost(results: Results, best: Row) -> str:
    """Where no cost was charged, the ranking may rest on that."""
    curve = results.table("cost_curve").filter(trade_bps=_USUAL_COST_BPS).drop_nulls("sharpe")
    ratios = dict(curve.select("strategy", "sharpe").iter_rows())
    if has_costs(results) or best["strategy"] not in ratios:
        return ""
    text = f" At {_USUAL_COST_BPS} bp its Sharpe ratio would be {number(ratios[best['strategy']])}"
    leader = max(ratios, key=ratios.__getitem__)
    if ratios[leader] > ratios[best["strategy"]]:
        text += f", and {leader} would lead with {number(ratios[leader])}"
    return text + "."


def _capacity(results: Results, best: Row) -> str:
    name, size, limit = best["strategy"], capital(results), best.get("capacity")
    if size is None:
        return (
            "Unknown. These figures assume that trades of any size leave prices unmoved. Set "
            "costs.impact to see how much capital each strategy can bear."
        )
    if limit == 0:
        return f"None: even without impact, costs take half of the gross return of {name}."
    is_again = name in reoptimised(results)
    if limit is not None:
        weights = "optimised again for each capital" if is_again else "not optimised again"
        return (
            f"Costs take half of the gross return of {name} at a capital of {money(limit)}, with "
            f"its weights {weights}. This run assumes {money(size)}."
        )
    if best["gross_mean"] <= 0:
        return f"None: {name} gains nothing even before costs."
    if not is_again:
        return f"No limit was found, because {name} paid no market impact."
    tried = results.table("capacity").filter(pl.col("mean").is_not_null(), strategy=name)
    if tried.is_empty():
        return f"Unknown: {name} could not be run at the other capitals."
    ends = [f"{percent(r['mean'])} at {money(r['capital'])}" for r in tried[[0, -1]].to_dicts()]
    return (
        f"It lies outside the capitals that were run. With its weights optimised again, {name} "
        f"nets {listed(list(dict.fromkeys(ends)))}."
    )


def _against_index(results: Results, best: Row) -> str:
    if (index := index_ledger(results)) is None or best.get("tracking_error") is None:
        return ""
    lead = best["mean"] - 12 * float(index["net"].to_numpy().mean())
    text = (
        f"{best['strategy']} earned {percent(abs(lead))} a year {'more' if lead >= 0 else 'less'} "
        f"than the index, which is {index_source(results)}, with a tracking error of "
        f"{percent(best['tracking_error'])}."
    )
    figures = ("information ratio", best["information_ratio"]), ("beta", best["beta"])
    known = [f"{words} is {number(value)}" for words, value in figures if value is not None]
    return f"{text} Its {' and its '.join(known)}." if known else text
