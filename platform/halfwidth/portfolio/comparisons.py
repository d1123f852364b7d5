"""Which strategies are tested against which. Each strategy's class says; no name does."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from halfwidth.core.errors import InputError
from halfwidth.core.plugins import Plugin
from halfwidth.core.plugins.snapshot import origin_of
from halfwidth.portfolio.answers import describe_exception
from halfwidth.portfolio.configured import ConfiguredStrategy, strategy_class
from halfwidth.portfolio.parameters import build_dataclass, settings_of
from halfwidth.portfolio.strategy import STRATEGY_PLUGINS, Strategy


@dataclass(frozen=True)
class Comparisons:
    """They rest on the config alone: a choice made after seeing the results would void a test."""

    benchmark: str
    counterparts: dict[str, list[str]]  # for each strategy, those that are it without intervals

    @classmethod
    def of(cls, strategies: Sequence[ConfiguredStrategy], benchmark: str | None) -> Self:
        built = {each: each.build() for each in strategies}
        if benchmark is None:
            benchmark = max(strategies, key=lambda each: built[each].benchmark_priority).name
        identities = {each: _identity(built[each], each) for each in strategies}
        counterparts = {}
        for each in strategies:
            try:
                plain = _without_intervals(built[each])
            except Exception as error:
                raise InputError(
                    f"strategies[{each.position}].use: without_intervals() failed: "
                    f"{describe_exception(error, each.plugin.files)} (strategy {each.name!r})"
                ) from error
            wanted = None if plain is None else _identity(plain, each)
            same = [other for other in strategies if identities[other] == wanted]
            counterparts[each.name] = [] if each in same else [other.name for other in same]
        return cls(benchmark, counterparts)


def _without_intervals(strategy: Strategy) -> Strategy | None:
    answer = strategy.without_intervals()
    if answer is None or isinstance(answer, Strategy):
        return answer
    if not isinstance(answer, Mapping) or "use" not in answer:
        raise InputError('return a Strategy object, or keys such as {"use": NAME, "k": 10}.')
    keys = dict(answer)
    use = keys.pop("use")
    kind = use if isinstance(use, type) else strategy_class(Plugin.find(use, STRATEGY_PLUGINS))
    return build_dataclass(kind, keys)


def _identity(rule: Strategy, setting: ConfiguredStrategy) -> tuple[Any, ...]:
    options = setting.model, setting.options.rebalance_months, setting.options.scale
    return origin_of(type(rule)), settings_of(rule), setting.config.universe, options
