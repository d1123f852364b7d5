"""What the portfolio stage has to tell the user."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import polars as pl

from halfwidth.core.findings import Finding, Level
from halfwidth.core.months import month_label
from halfwidth.data.panel import Panel
from halfwidth.pipeline.portfolios.decision_log import DecisionLog
from halfwidth.portfolio import remarks
from halfwidth.portfolio.account import STATE
from halfwidth.portfolio.configured import ConfiguredStrategy
from halfwidth.portfolio.solvers.optimise import FALLBACK

_WARNINGS = (
    FALLBACK, remarks.STALE, remarks.LOW_RISK, remarks.REDUNDANT, remarks.FLAT, remarks.FLAT_CASH,
    remarks.RISK_SCALE, remarks.SHARED_STATE, remarks.LOST_STATE, remarks.SHUFFLED,
    remarks.NOT_HELD_OUT, remarks.VOLUME_WAIVED, remarks.NEUTRALISED, remarks.PART_OF_INDEX,
    remarks.UNKNOWN_EXPOSURE, remarks.GROUPS_LEFT_OUT,
)  # fmt: skip
_TIES = (remarks.TIED_SCORES, remarks.TIED_SIZES)
# Ties matter if they make this much of one month's choice, or of the whole test's.
_TIED_IN_A_MONTH, _TIED_IN_ALL = 0.5, 0.05


def remark_findings(logs: Mapping[str, DecisionLog]) -> list[Finding]:
    """Strategies that met the same thing in the same months share one finding."""
    names: dict[tuple[Level, str, tuple[int, ...]], list[str]] = defaultdict(list)
    for name, log in logs.items():
        met: dict[str, dict[int, list[str]]] = defaultdict(dict)
        for decision in log.decisions:
            for text, details in map(remarks.parse, sorted(decision.remarks)):
                met[text][decision.month] = details
        for text, by_month in met.items():
            details = [detail for each in by_month.values() for detail in each]
            names[*_judge(text, details, len(log.decisions)), tuple(by_month)].append(name)
    findings = []
    for (level, text, dates), group in names.items():
        first = month_label(dates[0])
        during = first if len(dates) == 1 else f"{len(dates)} months, first in {first}"
        findings.append(Finding(level, "strategies", f"{', '.join(group)}: in {during}, {text}."))
    return findings


def _judge(text: str, details: list[str], months: int) -> tuple[Level, str]:
    if text not in _TIES:
        return "warning" if text in _WARNINGS else "note", remarks.spell_out(text, details)
    shares = [float(detail) for detail in details]
    matters = max(shares) >= _TIED_IN_A_MONTH or sum(shares) / months >= _TIED_IN_ALL
    return "warning" if matters else "note", text.format(f"{max(*shares, 0.01):.0%}")


def state_findings(logs: Mapping[str, DecisionLog]) -> list[Finding]:
    names = [name for name, log in logs.items() if STATE in log.inputs]
    message = f"{', '.join(names)}: what weights() stored on self was carried from month to month."
    return [Finding("note", "strategies", message)] if names else []


def unused_scale(
    strategies: Sequence[ConfiguredStrategy], logs: Mapping[str, DecisionLog]
) -> list[Finding]:
    names = []
    for each in strategies:
        made = logs[each.name].decisions if each.is_held_out and each.name in logs else ()
        traded = [decision for decision in made if each.rebalances(decision.month)]
        if traded and not any(decision.references for decision in traded):
            names.append(each.name)
    message = (
        f"{', '.join(names)}: scale: held_out changed no weight, as none was scaled to a "
        "volatility target. That takes a target_volatility without fully_invested, or in your own "
        "strategy a call of view.risk_aversion_for."
    )
    return [Finding("note", "volatility", message)] if names else []


def missing_returns(returns: pl.DataFrame, assumed: float) -> list[Finding]:
    counts = returns.group_by("strategy", maintain_order=True).agg(pl.col("missing_returns").sum())
    cases = [f"{name} ({count:,})" for name, count in counts.iter_rows() if count]
    message = (
        f"Held assets had no return and earned data.missing_return ({assumed:.2%}). "
        f"Asset-months: {', '.join(cases)}."
    )
    return [Finding("note", "missing returns", message)] if cases else []


def foreign_holdings(holdings: Mapping[str, float], panel: Panel) -> list[Finding]:
    unknown = sorted(set(holdings) - set(panel.assets.tolist())) if holdings else []
    if not unknown:
        return []
    message = (
        f"{len(unknown)} of the holdings are not in the data, such as {unknown[0]!r}. They count "
        f"as sold. The data's ids look like {str(panel.assets[0])!r}."
    )
    return [Finding("warning", "holdings", message)]
