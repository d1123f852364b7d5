"""A bar for each stage on a terminal, one in a notebook, and elsewhere lines for a log."""

import re
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from halfwidth.core.console import console as new_console
from halfwidth.core.console import in_notebook
from halfwidth.runtime.notebook_bar import NotebookBar
from halfwidth.runtime.units import Unit

_LINE_EVERY_SECONDS = 15.0
_DRAW_EVERY_SECONDS = 0.25
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


@dataclass
class Stage:
    name: str
    units: int = 0
    cost: float = 0.0
    units_done: int = 0
    cost_done: float = 0.0
    seconds_done: float = 0.0  # of workers' time

    @property
    def count(self) -> str:
        return f"{self.units_done}/{self.units}"


class Tally:
    """Stages run side by side, so there is one time left for them all."""

    def __init__(self) -> None:
        self.stages: dict[str, Stage] = {}
        self._running: dict[Unit, float] = {}
        self._started: float | None = None

    def add(self, unit: Unit) -> None:
        stage = self.stages.setdefault(unit.stage, Stage(unit.stage))
        stage.units += 1
        stage.cost += unit.cost

    def start(self, unit: Unit, now: float) -> None:
        self._started = now if self._started is None else self._started
        self._running[unit] = now

    def finish(self, unit: Unit, now: float) -> None:
        stage = self.stages[unit.stage]
        stage.units_done += 1
        stage.cost_done += unit.cost
        stage.seconds_done += now - self._running.pop(unit)

    def status(self, now: float) -> str:
        if self._started is None:
            return "waiting for a worker"
        spent, stages = now - self._started, self.stages.values()
        if all(stage.units_done == stage.units for stage in stages):
            return f"done in {clock(spent)}"
        seconds = sum(stage.seconds_done for stage in stages)
        cost = sum(stage.cost_done for stage in stages)
        if not (seconds and cost):
            return f"{clock(spent)} so far"
        # Each stage's estimates are corrected by its own finished units, or else by everyone's.
        total = sum(
            each.cost * (each.seconds_done / each.cost_done if each.cost_done else seconds / cost)
            for each in stages
        )
        worked = seconds + sum(now - start for start in self._running.values())
        return f"{clock(spent)} so far, about {clock(max(spent * (total / worked - 1), 1))} left"


def clock(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours}:{minutes:02d}:{seconds:02d}" if hours else f"{minutes}:{seconds:02d}"


class Display:
    """Writes to standard error. ``quiet`` drops the progress but not the messages."""

    def __init__(self, quiet: bool, console: Console | None = None) -> None:
        self._quiet = quiet
        self._console = console or new_console(stderr=True)
        self._notebook = NotebookBar() if in_notebook() and not quiet else None
        self._heading = ""
        self._made = time.monotonic()
        self._tally = Tally()
        self._bars: Live | None = None
        self._shown = 0.0

    def say(self, message: str) -> None:
        self._console.print(
            _CONTROL.sub("", message), markup=False, emoji=False, highlight=False, soft_wrap=True
        )

    def announce(self, step: str, heading: bool = False) -> None:
        """What the driver is doing, for a notebook's bar. A ``heading`` stays before all else."""
        self._heading = f"{step.rstrip('.')}. " if heading else self._heading
        if self._notebook:
            self._notebook.show(self._heading + ("" if heading else step), None)

    def close(self, is_done: bool) -> None:
        if self._notebook and self._notebook.is_shown:
            spent = clock(time.monotonic() - self._made)
            self._notebook.show(f"{'Done in' if is_done else 'Stopped after'} {spent}", is_done)

    @contextmanager
    def showing(self, reused: Sequence[Unit]) -> Iterator[None]:
        if not self._quiet and not self._notebook:
            for name, count in Counter(unit.stage for unit in reused).items():
                self.say(f"{name}: {count} found in the cache")
        self._tally, self._shown = Tally(), time.monotonic()
        try:
            yield
            if self._tally.stages:
                self._show()
        finally:
            if self._bars:
                self._bars.stop()
                self._bars = None

    def add(self, units: Sequence[Unit]) -> None:
        for unit in units:
            self._tally.add(unit)
        if units:
            self._show()

    def start(self, unit: Unit) -> None:
        self._tally.start(unit, time.monotonic())

    def finish(self, unit: Unit) -> None:
        self._tally.finish(unit, time.monotonic())

    def tick(self) -> None:
        is_live = self._notebook or self._console.is_interactive
        pause = _DRAW_EVERY_SECONDS if is_live else _LINE_EVERY_SECONDS
        if time.monotonic() - self._shown > pause:
            self._show()

    def _show(self) -> None:
        self._shown = time.monotonic()
        if self._quiet:
            return
        stages, status = self._tally.stages.values(), self._tally.status(self._shown)
        line = f"{', '.join(f'{each.name} {each.count}' for each in stages)}: {status}"
        if self._notebook:
            done, total = sum(x.cost_done for x in stages), sum(x.cost for x in stages)
            self._notebook.show(self._heading + line, done / total if total else None)
            return
        if not self._console.is_interactive:
            self.say(line)
            return
        if self._bars is None:
            self._bars = Live(console=self._console, auto_refresh=False)
            self._bars.start()
        grid = Table.grid(padding=(0, 1))
        for stage in stages:
            bar = ProgressBar(stage.cost, stage.cost_done, width=30)
            grid.add_row(Text(stage.name), bar, stage.count)
        self._bars.update(Group(grid, Text(status.capitalize())), refresh=True)
