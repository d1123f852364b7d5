"""Whether the volume and the volatility are in the units that market impact needs."""

import re
from collections.abc import Iterator

import numpy as np

from halfwidth.config.costs import ImpactConfig
from halfwidth.core.arrays import Floats
from halfwidth.core.findings import Finding
from halfwidth.data.panel import TRADING_DAYS, Panel
from halfwidth.data.volatility import volatility_from_returns

# What a column would be, as a multiple of the daily volatility in decimals.
_VOLATILITY_UNITS = {
    "monthly": TRADING_DAYS**0.5,
    "annual": (12 * TRADING_DAYS) ** 0.5,
    "in percent": 100.0,
    "monthly and in percent": 100 * TRADING_DAYS**0.5,
    "annual and in percent": 100 * (12 * TRADING_DAYS) ** 0.5,
}
_USUAL_RATIOS = (0.4, 2.5)  # to what monthly returns imply. The bid-ask bounce raises it above 1
_LEAST_USUAL_VOLUME = 1e6  # a month, for the median asset
_LARGEST_LOGARITHM = 40
_MONEY = re.compile(r"(?i)dol|dvol|usd|eur|gbp|jpy|cny|money|value|amount|notional|prc|\$")


def check_liquidity(
    panel: Panel, test: range, config: ImpactConfig, layout: str
) -> Iterator[Finding]:
    rows = panel.rows(test)
    if panel.volume is not None:
        yield from _volume(panel.volume[rows], config.capital)
        if layout == "panel" and config.volume:  # the others know which columns count shares
            yield from _shares(panel.volume[rows], config.volume)
    if panel.volatility is not None:
        yield from _volatility(panel.volatility[rows], volatility_from_returns(panel)[rows])


def _volume(volume: Floats, capital: float) -> Iterator[Finding]:
    if not len(known := volume[volume > 0]):
        return
    # A capital that is as small may be in the same unit.
    if (usual := np.median(known)) < min(_LEAST_USUAL_VOLUME, capital):
        is_tiny = known.max() < _LARGEST_LOGARITHM
        doubt = "a logarithm or a turnover" if is_tiny else "in thousands, millions or shares"
        message = (
            f"costs.impact.volume: the median asset trades {usual:,.6g} a month, against a capital "
            f"of {capital:,.0f}. If the column is {doubt}, the impact is far too high. Give the "
            "month's total, in the same money as costs.impact.capital."
        )
        yield Finding("warning", "costs", message)


def _shares(volume: Floats, name: str) -> Iterator[Finding]:
    known = volume[volume > 0]
    if len(known) and np.ptp(known) and not (known % 1).any() and not _MONEY.search(name):
        message = (
            f"costs.impact.volume: {name!r} holds only whole numbers, as a count of shares does. "
            "If it is one, the impact is too high: multiply it by the price. If it is money, call "
            "the column dollar_volume."
        )
        yield Finding("warning", "costs", message)


def _volatility(given: Floats, implied: Floats) -> Iterator[Finding]:
    if not (both := (given > 0) & (implied > 0)).any():
        return
    ratio = np.median(given[both] / implied[both])
    if _USUAL_RATIOS[0] <= ratio <= _USUAL_RATIOS[1]:
        return
    advice = "If it is a variance, give its square root"
    if ratio > 1:
        unit = min(_VOLATILITY_UNITS, key=lambda unit: abs(np.log(_VOLATILITY_UNITS[unit] / ratio)))
        advice = f"If it is {unit}, divide it by {_VOLATILITY_UNITS[unit]:.4g}"
    message = (
        f"costs.impact.volatility: the column is typically {ratio:,.3g} times the daily volatility "
        f"that the monthly returns imply, and the impact is in proportion. {advice}: it must be "
        "the s.d. of daily returns, as a decimal."
    )
    yield Finding("warning", "costs", message)
