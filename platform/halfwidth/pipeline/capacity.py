"""Running again, at each capital, the strategies whose weights depend on it."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

import polars as pl

from halfwidth.config.evaluation import CapacityConfig
from halfwidth.core.findings import Finding, some
from halfwidth.evaluate.capacity import NEGLIGIBLE, TOPIC, Reruns
from halfwidth.evaluate.metrics import split_ledger
from halfwidth.pipeline.portfolios.plan import PortfolioPlan
from halfwidth.pipeline.portfolios.stage import PortfolioOutput

_NEGLIGIBLE_SHARE = 1e-12  # of the run's capital: a trade pays a millionth of its impact


def reoptimise(
    config: CapacityConfig,
    plan: PortfolioPlan,
    own: PortfolioOutput,
    run: Callable[[PortfolioPlan], PortfolioOutput],
) -> tuple[Reruns, list[Finding]]:
    """``own`` is what ``run`` gave for the plan itself."""
    costs = plan.assumptions.costs
    strategies = [each for each in plan.strategies if each.name in own.read_impact]
    if costs.impact is None or not (config.reoptimise or strategies):
        return {}, []
    if not config.reoptimise:
        message = (
            f"The weights of {some([each.name for each in strategies])} depend on the capital, so "
            "their capacity at fixed weights leaves out the return already given up to save costs, "
            "and can be far too high. Set evaluation.capacity.reoptimise: true."
        )
        return {}, [Finding("warning", TOPIC, message)]
    if not strategies:
        message = (
            "evaluation.capacity.reoptimise changes nothing, as no strategy's weights depend on "
            "the capital. That takes cost_aware: true or constraints.max_participation."
        )
        return {}, [Finding("note", TOPIC, message)]

    reruns: dict[str, dict[float, pl.DataFrame]] = {each.name: {} for each in strategies}
    remarks: dict[str, list[float]] = defaultdict(list)
    for capital in (NEGLIGIBLE, *config.grid(costs.impact.capital)):
        output = own
        if capital != costs.impact.capital:
            priced = costs.at_capital(capital or _NEGLIGIBLE_SHARE * costs.impact.capital)
            assumptions = replace(plan.assumptions, costs=priced)
            output = run(replace(plan, strategies=strategies, skipped={}, assumptions=assumptions))
            for text in _remarks(output, own):
                remarks[text].append(capital)
        for name, ledger in split_ledger(output.returns).items():
            if name in reruns:
                reruns[name][capital] = ledger
    return reruns, [
        Finding("warning", TOPIC, f"At a capital of {'; '.join(f'{k:,.0f}' for k in at)}: {text}")
        for text, at in remarks.items()
    ]


def _remarks(output: PortfolioOutput, own: PortfolioOutput) -> list[str]:
    """Its failures, and the doubts about its weights that the run itself does not have."""
    failed = "{strategy} has no figures, as it failed in {month}: {message}"
    known = {doubt for each in own.findings for doubt in _doubts(each)}
    return [
        *(failed.format_map(failure) for failure in output.failures),
        *(each.message for each in output.findings if not _doubts(each) <= known),
    ]


def _doubts(finding: Finding) -> set[tuple[str, str]]:
    """By strategy, since those that met the same thing share one finding."""
    if (finding.level, finding.topic) != ("warning", "strategies"):
        return set()
    names, _, text = finding.message.partition(": in ")
    return {(name, text) for name in names.split(", ")}
