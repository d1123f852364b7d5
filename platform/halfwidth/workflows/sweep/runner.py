"""A sweep from end to end: check every point, then run them in turn on one cluster."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import polars as pl
from pydantic_core import to_jsonable_python
from rich.text import Text

from halfwidth.config.loading.load import apply_overrides, read_yaml
from halfwidth.core.console import console, in_notebook, tell
from halfwidth.core.digest import digest
from halfwidth.core.errors import HalfwidthError, InputError
from halfwidth.core.findings import Finding
from halfwidth.core.store import cache_folder
from halfwidth.core.streams import printable
from halfwidth.pipeline.study import prepare
from halfwidth.report.export import csv_bytes
from halfwidth.report.page import Paragraph, Points
from halfwidth.report.summary import Part
from halfwidth.report.table import MINUS, count
from halfwidth.report.terminal import print_table
from halfwidth.runs.folder import RunFolder
from halfwidth.runs.manifest import default_folder
from halfwidth.runs.results import RunTables
from halfwidth.runs.sweep_index import INDEX, dropped_points, index_bytes
from halfwidth.runs.upgrade import backtest_folder
from halfwidth.runtime.cluster import Cluster
from halfwidth.tracking.backtest import track_run
from halfwidth.tracking.tracker import Tracker
from halfwidth.workflows.backtest import run_backtest
from halfwidth.workflows.preflight.memory import MemoryCheck
from halfwidth.workflows.sweep.grid import Finished, Grid, Point, expand
from halfwidth.workflows.sweep.page import render_sweep
from halfwidth.workflows.sweep.search import assess_search
from halfwidth.workflows.sweep.summary import narrowed, summarise, summary_table
from halfwidth.workflows.sweep.verdict import caveats, headline

SUMMARY = "sweep.csv"
SPA = "spa.csv"
PAGE = "report.html"


@dataclass(frozen=True)
class Swept:
    folder: Path
    finished: Finished
    failures: list[str]
    summary: pl.DataFrame = field(default_factory=pl.DataFrame)
    parts: list[Part] = field(default_factory=list)  # the summary and the verdict, to be shown

    def raise_failures(self) -> None:
        if self.failures:
            raise HalfwidthError("\n".join([*self.failures, "All other results were kept."]))


def run_sweep(
    config: str | Path | Mapping[str, Any],
    grid: Grid,
    out: Path | None,
    *,
    cluster: Cluster,
    overrides: Sequence[str] = (),
    overwrite: bool = False,
    track: bool = True,
    check_memory: MemoryCheck | None = None,
    frame: Any = None,
    quiet: bool = False,
) -> Swept:
    """A point that fails does not stop the others."""
    points = expand(config, grid, overrides)
    keys = config if isinstance(config, Mapping) else read_yaml(Path(config).expanduser())
    # The grid's values are left out, so that a grid can grow in its folder.
    identity = digest("sweep", to_jsonable_python(apply_overrides(keys, overrides)), sorted(grid))
    if out is None:
        out = Path(f"{default_folder(points[0].config)}-sweep")
    folder, is_printed = RunFolder(out, identity, overwrite), not quiet and not in_notebook()
    folder.check()

    def step(line: str) -> None:
        cluster.display.announce(line, heading=True)
        if is_printed:
            _say(line)

    step(f"Checking {count(len(points), 'point')}.")
    _check_points(points, folder, frame, check_memory)
    labels = {point.folder(folder.path).name: point.label for point in points}
    with folder, Tracker(folder.path.parent) as tracker:
        index = {INDEX: index_bytes(folder.path, grid, labels)}
        _publish(folder, index)  # first, so that a stopped sweep's runs can be tracked as its own
        swept = _run_points(points, folder, frame, cluster, tracker if track else None, step)
        if any(not results.metrics.is_empty() for _, results in swept.finished):
            swept = _conclude(folder, index, swept, len(points), is_printed)
    return swept


def _conclude(
    folder: RunFolder, index: dict[str, bytes], swept: Swept, points: int, is_printed: bool
) -> Swept:
    finished = swept.finished
    name, keys = folder.path.name, list(finished[0][0].values)
    search = assess_search(finished)
    summary = summarise(finished, search)
    table = summary_table(summary, keys, f"{name}: {len(finished)} of {count(points, 'point')}")
    verdict = headline(search, keys)
    remarks = caveats(search, finished, points, len(dropped_points(folder.path)))
    page = render_sweep(name, verdict, remarks, table, search, finished)
    files = {SUMMARY: csv_bytes(summary), SPA: csv_bytes(search.table), PAGE: page.encode()}
    _publish(folder, index | files)
    if is_printed:
        print_table(narrowed(table, console().width), console())
        _say(verdict)
        for remark in remarks:
            _say(f"{remark.heading}: {remark.text}")
        _say(f"Summary: {folder.path / SUMMARY}")
        _say(f"Report: {folder.path / PAGE}")
    return replace(swept, summary=summary, parts=[table, Paragraph(verdict), Points(remarks)])


def _check_points(
    points: Sequence[Point], sweep: RunFolder, frame: Any, check_memory: MemoryCheck | None
) -> None:
    """Raise what would stop any point, before the first one trains."""
    for point in points:
        backtest_folder(point.config, point.folder(sweep.path), sweep.overwrite).check()
    for point in points:
        try:
            study = prepare(point.config, cache_folder(sweep.path), frame)
            for finding in check_memory(study) if check_memory else ():
                _warn(f"At {point.label}: {finding.message}")
            del study  # so that two panels are never held
        except InputError as error:
            raise InputError(f"At {point.label}: {error}") from None


def _run_points(
    points: Sequence[Point],
    sweep: RunFolder,
    frame: Any,
    cluster: Cluster,
    tracker: Tracker | None,
    step: Callable[[str], None],
) -> Swept:
    """A finished point runs again, from the cache, which alone knows whether it is stale."""
    finished, failures = [], []
    if tracker:
        tracker.warm_up()
    for number, point in enumerate(points, start=1):
        step(f"Point {number} of {len(points)}: {point.label}")
        try:
            results = run_backtest(
                point.config, point.folder(sweep.path), cluster=cluster, overwrite=sweep.overwrite,
                frame=frame, track=False, quiet=True,
            )  # fmt: skip
        except HalfwidthError as error:
            failures.append(f"At {point.label}: {error}")
            _warn(f"This point failed, and the sweep goes on. {error}")
            continue
        finished.append((point, results))
        failures += [
            f"At {point.label}: {each['strategy']} failed in {each['month']}: {each['message']}"
            for each in results.failures
        ]
        if tracker and not _tracked(results, tracker):
            tracker = None  # a server that is down is waited for once, not at every point
    return Swept(sweep.path, finished, failures)


def _tracked(results: RunTables, tracker: Tracker) -> bool:
    try:
        track_run(results, tracker=tracker)
    except HalfwidthError as error:
        _warn(str(error))
        return False
    return True


def _publish(folder: RunFolder, files: Mapping[str, bytes]) -> None:
    for name, content in files.items():
        (folder.staging / name).write_bytes(content)
    folder.publish()


def _say(line: str) -> None:
    console().print(Text(printable(line).replace(MINUS, "-")), soft_wrap=True)


def _warn(message: str) -> None:
    tell([Finding("warning", "sweep", message)])
