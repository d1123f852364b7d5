"""A bar for each stage on a terminal; elsewhere, plain lines that read well in a log."""

import re
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn

from halfwidth.runtime.units import Unit

_LINE_EVERY_SECONDS = 15.0
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


@dataclass
class Stage:
    name: str
    units: int = 0
    cost: float = 0.0
    units_done: int = 0
    cost_done: float = 0.0
    started: float | None = None
    advanced: float = 0.0  # when a unit last finished
    bar: TaskID | None = None

    def status(self, now: float) -> str:
        count = f"{self.units_done}/{self.units}"
        if self.started is None:
            return f"{count}, waiting"
        if self.units_done == self.units:
            return f"{count}, done in {clock(self.advanced - self.started)}"
        spent = now - self.started
        if not self.cost_done:
            return f"{count}, {clock(spent)} so far"
        expected = (self.advanced - self.started) * self.cost / self.cost_done
        return f"{count}, {clock(spent)} so far, about {clock(max(expected - spent, 1))} left"


def clock(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours}:{minutes:02d}:{seconds:02d}" if hours else f"{minutes}:{seconds:02d}"


class Display:
    """Writes to standard error. ``quiet`` drops the progress but not the messages."""

    def __init__(self, quiet: bool, console: Console | None = None) -> None:
        self._quiet = quiet
        self._console = console or Console(stderr=True)
        self._stages: dict[str, Stage] = {}
        self._bars: Progress | None = None
        self._written = 0.0

    def say(self, message: str) -> None:
        self._console.print(
            _CONTROL.sub("", message), markup=False, emoji=False, highlight=False, soft_wrap=True
        )

    @contextmanager
    def showing(self, reused: Sequence[Unit]) -> Iterator[None]:
        if not self._quiet:
            for name, count in Counter(unit.stage for unit in reused).items():
                self.say(f"{name}: {count} found in the cache")
        self._written = time.monotonic()
        try:
            yield
        finally:
            self._stages = {}
            if self._bars:
                self._bars.stop()
                self._bars = None

    def add(self, units: Sequence[Unit]) -> None:
        for unit in units:
            stage = self._stages.setdefault(unit.stage, Stage(unit.stage))
            stage.units += 1
            stage.cost += unit.cost

    def start(self, unit: Unit) -> None:
        stage = self._stages[unit.stage]
        if stage.started is None:
            stage.started = time.monotonic()
            self._line(stage, f"{stage.units} to run")

    def finish(self, unit: Unit) -> None:
        stage = self._stages[unit.stage]
        stage.units_done += 1
        stage.cost_done += unit.cost
        stage.advanced = time.monotonic()
        if stage.units_done == stage.units:
            self._line(stage, stage.status(stage.advanced))

    def tick(self) -> None:
        now = time.monotonic()
        if self._console.is_interactive and not self._quiet:
            self._draw(now)
        elif now - self._written > _LINE_EVERY_SECONDS:
            self._written = now
            for stage in self._stages.values():
                if stage.started is not None and stage.units_done < stage.units:
                    self._line(stage, stage.status(now))

    def _line(self, stage: Stage, status: str) -> None:
        if not self._quiet and not self._console.is_interactive:
            self.say(f"{stage.name}: {status}")

    def _draw(self, now: float) -> None:
        if self._bars is None:
            name, status = (
                TextColumn(field, markup=False)
                for field in ("{task.description}", "{task.fields[status]}")
            )
            self._bars = Progress(
                name, BarColumn(), status, console=self._console, refresh_per_second=4
            )
            self._bars.start()
        for stage in self._stages.values():
            if stage.bar is None:
                stage.bar = self._bars.add_task(stage.name, status="")
            self._bars.update(
                stage.bar, total=stage.cost, completed=stage.cost_done, status=stage.status(now)
            )
