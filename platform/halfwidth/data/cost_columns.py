"""What the ``costs`` section asks of the data."""

from collections.abc import Mapping

from halfwidth.config.costs import CostsConfig
from halfwidth.core.names import normalise

# By field of the Panel, which is also its name in a layout's table: the key that names its column.
COST_KEYS = {
    "trade_bps": "costs.trade_bps_column",
    "borrow_bps": "costs.borrow_bps_column",
    "volume": "costs.impact.volume",
    "volatility": "costs.impact.volatility",
}
# By field: the column that the config names, or None for the layout's own.
CostColumns = Mapping[str, str | None]


def cost_columns(config: CostsConfig) -> CostColumns:
    """Without the capital and the like, so that a change in those reads no file again."""
    rates = {"trade_bps": config.trade_bps_column, "borrow_bps": config.borrow_bps_column}
    asked: dict[str, str | None] = {key: name for key, name in rates.items() if name is not None}
    if config.impact is not None:
        asked |= {"volume": config.impact.volume, "volatility": config.impact.volatility}
    return {field: name and normalise(name) for field, name in asked.items()}
