"""What the mean-variance strategies share: the costs that they weigh, and their words."""

from typing import Any, Protocol

from halfwidth import Constraints, MarketView


class Optimiser(Protocol):
    @property
    def cost_aware(self) -> bool: ...
    @property
    def cost_multiplier(self) -> float: ...
    @property
    def borrow_aware(self) -> bool: ...


def check_costs(rule: Optimiser) -> None:
    if not rule.cost_aware and rule.cost_multiplier != 1:
        raise ValueError("cost_multiplier has no effect without cost_aware: true")


def weighed_costs(rule: Optimiser, view: MarketView) -> dict[str, Any]:
    """Arguments of ``view.optimise``. A fee is paid in every month, so it takes no multiplier."""
    if not rule.cost_aware:
        return {}
    return {
        "trade_cost": rule.cost_multiplier * view.trade_cost,
        "impact_cost": rule.cost_multiplier * view.impact_cost,
        "borrow_cost": view.borrow_cost if rule.borrow_aware else 0.0,
    }


def in_words(limits: Constraints, costs: Optimiser | None = None) -> str:
    """Sentences to follow the strategy's own, each after a space."""
    text = ""
    if costs is not None and costs.cost_aware:
        times = "" if costs.cost_multiplier == 1 else f", times {costs.cost_multiplier:g},"
        text += f" It weighs each trade's cost{times} against its gain."
    bounded = [name for name, _, _ in limits.exposures if name not in limits.neutral_to]
    against = f" against the index in {limits.relative_to}" if limits.relative_to else ""
    phrases = {
        "no short positions": limits.long_only,
        "as much short as long": limits.dollar_neutral,
        f"at most {_percent(limits.max_weight)} of capital in one asset": limits.max_weight,
        f"positions of at most {_percent(limits.max_leverage)} of capital": limits.max_leverage,
        f"a turnover of at most {_percent(limits.max_turnover)} a month": limits.max_turnover,
        f"trades of at most {_percent(limits.max_participation)} of volume": (
            limits.max_participation
        ),
        f"neutral to {' and '.join(limits.neutral_to)}{against}": limits.neutral_to,
        f"bounded exposure to {' and '.join(bounded)}{against}": bounded,
        f"a predicted tracking error of at most {_percent(limits.max_tracking_error)}": (
            limits.max_tracking_error
        ),
    }
    listed = ", ".join(phrase for phrase, applies in phrases.items() if applies)
    return f"{text} Limits: {listed}." if listed else text


def scale_in_words(target: float | None, fully_invested: bool) -> str:
    if fully_invested:
        return ", fully invested"
    return "" if target is None else f", aiming at a volatility of {_percent(target)} a year"


def _percent(share: float | None) -> str:
    return f"{100 * (share or 0):g}%"
