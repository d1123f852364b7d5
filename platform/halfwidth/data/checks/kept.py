"""Whether the columns of ``data.keep`` know the future."""

import re
from collections.abc import Collection, Iterator

import numpy as np

from halfwidth.core.arrays import Floats
from halfwidth.core.findings import Finding
from halfwidth.data.checks.leaks import report_leaks
from halfwidth.data.panel import Panel
from halfwidth.data.profile import Profile, profile_ranks
from halfwidth.data.ranks import month_slices, rank_across

# By name, since an exchange or a share class may well never change.
_MEMBERSHIP = re.compile(
    r"index|idx|member|constituent|universe|s&?p_?[0-9]{3}|spx|russell|ftse|msci|stoxx|nikkei"
    r"|topix|nasdaq_?100|ndx|djia|(?<![a-z])(?:dow|dax|cac)(?![a-z])"
)
_LEAST_MONTHS = 60


def check_kept(panel: Panel, allowed: Collection[str]) -> list[Finding]:
    if not panel.kept:
        return []
    leaks = report_leaks(_profile(panel), list(panel.kept), allowed, "data.keep")
    return [*leaks, *_memberships(panel)]


def _profile(panel: Panel) -> Profile:
    """Text is ranked by the alphabet, which is enough to catch "down" and "up"."""
    ranks = np.empty((len(panel.month), len(panel.kept)), np.float32)
    for rows in month_slices(panel.month):
        values = np.array([column.values[rows] for column in panel.kept.values()], np.float64)
        ranks[rows] = rank_across(values).T
    return profile_ranks(ranks, panel.month, panel.target)


def _memberships(panel: Panel) -> Iterator[Finding]:
    """Today's members of an index, copied back through history, are the past's winners."""
    numeric = [name for name, column in panel.kept.items() if column.labels is None]
    for name in filter(_MEMBERSHIP.search, numeric):
        if (months := _months_unchanged(panel, panel.kept[name].values)) >= _LEAST_MONTHS:
            yield Finding(
                "note",
                "survivorship",
                f"data.keep: in {months / 12:.0f} years no asset's {name!r} ever changes. If "
                "these are an index's members of today, they were chosen with hindsight and "
                "their returns are too high. Give each month's own members.",
            )


def _months_unchanged(panel: Panel, values: Floats) -> int:
    """The span of a flag that tells assets apart and changes for none; else 0."""
    is_member = values == 1
    if not (is_member | (values == 0) | np.isnan(values)).all() or not is_member.any():
        return 0
    # A gap counts as outside, as a join to a list of members leaves it.
    months = panel.month[is_member]
    outside = ~is_member & (panel.month >= months[0])
    if not outside.any() or np.isin(panel.asset[outside], panel.asset[is_member]).any():
        return 0
    return int(months[-1] - months[0]) + 1
