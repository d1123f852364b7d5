"""From every month's remarks to a few findings."""

from collections import defaultdict

from halfwidth.core.findings import Finding, Level
from halfwidth.core.months import month_label
from halfwidth.pipeline.portfolios.track import Track
from halfwidth.portfolio import remarks
from halfwidth.portfolio.solvers.optimise import FALLBACK

_WARNINGS = (
    FALLBACK, remarks.STALE, remarks.LOW_RISK, remarks.REDUNDANT, remarks.FLAT, remarks.FLAT_CASH,
)  # fmt: skip
_TIES = (remarks.TIED_SCORES, remarks.TIED_SIZES)
# Ties matter if they make this much of one month's choice, or of the whole test's.
_TIED_IN_A_MONTH, _TIED_IN_ALL = 0.5, 0.05


def remark_findings(tracks: dict[str, Track]) -> list[Finding]:
    """Strategies that met the same thing in the same months share one finding."""
    names: dict[tuple[Level, str, tuple[int, ...]], list[str]] = defaultdict(list)
    for name, track in tracks.items():
        met: dict[str, dict[int, list[str]]] = defaultdict(dict)
        for month, lines in zip(track.months, track.remarks.tolist(), strict=True):
            for text, details in map(remarks.parse, lines.splitlines()):
                met[text][month] = details
        for text, by_month in met.items():
            details = [detail for each in by_month.values() for detail in each]
            names[*_judge(text, details, len(track.months)), tuple(by_month)].append(name)
    findings = []
    for (level, text, dates), group in names.items():
        first = month_label(dates[0])
        during = first if len(dates) == 1 else f"{len(dates)} months, first in {first}"
        findings.append(Finding(level, "strategies", f"{', '.join(group)}: in {during}, {text}."))
    return findings


def _judge(text: str, details: list[str], months: int) -> tuple[Level, str]:
    if text not in _TIES:
        return "warning" if text in _WARNINGS else "note", remarks.spell_out(text, details)
    shares = [float(detail) for detail in details]
    matters = max(shares) >= _TIED_IN_A_MONTH or sum(shares) / months >= _TIED_IN_ALL
    return "warning" if matters else "note", text.format(f"{max(*shares, 0.01):.0%}")
