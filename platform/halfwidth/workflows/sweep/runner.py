"""A sweep from end to end: check every point, then run them in turn on one cluster."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from rich.console import Console
from rich.text import Text

from halfwidth.config.loading.load import apply_overrides, read_yaml
from halfwidth.core.console import print_findings
from halfwidth.core.digest import digest
from halfwidth.core.errors import HalfwidthError, InputError
from halfwidth.core.findings import Finding
from halfwidth.core.store import cache_folder
from halfwidth.core.streams import printable
from halfwidth.pipeline.study import prepare
from halfwidth.report.export import csv_bytes
from halfwidth.report.page import Paragraph, Points
from halfwidth.report.table import MINUS, count
from halfwidth.report.terminal import print_table
from halfwidth.runs.folder import RunFolder
from halfwidth.runs.manifest import default_folder
from halfwidth.runs.results import Results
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


def run_sweep(
    config: Path,
    grid: Grid,
    out: Path | None,
    *,
    cluster: Cluster,
    overrides: Sequence[str] = (),
    overwrite: bool = False,
    track: bool = True,
    check_memory: MemoryCheck | None = None,
) -> None:
    """A point that fails does not stop the others: it is raised once their results are written."""
    # The grid's values are left out, so that a grid can grow in its folder.
    identity = digest("sweep", apply_overrides(read_yaml(config), overrides), sorted(grid))
    points = expand(config, grid, overrides)
    if out is None:
        out = Path(f"{default_folder(points[0].config)}-sweep")
    folder = RunFolder(out, identity, overwrite)
    folder.check()
    _check_points(points, folder, check_memory)

    labels = {point.folder(folder.path).name: point.label for point in points}
    with folder, Tracker(folder.path.parent) as tracker:
        index = {INDEX: index_bytes(folder.path, grid, labels)}
        _publish(folder, index)  # first, so that a stopped sweep's runs can be tracked as its own
        finished, failures = _run_points(points, folder, cluster, tracker if track else None)
        if any(not results.metrics.is_empty() for _, results in finished):
            _conclude(folder, index, finished, len(points))
    if failures:
        raise HalfwidthError("\n".join([*failures, "All other results were kept."]))


def _conclude(folder: RunFolder, index: dict[str, bytes], finished: Finished, points: int) -> None:
    name, keys = folder.path.name, list(finished[0][0].values)
    search = assess_search(finished)
    summary = summarise(finished, search)
    table = summary_table(summary, keys, f"{name}: {len(finished)} of {count(points, 'point')}")
    verdict = headline(search, keys)
    remarks = caveats(search, finished, points, len(dropped_points(folder.path)))
    page = render_sweep(name, [Paragraph(verdict), Points(remarks)], table, search, finished)
    files = {SUMMARY: csv_bytes(summary), SPA: csv_bytes(search.table), PAGE: page.encode()}
    _publish(folder, index | files)
    console = Console()
    print_table(narrowed(table, console.width), console)
    _say(verdict)
    for remark in remarks:
        _say(f"{remark.heading}: {remark.text}")
    _say(f"Summary: {folder.path / SUMMARY}")
    _say(f"Report: {folder.path / PAGE}")


def _check_points(
    points: Sequence[Point], sweep: RunFolder, check_memory: MemoryCheck | None
) -> None:
    """Raise what would stop any point, before the first one trains."""
    _say(f"Checking {count(len(points), 'point')}.")
    for point in points:
        backtest_folder(point.config, point.folder(sweep.path), sweep.overwrite).check()
    for point in points:
        try:
            study = prepare(point.config, cache_folder(sweep.path))
            for finding in check_memory(study) if check_memory else ():
                _warn(f"At {point.label}: {finding.message}")
            del study  # so that two panels are never held
        except InputError as error:
            raise InputError(f"At {point.label}: {error}") from None


def _run_points(
    points: Sequence[Point], sweep: RunFolder, cluster: Cluster, tracker: Tracker | None
) -> tuple[Finished, list[str]]:
    """A finished point runs again, from the cache, which alone knows whether it is stale."""
    finished, failures = [], []
    if tracker:
        tracker.warm_up()
    for number, point in enumerate(points, start=1):
        _say(f"Point {number} of {len(points)}: {point.label}")
        try:
            results = run_backtest(
                point.config, point.folder(sweep.path), cluster=cluster, overwrite=sweep.overwrite,
                track=False, quiet=True,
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
    return finished, failures


def _tracked(results: Results, tracker: Tracker) -> bool:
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
    Console().print(Text(printable(line).replace(MINUS, "-")), soft_wrap=True)


def _warn(message: str) -> None:
    print_findings([Finding("warning", "sweep", message)], Console(stderr=True))
