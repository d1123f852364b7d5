"""What a run noticed about its data or models and must tell the user."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

Level = Literal["note", "warning"]


@dataclass(frozen=True)
class Finding:
    """One plain-text remark for the terminal, the manifest and the report."""

    level: Level
    topic: str
    message: str


def dropped(reason: str, count: int) -> list[Finding]:
    """Rows that are left out. Every reader reports them in these words, so that they add up."""
    return [Finding("note", "screens", f"{reason}: {count:,} rows dropped.")] if count else []


def some(names: Sequence[str], most: int = 12) -> str:
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def stray_dates(findings: Iterable[Finding]) -> str:
    """The doubts about the data's dates, which explain many a later error better than it does."""
    return " ".join(finding.message for finding in findings if finding.topic == "dates")
