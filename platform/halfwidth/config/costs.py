"""The ``costs`` section."""

from collections.abc import Collection

from pydantic import NonNegativeFloat, PositiveFloat

from halfwidth.config.base import OpenSection, Section


class ImpactConfig(Section):
    """Market impact, by the square-root law."""

    capital: PositiveFloat
    """The fund's size, in the same currency as the volume. It is the same in every month."""
    volume: str | None = None
    """A column with each asset's total volume for a month, in money. By default it is [the
    layout's](layouts.md#volume-and-volatility)."""
    volatility: str | None = None
    """A column with the standard deviation of daily returns, as a decimal. By default it is the
    layout's, or else is estimated from monthly returns."""
    coefficient: NonNegativeFloat = 1.0
    """Multiplies the cost. Fit it to your own trades if you have them."""
    days: PositiveFloat = 1.0
    """The days over which a trade is spread. Four days halve the cost."""


class CostsConfig(OpenSection):
    trade_bps: NonNegativeFloat = 0.0
    """The fee on each purchase and sale, in basis points of the amount traded."""
    trade_bps_column: str | None = None
    """[A column](costs.md#cost-columns) with each asset's own trading fee, in basis points."""
    borrow_bps: NonNegativeFloat = 0.0
    """The fee on a short position, in basis points of it a year."""
    borrow_bps_column: str | None = None
    """A column with each asset's own borrow fee, in basis points a year."""
    impact: ImpactConfig | None = None
    """Charges for [market impact](costs.md#market-impact), the cost of moving the price against
    your own trade."""

    def optional_keys(self) -> Collection[str]:
        return ("borrow_bps_column", "impact")
