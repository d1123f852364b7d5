"""Why a strategy has no weights for a month."""

from halfwidth.core.errors import HalfwidthError


class PortfolioError(HalfwidthError):
    """The message gives cause and remedy; whoever catches it adds the strategy and the month."""


class Restart(BaseException):
    """The view cannot answer yet, and the strategy will be called again with one that can.

    It is no Exception, so that a strategy's own ``except Exception`` lets it through.
    """
