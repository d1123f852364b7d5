"""A run's progress in a notebook: one bar, redrawn in place. It needs no widgets."""

from html import escape
from importlib import import_module
from typing import Any


class NotebookBar:
    def __init__(self) -> None:
        self._handle: Any = None

    def show(self, text: str, share: float | None) -> None:
        """Without a ``share``, the bar only shows that something is going on."""
        value = "" if share is None else f' value="{share:.3f}"'
        output = {
            "text/html": f'<progress{value} style="width: 14em"></progress> {escape(text)}',
            "text/plain": text,
        }
        if self._handle is None:
            display = import_module("IPython.display").display
            self._handle = display(output, raw=True, display_id=True)
        else:
            self._handle.update(output, raw=True)

    @property
    def is_shown(self) -> bool:
        return self._handle is not None
