"""Signs that the returns, or the sizes, are dated a month too early or too late."""

from collections.abc import Collection, Sequence

import numpy as np

from halfwidth.core.arrays import Floats, Floats32, Ints
from halfwidth.core.findings import Finding
from halfwidth.data.panel import Panel
from halfwidth.data.profile import profile_ranks
from halfwidth.data.ranks import GAP, rank_across

_SHIFTS = (-1, 0, 1)
_SAMPLED_MONTHS = 18
_LEAST_Z = 4.0
_LEAST_PAIRS = 30
_SAME, _SAME_AS_GROWTH, _WITH_THE_MARKET = 0.9, 0.7, 0.5  # correlations
_REMEDY = (
    "If a row's return is the next month's, set data.return_timing: next_month; if it is the row's "
    "own month's, set same_month."
)


def check_timing(
    panel: Panel, market: Floats, given: Sequence[str], lagged: Collection[str], is_assumed: bool
) -> list[Finding]:
    """``market`` follows ``panel.returns``. ``is_assumed``: no layout or key gave the timing."""
    shift = _shift_against(market, panel)
    findings = []
    if shift:
        message = (
            f"The assets' mean return moves with the market factor of the month "
            f"{'after' if shift > 0 else 'before'}, and not with its own month's. The returns seem "
            f"to be dated a month {'early' if shift > 0 else 'late'}, or else the factors are off. "
            "Check data.return_timing, data.reading.timezone and data.layout."
        )
        findings.append(Finding("warning", "timing", message))
    if not is_assumed and panel.size is None:
        return findings
    # Row t+1 is known at t's end. Each column is set against the returns of t−1, t and t+1.
    columns = [at for at, name in enumerate(given) if is_assumed and name not in lagged]
    before, own, ahead = np.abs(_correlations(panel, columns))
    if ahead[-1] > _SAME_AS_GROWTH:
        message = (
            "Each size grows with the return of the month after its row's, so it is dated a month "
            "early. Value weights and universes by size then know the future. Delay the sizes."
        )
        findings.append(Finding("warning", "leak", message))
    is_confirmed = shift == 0 or own[-1] > _SAME_AS_GROWTH
    if is_assumed and not is_confirmed and not (own[:-1] > _SAME).any():
        echoes = [
            f"the next row's {given[columns[at]]!r}" for at in np.flatnonzero(before[:-1] > _SAME)
        ]
        echoes += ["the growth in size up to the next row"] * bool(before[-1] > _SAME_AS_GROWTH)
        if echoes:
            message = f"Each row's return matches {echoes[0]}, as next month's would. {_REMEDY}"
            findings.append(Finding("warning", "timing", message))
    return findings


def _shift_against(market: Floats, panel: Panel) -> int | None:
    """By how many months the market factor that the assets follow is ahead; None if none is."""
    if np.isnan(market).all():
        return None
    known = [row[~np.isnan(row)] for row in panel.returns]
    mean = np.array([row.clip(-1, 1).mean() if len(row) else np.nan for row in known])
    padded, found = np.pad(market, 1, constant_values=np.nan), {}
    for shift in _SHIFTS:
        factor = padded[1 + shift :][: len(mean)]
        both = ~np.isnan(mean + factor)
        if both.sum() > _LEAST_Z**2 and np.ptp(mean[both]) and np.ptp(factor[both]):
            correlation = np.corrcoef(mean[both], factor[both])[0, 1]
            found[shift] = correlation * (correlation * np.sqrt(both.sum()) > _LEAST_Z)
    best = max(found, key=lambda shift: found[shift], default=0)
    return best if found.get(best, 0) > _WITH_THE_MARKET else None


def _correlations(panel: Panel, columns: list[int]) -> Floats:
    """Shifts × (these features and the growth in size): mean rank correlations with the returns."""
    months = np.unique(panel.month)
    months = months[(months >= panel.first_month + 2) & (months <= panel.last_month)]
    months = months[:: len(months) // _SAMPLED_MONTHS + 1]
    if not len(months):
        return np.zeros((len(_SHIFTS), len(columns) + 1))
    spans = [panel.rows(range(month, month + 1)) for month in months]
    rows = np.concatenate([np.arange(span.start, span.stop) for span in spans])
    ranks = panel.ranks[rows][:, columns]
    growth = np.concatenate([_size_growth(panel, month) for month in months])
    ranks = np.column_stack([np.where(ranks == GAP, np.float32("nan"), ranks), growth])
    month: Ints = panel.month[rows]
    means = []
    for shift in _SHIFTS:
        returns = panel.returns[month - 1 + shift - panel.first_month, panel.asset[rows]]
        profile = profile_ranks(ranks, month, returns)
        weight = (profile.pairs - 2).clip(0)  # any two assets correlate perfectly
        total = weight.sum(axis=0)
        means.append(
            (weight * profile.correlation).sum(axis=0) / total.clip(1) * (total >= _LEAST_PAIRS)
        )
    return np.array(means)


def _size_growth(panel: Panel, month: int) -> Floats32:
    """Its rank among the month's rows, since the month before's."""
    now, before = (panel.rows(range(each, each + 1)) for each in (month, month - 1))
    if panel.size is None:
        return np.full(now.stop - now.start, np.nan, np.float32)
    earlier = np.full(len(panel.assets), np.nan)
    earlier[panel.asset[before]] = panel.size[before]
    with np.errstate(divide="ignore", invalid="ignore"):
        ranks: Floats32 = rank_across((panel.size[now] / earlier[panel.asset[now]])[None])[0]
    return ranks
