"""Why a strategy has no weights for a month."""

from halfwidth.core.errors import HalfwidthError


class PortfolioError(HalfwidthError):
    """The message gives cause and remedy; whoever catches it adds the strategy and the month."""
