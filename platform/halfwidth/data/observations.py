"""What a layout's reader hands on: the same tables, whatever the provider."""

from dataclasses import dataclass, field

import polars as pl

from halfwidth.core.findings import Finding

KEYS = ["asset", "month"]
POSITION = "_position"
Features = dict[str, pl.Series]
# For each of ``data.keep``: ``asset``, ``month`` and the ``value`` known at its end, as Float64 or
# String. Each has rows of its own, since it may come from a second file or have its own timing.
Kept = dict[str, pl.DataFrame]


def no_suspensions() -> pl.DataFrame:
    """A holder in ``month`` is stuck until ``resumes``, and no holding period has that ``move``."""
    months = dict.fromkeys(("month", "resumes"), pl.Int32)
    return pl.DataFrame(schema={"asset": pl.String, **months, "move": pl.Float64})


@dataclass(frozen=True)
class Observations:
    """Both tables have ``asset`` (text) and ``month`` (an index), and one row for each pair.

    The features, which may be gigabytes, stay outside the tables, so that no filter or join copies
    them: ``POSITION`` says where a row's values are. ``characteristics`` may also hold ``size``,
    the costs of ``COST_KEYS``, and ``eligible``: false for a row that a screen rejects but a lag
    may still read.
    """

    returns: pl.DataFrame  # with ``return``: a decimal, earned in ``month``
    characteristics: pl.DataFrame  # what is known at the end of ``month``
    features: Features
    excess: bool  # whether the risk-free rate is already taken off
    findings: list[Finding]
    rows_read: int  # a wide table has a row for each asset and date
    suspensions: pl.DataFrame = field(default_factory=no_suspensions)
    kept: Kept = field(default_factory=dict)
