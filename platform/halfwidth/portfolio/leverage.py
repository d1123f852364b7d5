"""Leverage that no investor could hold, whichever strategy asked for it."""

from collections.abc import Iterable

import numpy as np

from halfwidth.core.arrays import Strings
from halfwidth.core.findings import Finding
from halfwidth.core.months import month_label
from halfwidth.portfolio.account import Holdings

# Mean-variance portfolios of real stocks at 20% volatility reach about half of the first and a
# third of the second (docs/strategies.md).
MOST_LEVERAGE = 50.0
LARGEST_POSITION = 10.0


def leverage_findings(
    strategy: str, path: Iterable[tuple[int, Holdings]], assets: Strings
) -> list[Finding]:
    """One warning, with the month of the highest leverage among those past a limit."""
    absurd = {month: held for month, held in path if _is_absurd(held)}
    if not absurd:
        return []
    worst = max(absurd, key=lambda month: np.abs(absurd[month].weights).sum())
    held, sizes = absurd[worst], np.abs(absurd[worst].weights)
    largest = int(sizes.argmax())
    span = f"{len(absurd)} months, from {month_label(min(absurd))} to {month_label(max(absurd))}"
    message = (
        f"{strategy} takes absurd leverage in {span if len(absurd) > 1 else 'one month'}. In "
        f"{month_label(worst)} its positions add up to {sizes.sum():,.1f} times its wealth, and "
        f"the largest is {held.weights[largest]:,.1f} times, in "
        f"{str(assets[held.codes[largest]])!r}. Nobody could trade that, so do not rely on its "
        "results. Set constraints.max_leverage or max_weight, lower target_volatility, remove "
        "assets that look free of risk, or, with many assets for the window, use scale: held_out "
        "and covariance.kind: poet. In your own strategy, scale the weights so that 1 is the whole "
        "wealth."
    )
    return [Finding("warning", "leverage", message)]


def _is_absurd(held: Holdings) -> bool:
    sizes = np.abs(held.weights)
    return bool(sizes.sum() > MOST_LEVERAGE or sizes.max(initial=0.0) > LARGEST_POSITION)
