"""The ``costs`` section."""

from collections.abc import Collection

from pydantic import NonNegativeFloat

from halfwidth.config.base import OpenSection


class CostsConfig(OpenSection):
    trade_bps: NonNegativeFloat = 0.0
    trade_bps_column: str | None = None
    borrow_bps: NonNegativeFloat = 0.0

    def optional_keys(self) -> Collection[str]:
        return ()
