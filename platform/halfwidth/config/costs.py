"""The ``costs`` section."""

from collections.abc import Collection

from pydantic import NonNegativeFloat, PositiveFloat

from halfwidth.config.base import OpenSection, Section


class ImpactConfig(Section):
    """Market impact, by the square-root law."""

    capital: PositiveFloat  # in the money of the volume, and the same in every month
    volume: str | None = None  # a month's total, in money; default: the layout's
    volatility: str | None = None  # daily; default: the layout's, else from monthly returns
    coefficient: NonNegativeFloat = 1.0
    days: PositiveFloat = 1.0  # over which a trade is spread


class CostsConfig(OpenSection):
    trade_bps: NonNegativeFloat = 0.0
    trade_bps_column: str | None = None
    borrow_bps: NonNegativeFloat = 0.0
    borrow_bps_column: str | None = None
    impact: ImpactConfig | None = None

    def optional_keys(self) -> Collection[str]:
        return ("borrow_bps_column", "impact")
