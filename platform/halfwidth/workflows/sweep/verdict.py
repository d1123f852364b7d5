"""What a sweep shows, in words, for the terminal and the page alike."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from halfwidth.evaluate.sharpe_tests import SHORT_SAMPLE_MONTHS
from halfwidth.report.page import Point as Remark
from halfwidth.report.table import count, listed, number
from halfwidth.workflows.sweep.grid import Finished, point_label
from halfwidth.workflows.sweep.search import IS_BENCHMARK, Search

Row = Mapping[str, Any]


def headline(search: Search, keys: Sequence[str]) -> str:
    """The highest Sharpe ratio need not be the clearest lead, so both may be named."""
    tested = search.table.drop_nulls("spa_p_value").to_dicts()
    if not tested:
        text = "No strategy could be tested against a benchmark."
        if set(search.table["not_tested"]) == {IS_BENCHMARK}:
            text += " Each point has results for its benchmark alone: add a strategy to compare."
        return text
    best = max(tested, key=lambda row: row["sharpe"])
    clearest = min([best, *tested], key=lambda row: row["spa_p_value"])
    wins = best["spa_p_value"] <= search.level
    text = (
        f"The best tested strategy is {_name(best, keys)}, with a Sharpe ratio of "
        f"{number(best['sharpe'])} against {number(best['benchmark_sharpe'])} for the benchmark, "
        f"{best['benchmark']}. Allowing for the search over "
        f"{count(search.comparisons, 'comparison')}, it {'beats' if wins else 'does not beat'} the "
        f"benchmark at the {100 * search.level:g}% level (Hansen's SPA test, {_p(best)})."
    )
    if not wins and clearest["spa_p_value"] <= search.level:
        text += (
            f" {_name(clearest, keys)} does, with {number(clearest['sharpe'])} against "
            f"{number(clearest['benchmark_sharpe'])} for {clearest['benchmark']} ({_p(clearest)})."
        )
    elif not wins and search.comparisons > 1:
        text += " Nor does any other."
    return text


def _name(row: Row, keys: Sequence[str]) -> str:
    return f"{row['strategy']} at {point_label({key: row[key] for key in keys})}"


def _p(row: Row) -> str:
    return f"p = {number(row['spa_p_value'], 3)}"


def caveats(search: Search, finished: Finished, points: int, dropped: int) -> list[Remark]:
    """What the test leaves out. ``dropped`` counts the points of this folder's earlier grids."""
    remarks = []
    left_out = [f"{count(rows, 'row')} ({why})" for why, rows in search.untested.items()]
    if failed := sum(len(results.failures) for _, results in finished):
        left_out.append(count(failed, "failed strategy", "failed strategies"))
    if points > len(finished):
        left_out.append(count(points - len(finished), "failed point"))
    if left_out:
        remarks.append(Remark("Not tested", f"{listed(left_out, most=10)}.", alert=True))
    if not search.comparisons:
        return remarks
    trials = max(point.config.evaluation.other_trials for point, _ in finished)
    outside = [f"the {trials:,} of evaluation.other_trials"] * bool(trials)
    outside += [f"{count(dropped, 'point')} that this folder's grid had before"] * bool(dropped)
    if outside:
        text = f"The SPA test does not count {listed(outside)}, so its p-values are too small."
        remarks.append(Remark("A wider search", text, alert=True))
    tested = search.table.drop_nulls("spa_p_value")
    if search.level / 2 < min(tested["spa_p_value"]) <= search.level:
        text = "In simulated searches without skill, up to 8% had a winner at the 5% level."
        remarks.append(Remark("A narrow win", text))
    if (months := min(tested["months"])) < SHORT_SAMPLE_MONTHS:
        remarks.append(Remark("Few months", f"With only {months} months, p-values are rough."))
    if tested["benchmark_sharpe"].n_unique() > 1:
        ratios = sorted(tested["benchmark_sharpe"])
        text = (
            "Each strategy is compared with the benchmark of its own point, whose Sharpe ratio "
            f"runs from {number(ratios[0])} to {number(ratios[-1])}."
        )
        remarks.append(Remark("Benchmarks", text))
    if ruined := [
        f"{name} at {point.label}"
        for point, results in finished
        for name in results.metrics.filter(pl.col("ruined"))["strategy"]
    ]:
        text = f"{listed(ruined)} lost everything, so no investor earned that Sharpe ratio."
        remarks.append(Remark("Ruin", text, alert=True))
    return remarks
