"""What a layout's reader hands on: the same two tables, whatever the provider."""

from dataclasses import dataclass, field

import polars as pl

from halfwidth.findings import Finding

KEYS = ["asset", "month"]
_RESERVED = {*KEYS, "return", "size", "trade_bps", "eligible", "_row"}


@dataclass(frozen=True)
class Observations:
    """Both tables have ``asset`` (text) and ``month`` (an index), and one row for each pair.

    ``characteristics`` may also hold ``trade_bps``, and ``eligible``: false for a row that a screen
    rejects. Marking such rows spares a copy of a wide table, and keeps their values for the lags.
    """

    returns: pl.DataFrame  # with ``return``: a decimal, earned in ``month``
    characteristics: pl.DataFrame  # known at the end of ``month``: the features, and ``size``
    features: tuple[str, ...]
    excess: bool  # whether the risk-free rate is already taken off
    findings: list[Finding] = field(default_factory=list)


def feature_column(name: str) -> str:
    """Where a feature is in ``characteristics``: a user may well have called one ``size``."""
    return f"{name} (feature)" if name in _RESERVED else name
