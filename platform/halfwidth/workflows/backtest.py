"""A backtest from end to end."""

import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from rich.text import Text

from halfwidth.config.backtest import BacktestConfig
from halfwidth.config.loading.load import load_config
from halfwidth.core.background import BackgroundSaves
from halfwidth.core.console import console, in_notebook, tell
from halfwidth.core.digest import digest
from halfwidth.core.errors import HalfwidthError
from halfwidth.core.findings import Finding
from halfwidth.core.store import Store, cache_folder, in_use
from halfwidth.core.streams import replacing_unprintable
from halfwidth.data.checks.suspensions import held_through_suspensions
from halfwidth.data.dataset import Overlap
from halfwidth.evaluate.attribution import attribution_tables
from halfwidth.evaluate.holdings import holding_tables
from halfwidth.evaluate.tables import evaluate
from halfwidth.pipeline.capacity import reoptimise
from halfwidth.pipeline.portfolios.stage import run_portfolios
from halfwidth.pipeline.study import Study, prepare
from halfwidth.report.summary import failure_points
from halfwidth.report.terminal import print_results
from halfwidth.runs.folder import RunFolder, run_id
from halfwidth.runs.manifest import build_manifest, default_folder
from halfwidth.runs.models import refit_file
from halfwidth.runs.results import RunTables
from halfwidth.runs.upgrade import backtest_folder, upgrade_findings
from halfwidth.runtime.cluster import Cluster
from halfwidth.runtime.units import Shared
from halfwidth.tracking.backtest import track_run
from halfwidth.tracking.tracker import Tracker
from halfwidth.workflows.objects import Config, plain_config
from halfwidth.workflows.outputs import recessions_table, units_table, write_run
from halfwidth.workflows.preflight.estimate import describe_bootstrap, estimate_run
from halfwidth.workflows.preflight.memory import MemoryCheck
from halfwidth.workflows.results import Results, open_run


def run(
    config: Config,
    out: str | Path | None = None,
    *,
    data: Any = None,
    workers: int | None = None,
    address: str | None = None,
    overrides: Sequence[str] = (),
    overwrite: bool = False,
    track: bool = True,
    quiet: bool = False,
    ignore_memory: bool = False,
) -> Results:
    """Run a backtest, as ``halfwidth run`` does.

    Args:
        config: A config file, or a dict of the same shape. In a dict, ``use`` may be a class or
            an object, and a strategy or a model may be given as that alone.
        out: The run folder; by default ``runs/NAME``. Its parent holds the cache and MLflow's file.
        data: A pandas or polars frame to read in place of ``data.path``.
        workers: How many workers to use; by default one for each core.
        address: A Ray cluster to use in place of a local one.
        overrides: Changes to the config, each as ``key.path=value``.
        overwrite: Replace another config's results in ``out``.
        track: Log the finished run to MLflow.
        quiet: Print warnings only.
        ignore_memory: Start even if the run clearly needs more memory than is free.

    Raises:
        InputError: The config or the data is bad. Nothing has been trained.
        HalfwidthError: The run could not finish. A strategy that fails does not raise: the others'
            results are kept, and it is listed in ``Results.failures``.
    """
    with replacing_unprintable(), plain_config(config, data is not None) as plain:
        settings = load_config(plain, overrides)
        folder = default_folder(settings) if out is None else Path(out)
        with Cluster(workers, address, quiet=quiet) as cluster:
            tables = run_backtest(
                settings, folder, cluster=cluster, overwrite=overwrite, frame=data, track=track,
                quiet=quiet, check_memory=MemoryCheck(cluster.local_workers, ignore_memory),
            )  # fmt: skip
            return open_run(tables.folder)


def run_backtest(
    config: BacktestConfig,
    out: Path,
    *,
    cluster: Cluster,
    overwrite: bool = False,
    frame: Any = None,
    track: bool = True,
    quiet: bool = False,
    check_memory: MemoryCheck | None = None,
) -> RunTables:
    folder = backtest_folder(config, out, overwrite)
    seconds: dict[str, float] = {}
    with BackgroundSaves() as saves, ExitStack() as exits:
        cluster.display.announce("Reading the data")
        with _timed(seconds, "data"):
            study = prepare(config, cache_folder(out), frame, Overlap(cluster.warm_up, saves.start))
        study.findings.extend(check_memory(study) if check_memory else [])
        study.findings.extend(upgrade_findings(config, out))
        tell(study.findings, quiet)

        exits.enter_context(folder)
        exits.enter_context(in_use(cache_folder(out)))
        tracker = exits.enter_context(Tracker(folder.path.parent))
        if track:
            tracker.warm_up()
        results = _compute(study, folder, cluster, saves, seconds, quiet)
        try:
            if in_notebook():  # where the result shows itself, if the cell asks
                failed = failure_points(results.failures)
                tell(Finding("warning", "strategies", f"Failed: {x.text}") for x in failed)
            elif not quiet:
                print_results(results, console())
                console().print(Text(f"Report: {results.folder / 'report.html'}"), soft_wrap=True)
        finally:  # whoever read the output may have gone, as `head` does
            if track:
                cluster.display.announce("Logging to MLflow")
                _track(results, tracker, quiet)
    return results


def _track(results: RunTables, tracker: Tracker, quiet: bool) -> None:
    try:
        track_run(results, tracker=tracker)
    except HalfwidthError as error:
        tell([Finding("warning", "tracking", str(error))], quiet)


def _compute(
    study: Study,
    folder: RunFolder,
    cluster: Cluster,
    saves: BackgroundSaves,
    seconds: dict[str, float],
    quiet: bool,
) -> RunTables:
    store, panel = Store(cache_folder(folder.path)), Shared(study.dataset.panel)
    executor = cluster.executor(store)

    def offer_first_look() -> None:  # it is about this machine, so no manifest keeps it
        estimate = estimate_run(study, cluster.local_workers)
        tell([Finding("note", "time", describe_bootstrap(study, estimate))], quiet)

    with _timed(seconds, "forecasts"):
        importance = study.config.evaluation.importance
        forecasts = study.forecasts.run(panel, executor, store, importance, offer_first_look)
    with _timed(seconds, "portfolios"):
        simulate = partial(
            run_portfolios, panel=panel, sources=forecasts.sources, executor=executor, store=store
        )
        portfolios = simulate(study.portfolios)
        capacity = study.config.evaluation.capacity
        reruns, of_reruns = reoptimise(capacity, study.portfolios, portfolios, simulate)
    cluster.display.announce("Evaluating")
    with _timed(seconds, "evaluation"):
        factors, pairs = study.dataset.factors, study.portfolios.comparisons
        evaluation = evaluate(
            portfolios.returns, forecasts.tables, panel.value, factors, pairs, study.config,
            study.index, reruns,
        )  # fmt: skip
        held, config, assumptions = portfolios.weights, study.config, study.portfolios.assumptions
        by_holding = holding_tables(held, panel.value, config.evaluation)
        by_holding |= attribution_tables(held, portfolios.returns, panel.value, assumptions, config)

    findings = [*saves.finish(), *store.findings, *executor.findings]
    findings += [*forecasts.findings, *portfolios.findings, *of_reruns, *evaluation.findings]
    findings += held_through_suspensions(study.dataset.suspensions, portfolios.weights)
    tell(findings, quiet)
    tables = {
        "forecasts": forecasts.table,
        "refits": forecasts.refits,
        "strategies": study.portfolios.descriptions(),
        "weights": portfolios.weights,
        "returns": portfolios.returns,
        "sensitivity": portfolios.sensitivity,
        "recessions": recessions_table(study.dataset.recessions),
        "units": units_table(executor.records),
        **forecasts.drivers,
        **evaluation.tables,
        **by_holding,
    }
    manifest = build_manifest(
        study, forecasts.engines, [*study.findings, *findings], portfolios.failures, seconds
    )
    # One config gives other results after an edit to a plugin, and MLflow finds a run by its id.
    outcome = (portfolios.returns["net"], forecasts.table["forecast"], forecasts.table["se"])
    manifest["results_hash"] = digest(*(each.to_numpy() for each in outcome))
    manifest["run_id"] = run_id(manifest)
    stored = {
        refit_file(manifest, model, refit): key
        for model, output in forecasts.models.items()
        for refit, key in output.stored.items()
    }
    cluster.display.announce("Writing the report")
    return write_run(folder, tables, manifest, stored, store)


@contextmanager
def _timed(seconds: dict[str, float], stage: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    seconds[stage] = time.perf_counter() - start
