"""Find characteristics that give away the return they are meant to forecast.

The measure is each month's rank correlation with the target, over the rows that have both, so
neither a sign nor a monotone transform nor gaps hide a leak. Real signals reach about 0.1.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from halfwidth.core.arrays import Floats
from halfwidth.core.errors import InputError
from halfwidth.core.findings import Finding
from halfwidth.core.months import month_label
from halfwidth.data.profile import Profile

# A run of so many months (None: all) and the mean correlation over it that no honest signal has.
# One lucky month or year of a beta can go far, so shorter runs need more.
_CERTAIN = ((None, 0.5), (12, 0.9), (1, 0.99))
_SUSPICIOUS = ((None, 0.2),)
_LEAST_Z = 7  # with few assets and months, a high correlation can be chance


@dataclass(frozen=True)
class Leak:
    feature: int
    certain: bool
    correlation: float
    period: str


def find_leaks(profile: Profile) -> list[Leak]:
    weight = (profile.pairs - 1).clip(0)  # the inverse of a rank correlation's variance
    leaks: dict[int, Leak] = {}
    for rule in (*_CERTAIN, *_SUSPICIOUS):
        length = min(rule[0] or len(weight), len(weight))
        total = _running_sum(weight, length)
        mean = _running_sum(weight * profile.correlation, length) / total.clip(1)
        strength = np.abs(mean) * (np.abs(mean) * np.sqrt(total) >= _LEAST_Z)
        for feature in np.flatnonzero(strength.max(axis=0) >= rule[1]).tolist():
            start = int(strength[:, feature].argmax())
            ends = dict.fromkeys(month_label(profile.months[start + k]) for k in (0, length - 1))
            leak = Leak(feature, rule in _CERTAIN, float(mean[start, feature]), " to ".join(ends))
            leaks.setdefault(feature, leak)
    return [leaks[feature] for feature in sorted(leaks)]


def report_leaks(
    profile: Profile, names: Sequence[str], allowed: Collection[str], key: str
) -> list[Finding]:
    """Warnings; a certain leak that is not ``allowed`` is an error. ``key`` lists the ``names``."""
    findings, refused = [], []
    for leak in find_leaks(profile):
        name = names[leak.feature]
        fact = (
            f"{name!r} has a rank correlation of {leak.correlation:+.2f} with the next month's "
            f"return ({leak.period})"
        )
        if leak.certain and name not in allowed:
            refused.append(fact)
            continue
        advice = "data.allow_leaks lets it in" if name in allowed else "check its timing"
        findings.append(Finding("warning", "leak", f"{fact}, far above real signals; {advice}."))
    if refused:
        raise InputError(
            f"{key}: a characteristic gives away its target: {'; '.join(refused)}. It holds the "
            f"future, or the rows' timing is not that of data.layout. Leave it out of {key} or "
            "delay it with data.lags; to keep it, name it in data.allow_leaks."
        )
    return findings


def _running_sum(values: Floats, length: int) -> Floats:
    sums: Floats = sliding_window_view(values, length, axis=0).sum(axis=-1)
    return sums
