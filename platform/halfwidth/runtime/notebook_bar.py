"""A run's progress in a notebook: one bar, redrawn in place. It needs no widgets."""

from html import escape
from typing import Any

from halfwidth.core.console import NO_FORMULAS, display


class NotebookBar:
    def __init__(self) -> None:
        self._handle: Any = None

    def show(self, text: str, share: float | None) -> None:
        """Without a ``share``, the bar only shows that something is going on."""
        value = "" if share is None else f' value="{share:.3f}"'
        bar = f'<progress{value} style="width: 14em"></progress> {escape(text)}'
        output = {"text/html": f'<div class="{NO_FORMULAS}">{bar}</div>', "text/plain": text}
        if self._handle is None:
            self._handle = display(output, display_id=True)
        else:
            self._handle.update(output, raw=True)

    @property
    def is_shown(self) -> bool:
        return self._handle is not None
