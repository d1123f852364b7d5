"""What a run says in the terminal or the notebook besides its tables."""

import sys
from collections.abc import Iterable
from html import escape
from importlib import import_module
from typing import Any

from rich.console import Console
from rich.text import Text

from halfwidth.core.findings import Finding
from halfwidth.core.streams import printable

_NOTEBOOK_COLUMNS = 110
NO_FORMULAS = "tex2jax_ignore mathjax_ignore"  # or a notebook would typeset text between two $


def in_notebook() -> bool:
    return hasattr(_shell(), "kernel")


def is_interactive() -> bool:
    """Whether a person is likely to make another call from this process."""
    return _shell() is not None or hasattr(sys, "ps1")


def _shell() -> object:
    return sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None


def console(stderr: bool = False) -> Console:
    """In a notebook, plain text: rich would make each line an output of its own."""
    if in_notebook():
        return Console(
            stderr=stderr, force_jupyter=False, force_terminal=False, width=_NOTEBOOK_COLUMNS
        )
    return Console(stderr=stderr)


def tell(findings: Iterable[Finding], quiet: bool = False) -> None:
    """``quiet`` drops the notes. A notebook folds them away, so that the warnings stand out."""
    shown = [finding for finding in findings if finding.level == "warning" or not quiet]
    if in_notebook() and (notes := [each.message for each in shown if each.level == "note"]):
        title = f"{len(notes)} note{'s' * (len(notes) > 1)}"
        items = "".join(f"<li>{escape(note)}</li>" for note in notes)
        html = (
            f'<details class="{NO_FORMULAS}"><summary>{title}</summary><ul>{items}</ul></details>'
        )
        display({"text/html": html, "text/plain": "\n".join(f"Note: {note}" for note in notes)})
        shown = [each for each in shown if each.level != "note"]
    print_findings(shown, console(stderr=True))


def display(output: dict[str, str], **options: Any) -> Any:
    """In a notebook. ``output`` has its content for each media type."""
    return import_module("IPython.display").display(output, raw=True, **options)


def print_findings(findings: Iterable[Finding], console: Console) -> None:
    for finding in findings:
        style = "yellow" if finding.level == "warning" else "dim"
        label = (f"{finding.level.capitalize()}: ", style)
        message = "\n".join(map(printable, finding.message.split("\n")))  # it may quote an id
        console.print(Text.assemble(label, message), soft_wrap=True)
