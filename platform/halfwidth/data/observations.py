"""What a layout's reader hands on: the same two tables, whatever the provider."""

from dataclasses import dataclass, field

import polars as pl

from halfwidth.findings import Finding


@dataclass(frozen=True)
class Observations:
    """Both tables have ``asset`` (text) and ``month`` (an index), and one row for each pair."""

    returns: pl.DataFrame  # with ``return``: a decimal, earned in ``month``
    characteristics: pl.DataFrame  # known at the end of ``month``: the features, and ``size``
    features: tuple[str, ...]
    excess: bool  # whether the risk-free rate is already taken off
    findings: list[Finding] = field(default_factory=list)
