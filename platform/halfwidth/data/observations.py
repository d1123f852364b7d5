"""What a layout's reader hands on: the same tables, whatever the provider."""

from dataclasses import dataclass, field

import polars as pl

from halfwidth.core.findings import Finding

KEYS = ["asset", "month"]
POSITION = "_position"
Features = dict[str, pl.Series]


def no_suspensions() -> pl.DataFrame:
    """A holder in ``month`` is stuck until ``resumes``, and no holding period has that ``move``."""
    months = dict.fromkeys(("month", "resumes"), pl.Int32)
    return pl.DataFrame(schema={"asset": pl.String, **months, "move": pl.Float64})


@dataclass(frozen=True)
class Kept:
    """One column of ``data.keep``. It has its own rows, since it may come from either file."""

    table: pl.DataFrame  # ``asset``, ``month`` and ``value``: Float64 or String, null in gaps
    is_ahead: bool = False  # whether the value is known only at the end of the month after


@dataclass(frozen=True)
class Observations:
    """Both tables have ``asset`` (text) and ``month`` (an index), and one row for each pair.

    The features, which may be gigabytes, stay outside the tables, so that no filter or join copies
    them: ``POSITION`` says where a row's values are. ``characteristics`` may also hold ``size``,
    ``trade_bps`` and ``eligible``: false for a row that a screen rejects but a lag may still read.
    """

    returns: pl.DataFrame  # with ``return``: a decimal, earned in ``month``
    characteristics: pl.DataFrame  # what is known at the end of ``month``
    features: Features
    excess: bool  # whether the risk-free rate is already taken off
    findings: list[Finding]
    rows_read: int  # a wide table has a row for each asset and date
    suspensions: pl.DataFrame = field(default_factory=no_suspensions)
    kept: dict[str, Kept] = field(default_factory=dict)
