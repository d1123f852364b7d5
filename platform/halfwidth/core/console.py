"""What a run says in the terminal besides its tables."""

from collections.abc import Iterable

from rich.console import Console
from rich.text import Text

from halfwidth.core.findings import Finding


def print_findings(findings: Iterable[Finding], console: Console) -> None:
    for finding in findings:
        style = "yellow" if finding.level == "warning" else "dim"
        label = (f"{finding.level.capitalize()}: ", style)
        console.print(Text.assemble(label, finding.message), soft_wrap=True)
