"""A split check from end to end."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import polars as pl
from rich.console import Console
from rich.text import Text

from halfwidth.config.backtest import BacktestConfig
from halfwidth.core.arrays import Arrays
from halfwidth.core.console import print_findings
from halfwidth.core.digest import digest
from halfwidth.core.errors import InputError
from halfwidth.core.findings import Finding
from halfwidth.core.months import month_label
from halfwidth.core.store import Store, cache_folder, in_use
from halfwidth.forecast.health import REFIT_SCHEMA, check_refits, describe_refit
from halfwidth.forecast.schedule import months_with_targets
from halfwidth.forecast.stored import read_block
from halfwidth.forecast.uncertainty.select import resolve_error
from halfwidth.pipeline.study import prepare
from halfwidth.report.terminal import print_table
from halfwidth.runs.folder import RunFolder, folder_name
from halfwidth.runs.manifest import base_manifest, config_hash, default_folder
from halfwidth.runs.results import open_tables
from halfwidth.runtime.cluster import Cluster
from halfwidth.workflows.outputs import write_manifest, write_tables
from halfwidth.workflows.preflight.memory import MemoryCheck
from halfwidth.workflows.split_check.comparison import Comparison
from halfwidth.workflows.split_check.findings import (
    BLIND_SPOTS,
    verdict_findings,
    verdict_table,
    window_findings,
)
from halfwidth.workflows.split_check.halves import Half, count_months, fit_halves, plan_halves

KIND = "split-check"


@dataclass(frozen=True)
class SplitCheck:
    title: str
    folder: Path
    tables: dict[str, pl.DataFrame]  # verdicts, differences and halves
    findings: list[Finding]


def run_split_check(
    config: BacktestConfig,
    out: Path | None,
    cluster: Cluster,
    overwrite: bool = False,
    check_memory: MemoryCheck | None = None,
    model: str | None = None,
) -> SplitCheck:
    """Checks the last refit of one model, by default the first. That refit has the most data."""
    forecaster = config.forecaster(model, "--model")
    if forecaster.table is not None:
        raise InputError(
            "forecasts: a split check fits the model twice, and this one takes its forecasts "
            "from a table. Give the model itself; see docs/models.md."
        )
    named = [forecaster.name] if forecaster.is_named else []
    out = _folder(config, out, named)
    identity = digest(KIND, config_hash(config), *named)
    folder = RunFolder(out, identity, overwrite)
    study = prepare(config, cache_folder(out))
    refits = study.forecasts.trained[forecaster.name]
    panel, refit, recipe = study.dataset.panel, refits.refits[-1], refits.recipe
    findings = [each for each in study.findings if each not in study.portfolios.findings]
    findings += check_memory(study) if check_memory else []
    halves = plan_halves(panel, refit, config.schedule, recipe)
    users = [each for each in study.portfolios.strategies if each.model == forecaster.name]
    used = [refits.error.name, *(each.error.name for each in users if each.error)]
    built_in = ["analytic", *(["bootstrap", "conservative"] if recipe.bootstrap else [])]
    errors = [resolve_error(name) for name in dict.fromkeys([*used, *built_in])]

    with folder, in_use(cache_folder(out)):
        store = Store(cache_folder(out))
        executor = cluster.executor(store)
        results = fit_halves(halves, executor)
        comparison = Comparison.of([*map(read_block, results)], panel, errors)
        tables = {
            "verdicts": comparison.verdicts.with_columns(used=pl.col("error").is_in(used)),
            "differences": comparison.differences,
            "halves": _describe(halves, results),
        }
        known = months_with_targets(panel)
        months = [count_months(known, span) for span in (refit.train, refit.window)]
        findings += [*store.findings, *executor.findings]
        findings += [
            replace(each, message=f"Each half is a refit. {forecaster.reword(each.message)}")
            for each in check_refits(tables["halves"], recipe)
        ]
        findings += window_findings(refit, months, tables["halves"])
        findings += [*verdict_findings(tables["verdicts"]), BLIND_SPOTS]

        write_tables(folder, tables)
        manifest = base_manifest(KIND, config, study.dataset.digest, findings)
        manifest |= {
            "run_id": digest(identity, study.dataset.digest),
            "config_hash": identity,
            "engine": ", ".join(sorted({str(each["model_engine"]) for each in results})),
            "failures": [],
            **({"model": forecaster.name} if named else {}),
        }
        write_manifest(folder, manifest)
        folder.publish()

    test = halves[0].refit.test
    title = (
        f"{', '.join([config.name, *named])}: two fits on alternate years, compared in "
        f"{month_label(test[0])} to {month_label(test[-1])}"
    )
    return SplitCheck(title, folder.path, tables, findings)


def print_split_check(result: SplitCheck) -> None:
    console = Console()
    print_table(verdict_table(result.tables["verdicts"], result.title), console)
    files = ", ".join(f"{name}.csv" for name in result.tables)
    console.print(Text(f"In {result.folder}: {files}"), soft_wrap=True)
    print_findings(result.findings, Console(stderr=True))


def kind_of_run(folder: Path) -> str | None:
    """None for a folder that holds no finished run."""
    with suppress(InputError):
        return str(open_tables(folder).manifest.get("kind", "backtest"))
    return None


def _folder(config: BacktestConfig, out: Path | None, models: Sequence[str]) -> Path:
    """``--out`` copied from the backtest's command line must not cost its results."""
    backtest = default_folder(config)
    out = out or backtest.with_name("-".join([backtest.name, KIND, *map(folder_name, models)]))
    if out.resolve() == backtest.resolve() or kind_of_run(out) == "backtest":
        raise InputError(
            f"{out} is a backtest's folder, which a split check never writes to, even with "
            "--overwrite. Give another --out."
        )
    return out


def _describe(halves: Sequence[Half], results: Sequence[Arrays]) -> pl.DataFrame:
    """As a backtest's ``refits`` table, but it counts only the months that the half has."""
    rows = []
    for half, result in zip(halves, results, strict=True):
        known, refit = months_with_targets(half.panel), half.refit
        spans = {"train": refit.train, "validation": refit.validation, "window": refit.window}
        row = {"half": half.name, **describe_refit(half.panel, refit, half.recipe, result)}
        rows.append(row | {f"{name}_months": count_months(known, x) for name, x in spans.items()})
    schema = {"half": pl.String(), "validation_months": pl.Int64(), **REFIT_SCHEMA}
    return pl.DataFrame(rows, schema=schema)
