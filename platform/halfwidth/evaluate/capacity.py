"""What each strategy would earn with more or less capital, and where half its return is gone."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl

from halfwidth.core.arrays import Floats
from halfwidth.core.findings import Finding, some
from halfwidth.evaluate.metrics import Ledgers, impact_costs
from halfwidth.evaluate.performance import annual_mean, sharpe
from halfwidth.portfolio.costs.findings import MOST_MEASURED_PARTICIPATION
from halfwidth.portfolio.rounding import NEGLIGIBLE_RETURN

TOPIC = "capacity"
_FEWEST_MONTHS = 12  # for a standard error
_SCHEMA: dict[str, Any] = {
    "strategy": pl.String,
    **dict.fromkeys(("capital", "mean", "sharpe", "gross_mean"), pl.Float64),
    "reoptimised": pl.Boolean,
    "gross_without_impact": pl.Float64,  # the mean of which half is gone at capacity
}

# By strategy, its ledger at each capital at which it finished when it was run again.
Reruns = Mapping[str, Mapping[float, pl.DataFrame]]
NEGLIGIBLE = 0.0  # as a capital there: one too small for impact or volume to matter


@dataclass(frozen=True)
class Capacity:
    table: pl.DataFrame = field(default_factory=lambda: pl.DataFrame(schema=_SCHEMA))
    half_gone: dict[str, float | None] = field(default_factory=dict)  # a capital, by strategy
    findings: list[Finding] = field(default_factory=list)


def assess_capacity(
    ledgers: Ledgers, capital: float, capitals: Sequence[float], reruns: Reruns
) -> Capacity:
    """``ledgers`` were booked at ``capital``. Those not in ``reruns`` keep their weights."""
    rows, half_gone, findings = [], {}, list[Finding]()
    for name, ledger in ledgers.items():
        if name in reruns:
            again = reruns[name]
            scores = {at: _scores(each, each["net"].to_numpy()) for at, each in again.items()}
            half_gone[name] = _interpolated(name, again, findings)
        else:
            scores = {at: _scores(ledger, _scaled_net(ledger, at / capital)) for at in capitals}
            half_gone[name] = _closed_form(ledger, capital)
        free = reruns[name].get(NEGLIGIBLE) if name in reruns else ledger
        gross = None if free is None else _mean(free, "gross")
        same = {"strategy": name, "reoptimised": name in reruns, "gross_without_impact": gross}
        rows += [same | {"capital": at} | scores.get(at, {}) for at in capitals]
    multiples = {name: at / capital for name, at in half_gone.items() if at and name not in reruns}
    findings += _extrapolations(ledgers, multiples)
    grosses = {name: reruns.get(name, {}).get(NEGLIGIBLE, own) for name, own in ledgers.items()}
    findings += _doubts({name: own for name, own in grosses.items() if half_gone[name]})
    return Capacity(pl.DataFrame(rows, schema=_SCHEMA), half_gone, findings)


def _scores(ledger: pl.DataFrame, net: Floats) -> dict[str, Any]:
    return {"mean": annual_mean(net), "sharpe": sharpe(net), "gross_mean": _mean(ledger, "gross")}


def _mean(ledger: pl.DataFrame, column: str) -> float:
    return annual_mean(ledger[column].to_numpy())


def _scaled_net(ledger: pl.DataFrame, multiple: float) -> Floats:
    """With the same weights, impact grows as the square root of capital."""
    net: Floats = ledger["net"].to_numpy()
    return net - (math.sqrt(multiple) - 1) * impact_costs(ledger)


def _room(ledger: pl.DataFrame) -> float | None:
    """What impact may cost a year before half the gross mean is gone; None if there is no gain."""
    gross = _mean(ledger, "gross")
    if gross <= NEGLIGIBLE_RETURN:
        return None
    return gross / 2 - _mean(ledger, "trading_cost") - _mean(ledger, "borrow_cost")


def _closed_form(ledger: pl.DataFrame, capital: float) -> float | None:
    """Solves impact × √(K / capital) = room."""
    room, impact = _room(ledger), annual_mean(impact_costs(ledger))
    if room is not None and room <= 0:
        return 0.0
    return capital * (room / impact) ** 2 if room is not None and impact > 0 else None


def _extrapolations(ledgers: Ledgers, multiples: Mapping[str, float]) -> list[Finding]:
    """With the same weights, a trade's share of volume grows in step with capital."""
    names = [
        name
        for name, multiple in multiples.items()
        if np.median(ledgers[name]["participation"].to_numpy()) * multiple
        > MOST_MEASURED_PARTICIPATION
    ]
    message = (
        f"The capacity of {some(names)} is an extrapolation: at that capital, most months have a "
        f"trade of over {MOST_MEASURED_PARTICIPATION:.0%} of its asset's volume, which may not be "
        "possible at all."
    )
    return [Finding("note", TOPIC, message)] if names else []


def _doubts(ledgers: Ledgers) -> list[Finding]:
    gross = {name: ledger["gross"].to_numpy() for name, ledger in ledgers.items()}
    names = [
        name
        for name, own in gross.items()
        if len(own) >= _FEWEST_MONTHS and own.mean() < 2 * own.std(ddof=1) / math.sqrt(len(own))
    ]
    message = (
        f"The capacity of {some(names)} is mostly noise: it rests on a gross mean that is within "
        "two standard errors of zero."
    )
    return [Finding("note", TOPIC, message)] if names else []


def _interpolated(
    name: str, ledgers: Mapping[float, pl.DataFrame], findings: list[Finding]
) -> float | None:
    """Where the net mean first falls to half the gross mean of a negligible capital.

    Any other capital's gross mean would hide what the strategy gave up to save costs.
    """
    capitals = sorted(ledgers.keys() - {NEGLIGIBLE})
    if not capitals or NEGLIGIBLE not in ledgers or (room := _room(ledgers[NEGLIGIBLE])) is None:
        return None
    if room <= 0:
        return 0.0
    gross = _mean(ledgers[NEGLIGIBLE], "gross")
    message = (
        f"The capacity of {name} is where its net mean falls to half of {gross:.1%} a year, its "
        "gross mean with too little capital for impact to matter."
    )
    findings.append(Finding("note", TOPIC, message))
    above = {at: _mean(ledgers[at], "net") - gross / 2 for at in capitals}
    if above[capitals[0]] < 0:
        fact = f"is gone already at {capitals[0]:,.0f}, the smallest capital. Add a smaller one"
    else:
        for low, high in pairwise(capitals):
            if above[high] < 0:
                return float(low * (high / low) ** (above[low] / (above[low] - above[high])))
        fact = f"is still there at {capitals[-1]:,.0f}, the largest capital. Add a larger one"
    message = (
        f"The capacity of {name} lies outside the range that was run: half of its gross mean "
        f"{fact} to evaluation.capacity.capitals."
    )
    findings.append(Finding("note", TOPIC, message))
    return None
