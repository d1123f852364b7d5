"""What a run says in the terminal besides its tables."""

from collections.abc import Iterable

from rich.console import Console
from rich.text import Text

from halfwidth.core.findings import Finding
from halfwidth.core.streams import printable


def print_findings(findings: Iterable[Finding], console: Console) -> None:
    for finding in findings:
        style = "yellow" if finding.level == "warning" else "dim"
        label = (f"{finding.level.capitalize()}: ", style)
        message = "\n".join(map(printable, finding.message.split("\n")))  # it may quote an id
        console.print(Text.assemble(label, message), soft_wrap=True)
