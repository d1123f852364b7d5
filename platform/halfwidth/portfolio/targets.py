"""Volatility that missed its target, whichever strategy set one.

A strategy may hold less than the portfolio that it scaled, by design or under limits. So its scale
is judged by that reference portfolio, and its own returns only say whether it ran above or below.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from halfwidth.core.findings import Finding, Level
from halfwidth.portfolio.account import Account
from halfwidth.portfolio.configured import ConfiguredStrategy

_TOLERANCE = 0.25
_CHANCE = 3.0  # standard errors of normal returns' s.d.; real returns have fatter tails
_SAME = 0.005

_IN_SAMPLE = (
    "The scale comes from the months that the covariance was fitted to, which can be far calmer "
    "or wilder than the next. Set scale: held_out on each of these strategies."
)
_OWN_FIELD = (
    "The scale comes from the months that the covariance was fitted to. Rename the field `scale` "
    "of the strategy's class, and set scale: held_out."
)
_BY_ITSELF = (
    "The strategy scales its own weights to target_volatility. Take their scale from "
    "view.risk_aversion_for, and set scale: held_out."
)
_HELD_OUT = (
    "scale: held_out takes about two years to follow a change in risk, and cannot foresee a jump. "
    "If the worst months are bad ticks, set data.max_return. Otherwise test over more months, "
    "lengthen covariance.window_months, or cap the risk with constraints.max_leverage."
)
_ABOVE = (
    "The target sets the scale of the plain mean-variance portfolio, and these weights take more "
    "risk than that. Lower the target, or loosen any max_turnover. If the scale is in_sample, "
    "held_out may be enough."
)
_BELOW = (
    "The target sets the scale of the plain mean-variance portfolio, and intervals, limits or "
    "months in cash leave less risk than that. For more, raise the target or loosen the limits."
)


@dataclass(frozen=True)
class _Realised:
    volatility: float  # a year, before costs
    target: float
    months: int

    @classmethod
    def of(cls, returns: Sequence[float], targets: Sequence[float]) -> Self:
        target = np.sqrt(np.mean(np.square(targets)))
        return cls(float(np.std(returns, ddof=1) * np.sqrt(12)), float(target), len(returns))

    @property
    def miss(self) -> float:
        return self.volatility / self.target - 1

    @property
    def may_be_chance(self) -> bool:
        return bool(abs(self.miss) < _CHANCE / np.sqrt(2 * (self.months - 1)))

    def __str__(self) -> str:
        return f"{self.volatility:.1%} against {self.target:.1%}"


def target_findings(accounts: Mapping[ConfiguredStrategy, Account]) -> list[Finding]:
    """Strategies with the same remedy share one finding."""
    groups: dict[str, list[tuple[str, _Realised]]] = defaultdict(list)
    for strategy, account in accounts.items():
        if judged := _judge(strategy, account):
            remedy, text, realised = judged
            groups[remedy].append((text, realised))
    findings = []
    for remedy, cases in groups.items():
        level: Level = "note" if remedy is _BELOW else "warning"
        verb = "was below" if remedy is _BELOW else "missed"
        listed = "; ".join(text for text, _ in cases)
        short = [each.months for _, each in cases if each.may_be_chance and level == "warning"]
        some = "this" if len(short) == len(cases) else "some of this"
        chance = f" Over only {max(short)} months, {some} may be chance." if short else ""
        message = f"Volatility {verb} its target by more than a quarter: {listed}.{chance} {remedy}"
        findings.append(Finding(level, "volatility", message))
    return findings


def _declared_target(strategy: ConfiguredStrategy) -> list[float]:
    """For a rule that has the usual key, and never asks the view for its scale."""
    target = strategy.parameters.get("target_volatility", 0.0)
    is_number = isinstance(target, float) and target > 0
    return [target] if is_number and not strategy.parameters.get("fully_invested") else []


def _judge(strategy: ConfiguredStrategy, account: Account) -> tuple[str, str, _Realised] | None:
    """The remedy, the strategy's figures, and the one of them that missed."""
    records = [each for each in account.scale_record.values() if len(each) > 1]
    references = [
        _Realised.of([earned for _, earned in each], [scale.target for scale, _ in each])
        for each in records
    ]
    past = [entry for entry in account.ledger if np.isfinite(entry["gross"])]
    targets = [entry["target_volatility"] for entry in past if "target_volatility" in entry]
    declared = _declared_target(strategy)
    if len(past) < 2 or not (targets or declared):
        return None
    own = _Realised.of([entry["gross"] for entry in past], targets or declared)
    if not targets:
        missed = own.volatility and abs(own.miss) > _TOLERANCE
        return (_BY_ITSELF, f"{strategy.name} {own}", own) if missed else None
    worst = max(references, key=lambda each: abs(each.miss), default=own)
    if references and abs(worst.miss) > _TOLERANCE:
        remedy = _HELD_OUT if strategy.is_held_out else _IN_SAMPLE
        text = f"{strategy.name} {own.volatility:.1%}, scaled by a portfolio that ran at {worst}"
        if abs(own.volatility - worst.volatility) < _SAME * worst.volatility:
            text = f"{strategy.name} {own}"
        return _OWN_FIELD if "scale" in strategy.parameters else remedy, text, worst
    if own.miss > _TOLERANCE:
        return _ABOVE, f"{strategy.name} {own}", own
    if own.miss < -_TOLERANCE and len(references) <= 1:  # several targets need not add up
        return _BELOW, f"{strategy.name} {own}", own
    return None
