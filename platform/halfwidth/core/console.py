"""What a run says in the terminal or the notebook besides its tables."""

import sys
from collections.abc import Iterable

from rich.console import Console
from rich.text import Text

from halfwidth.core.findings import Finding
from halfwidth.core.streams import printable

_NOTEBOOK_COLUMNS = 110


def in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


def is_interactive() -> bool:
    """Whether a person is likely to make another call from this process."""
    has_shell = "IPython" in sys.modules and sys.modules["IPython"].get_ipython() is not None
    return has_shell or hasattr(sys, "ps1")


def console(stderr: bool = False) -> Console:
    """In a notebook, plain text: rich would make each line an output of its own."""
    if in_notebook():
        return Console(
            stderr=stderr, force_jupyter=False, force_terminal=False, width=_NOTEBOOK_COLUMNS
        )
    return Console(stderr=stderr)


def tell(findings: Iterable[Finding], quiet: bool = False) -> None:
    """``quiet`` drops the notes. A notebook shows standard error in red, so notes stay off it."""
    for finding in findings:
        if finding.level == "warning" or not quiet:
            print_findings([finding], console(finding.level == "warning" or not in_notebook()))


def print_findings(findings: Iterable[Finding], console: Console) -> None:
    for finding in findings:
        style = "yellow" if finding.level == "warning" else "dim"
        label = (f"{finding.level.capitalize()}: ", style)
        message = "\n".join(map(printable, finding.message.split("\n")))  # it may quote an id
        console.print(Text.assemble(label, message), soft_wrap=True)
