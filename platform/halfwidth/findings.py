"""What a run noticed about its data or models and must tell the user."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    """One plain-text remark for the terminal, the manifest and the report."""

    level: Literal["note", "warning"]
    topic: str
    message: str
