"""Running again, at each capital, the strategies whose weights depend on it."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

import polars as pl

from halfwidth.config.evaluation import CapacityConfig
from halfwidth.core.findings import Finding
from halfwidth.evaluate.capacity import TOPIC, Reruns
from halfwidth.evaluate.metrics import split_ledger
from halfwidth.pipeline.portfolios.plan import PortfolioPlan
from halfwidth.pipeline.portfolios.stage import PortfolioOutput


def reoptimise(
    config: CapacityConfig,
    plan: PortfolioPlan,
    own: PortfolioOutput,
    run: Callable[[PortfolioPlan], PortfolioOutput],
) -> tuple[Reruns, list[Finding]]:
    """``own`` is what ``run`` gave for the plan itself."""
    costs = plan.assumptions.costs
    if not config.reoptimise or costs.impact is None:
        return {}, []
    strategies = [each for each in plan.strategies if each.name in own.read_impact]
    if not strategies:
        message = (
            "evaluation.capacity.reoptimise changes nothing, as no strategy's weights depend on "
            "the capital. That takes cost_aware: true or constraints.max_participation."
        )
        return {}, [Finding("note", TOPIC, message)]

    reruns: dict[str, dict[float, pl.DataFrame]] = {each.name: {} for each in strategies}
    remarks: dict[str, list[float]] = defaultdict(list)
    for capital in config.grid(costs.impact.capital):
        output = own
        if capital != costs.impact.capital:
            assumptions = replace(plan.assumptions, costs=costs.at_capital(capital))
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
    doubts = [each for each in output.findings if each not in own.findings]
    return [
        *(failed.format_map(failure) for failure in output.failures),
        *(each.message for each in doubts if (each.level, each.topic) == ("warning", "strategies")),
    ]
