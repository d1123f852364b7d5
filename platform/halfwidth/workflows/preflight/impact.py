"""What ``halfwidth check`` shows of market impact."""

import numpy as np

from halfwidth.data.panel import Panel
from halfwidth.portfolio.costs.impact import Impact
from halfwidth.portfolio.costs.rates import BASIS_POINT

QUANTILES = (0.1, 0.5, 0.9)
_TRADE = 0.01  # of the capital


def impact_rows(impact: Impact, panel: Panel, months: range) -> list[list[str]]:
    """A name and its quantiles over the tested asset-months, for the inputs and for one trade."""
    rows = panel.rows(months)
    cost, volume, _ = impact.liquidity.known(panel.month[rows], panel.asset[rows])
    listed = (panel.asset[panel.rows(range(month, month + 1))] for month in months)
    rates = [impact.at(month, assets)[0] for month, assets in zip(months, listed, strict=True)]
    source = "from monthly returns" if panel.volatility is None else "from its column"
    figures = {
        "Volume a day": (volume, ",.0f"),
        f"Daily volatility, {source}": (cost * np.sqrt(volume), ".2%"),
        f"Basis points to trade {_TRADE:.0%} of the capital": (
            np.concatenate(rates) * np.sqrt(_TRADE) / BASIS_POINT,
            ",.1f",
        ),
    }
    return [
        [name, *(format(value, form) for value in np.nanquantile(values, QUANTILES))]
        for name, (values, form) in figures.items()
    ]
