"""What a layout's reader hands on: the same tables, whatever the provider."""

from dataclasses import dataclass, field

import polars as pl

from halfwidth.findings import Finding

KEYS = ["asset", "month"]
POSITION = "_position"
Features = dict[str, pl.Series]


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
    findings: list[Finding] = field(default_factory=list)
