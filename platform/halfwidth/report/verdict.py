"""What the run shows, in words. It claims a win only where a test that counts the trials does."""

import re
import textwrap
from collections.abc import Sequence
from typing import Any

import polars as pl

from halfwidth.evaluate.calibration import CLEARLY, missed
from halfwidth.report.costs import cost_basis
from halfwidth.report.expected_returns import calibration, current_findings
from halfwidth.report.forecast_verdict import forecast_points
from halfwidth.report.glossary import descriptions
from halfwidth.report.index import benchmark_sharpe, index_name
from halfwidth.report.investor_verdict import investor_points
from halfwidth.report.page import Block, Paragraph, Point, Points
from halfwidth.report.result_tables import FACTOR_MODELS, confidence, confidence_label, significance
from halfwidth.report.table import Row, count, listed, number, p_value, percent
from halfwidth.runs.results import RunTables

_MOST_WARNINGS = 6
_WARNING_LENGTH = 220


def verdict(results: RunTables) -> list[Block]:
    rows = strategy_rows(results)
    best, level = best_strategy(rows), significance(results)
    points = []
    if best is not None:
        headline = f"{_leader(results, rows, best)} {_against_benchmark(results, rows, level)}"
        points += [
            Point("Strategy", f"{best['strategy']} – {descriptions(results)[best['strategy']]}"),
            *investor_points(results, best),
            Point("Luck", _luck(results, best)),
            Point("Intervals", _intervals(results, level)),
            Point("Alpha", _alpha(results, best, level)),
            _expected_return(results, best),
        ]
    elif rows:
        headline = "No strategy has a Sharpe ratio to report: that takes returns which vary."
    else:
        headline = "No strategy has results."
    points += [*forecast_points(results, level), *_alerts(results, rows)]
    return [Paragraph(headline.strip()), Points([point for point in points if point.text])]


def strategy_rows(results: RunTables) -> list[dict[str, Any]]:
    """Each strategy's metrics together with its tests."""
    tests = results.table("sharpe_tests").drop("sharpe")
    return results.metrics.join(tests, on="strategy", maintain_order="left").to_dicts()


def best_strategy(rows: Sequence[Row]) -> Row | None:
    rated = [row for row in rows if row["sharpe"] is not None]
    return max(rated, key=lambda row: float(row["sharpe"]), default=None)


def _leader(results: RunTables, rows: Sequence[Row], best: Row) -> str:
    rank = "a Sharpe ratio of"
    if len(rows) > 1:
        rank = f"the highest Sharpe ratio of {len(rows)} strategies,"
    text = f"{best['strategy']} has {rank} {number(best['sharpe'])}"
    basis = cost_basis(results)
    if best["sharpe_lower"] is None:
        months = count(best["months"], "month")
        text += f", {basis}; {months} of such returns are too few for an interval."
    else:
        bounds = f"{number(best['sharpe_lower'])} to {number(best['sharpe_upper'])}"
        text += f" ({confidence_label(results)} interval {bounds}), {basis}."
        if best["sharpe_upper"] < 0:
            text += " That is significantly below zero."
        elif best["sharpe_lower"] <= 0:
            text += " That cannot be told from zero."
    if best["ruined"]:
        text += f" It was ruined in {best['ruin_month']:%Y-%m}, so no investor earned that ratio."
    return text


def _significant(rows: Sequence[Row], level: float, sign: int) -> list[str]:
    return [
        row["strategy"]
        for row in rows
        if row["p_value"] is not None
        and row["holm_p_value"] <= level
        and sign * row["difference"] > 0
    ]


def _against_benchmark(results: RunTables, rows: Sequence[Row], level: float) -> str:
    tested = [row for row in rows if row["p_value"] is not None]
    if not tested:
        return ""
    rival = tested[0]["benchmark"]
    benchmark = (
        f"the benchmark, {_called(results, rival)} ({number(benchmark_sharpe(results, rival))})"
    )
    better, worse = _significant(tested, level, 1), _significant(tested, level, -1)
    who = f"{listed(better)} {_verb(better, 'beat')}" if better else "No strategy beats"
    text = f"{who} {benchmark}, at the {100 * level:g}% level"
    if len(tested) > 1:
        text += f", allowing for {len(tested)} comparisons"
    if worse:
        text += f"; {listed(worse)} significantly {_verb(worse, 'trail')} it"
    return text + "."


def _called(results: RunTables, benchmark: str) -> str:
    return "the index" if benchmark == index_name(results) else benchmark


def _verb(subjects: Sequence[str], plural: str) -> str:
    return plural + "s" if len(subjects) == 1 else plural


def _luck(results: RunTables, best: Row) -> str:
    sentences = []
    if best["p_value"] is not None:
        p = p_value(best["p_value"]).replace("<", "less than ")
        rival = _called(results, best["benchmark"])
        sentences.append(
            f"Taken alone, the lead of {best['strategy']} over {rival}, "
            f"{number(best['difference'])}, has a p-value of {p}."
        )
    if (deflated := best["deflated_sharpe"]) is not None:
        side = "clears" if deflated >= confidence(results) else "falls short of"
        elsewhere = results.manifest["config"]["evaluation"]["other_trials"]
        sentences.append(
            "The deflated Sharpe ratio is the confidence that a result is more than the luckiest "
            f"of all that were tried. At {number(deflated, 3)} it {side} "
            f"{confidence(results):g}. That counts {count(best['trials'], 'trial')}, "
            f"{f'{elsewhere:,}' if elsewhere else 'none'} of them outside this run."
        )
    return " ".join(sentences)


def _intervals(results: RunTables, level: float) -> str:
    rows = results.table("interval_tests").drop_nulls("p_value").to_dicts()
    if not rows:
        return ""
    ahead = sum(row["difference"] > 0 for row in rows)
    allowance = ", allowing for their number" if len(rows) > 1 else ""
    changes = [
        f"The {change} is significant for {listed(names)}."
        for change, sign in (("gain", 1), ("loss", -1))
        if (names := _significant(rows, level, sign))
    ]
    return (
        f"Acting on the forecasts' intervals raised the Sharpe ratio in {ahead} of "
        f"{count(len(rows), 'comparison')} with the same rule without them. "
        f"{' '.join(changes) or f'No difference is significant{allowance}.'}"
    )


def _alpha(results: RunTables, best: Row, level: float) -> str:
    rows = [row for row in results.alphas.to_dicts() if row["strategy"] == best["strategy"]]
    if not rows:
        return "No factor model could be estimated, so the returns may be factor exposure alone."
    fullest = rows[-1]
    significant = fullest["p_value"] is not None and fullest["p_value"] <= level
    return (
        f"Beyond what is explained by {FACTOR_MODELS[fullest['model']]}, {best['strategy']} earned "
        f"{percent(fullest['alpha'], 2)} a month (t-statistic {number(fullest['t_stat'])}), which "
        f"{'is significant, taken alone' if significant else 'cannot be told from zero'}."
    )


def _expected_return(results: RunTables, best: Row) -> Point:
    table, sentences = calibration(results), []
    row = table.row(by_predicate=pl.col("strategy") == best["strategy"], named=True)
    if row["calibrated"] is not None:
        sentences.append(
            f"{row['strategy']} had a calibrated expected return of "
            f"{percent(row['calibrated'], 2)} a month and earned {percent(row['realised'], 2)} "
            f"before costs; the model's raw figure was {percent(row['expected'], 2)}."
        )
    wrong, raw = (
        [each["strategy"] for each in missed(table, t)] for t in ("calibrated_t_stat", "t_stat")
    )
    limit = f"by more than {CLEARLY} standard errors"
    if wrong:
        sentences.append(f"{listed(wrong)} missed even the calibrated figure {limit}.")
    elif tested := table["calibrated_t_stat"].count():
        who = "No strategy" if tested == table.height else "No strategy that can be tested"
        sentences.append(f"{who} missed its calibrated figure {limit}.")
    else:
        sentences.append("The record is too slight to test either figure.")
    if raw:
        sentences.append(f"{listed(raw)} missed the raw one.")
    return Point("Expected return", " ".join(sentences), alert=bool(wrong))


def _alerts(results: RunTables, rows: Sequence[Row]) -> list[Point]:
    manifest, alerts = results.manifest, []
    if failed := list(dict.fromkeys(failure["strategy"] for failure in manifest["failures"])):
        text = f"There are no results for {listed(failed)}. The cause is under Checks."
        alerts.append(Point("Failed", text, alert=True))
    if ruined := [row["strategy"] for row in rows if row["ruined"]]:
        text = f"{listed(ruined)} lost 100% or more in a month."
        alerts.append(Point("Ruin", text, alert=True))
    if idle := [row["strategy"] for row in rows if row["cash_months"] == row["months"]]:
        alerts.append(Point("All cash", f"{listed(idle)} never held an asset.", alert=True))
    return [*alerts, *_warnings([f for f in current_findings(results) if f["level"] == "warning"])]


def _warnings(findings: Sequence[Row]) -> list[Point]:
    """If there are too many, every topic is heard before any is heard twice."""
    topics = [finding["topic"] for finding in findings]
    turns = sorted(range(len(topics)), key=lambda at: topics[:at].count(topics[at]))
    shown = [findings[at] for at in sorted(turns[:_MOST_WARNINGS])]
    lines = [f"{_opening(each['message'])} (See Checks: {each['topic']}.)" for each in shown]
    if rest := len(findings) - len(shown):
        lines.append(f"Checks has {count(rest, 'more warning')}.")
    return [Point("Warning", line, alert=True) for line in lines]


def _opening(message: str) -> str:
    """A warning says what is wrong first, and its evidence and remedy after."""
    text, *others = re.split(r"(?<=[.?!])\s+(?=[A-Z])", message)
    for sentence in others:
        if len(text) + len(sentence) > _WARNING_LENGTH:
            break
        text += f" {sentence}"
    return textwrap.shorten(text, 2 * _WARNING_LENGTH, placeholder=" …")
