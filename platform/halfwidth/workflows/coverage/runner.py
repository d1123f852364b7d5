"""A coverage study from end to end."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from zlib import crc32

import numpy as np
import polars as pl
from rich.console import Console
from rich.text import Text

from halfwidth.config.coverage import CoverageConfig
from halfwidth.core.arrays import Arrays
from halfwidth.core.console import print_findings
from halfwidth.core.digest import digest
from halfwidth.core.errors import HalfwidthError
from halfwidth.core.findings import Finding
from halfwidth.core.fingerprint import code_key
from halfwidth.core.store import Store, cache_folder, in_use
from halfwidth.pipeline.forecasts.keys import whole_model_key
from halfwidth.report.terminal import print_table
from halfwidth.runs.folder import RunFolder
from halfwidth.runs.manifest import base_manifest, config_hash
from halfwidth.runtime.cluster import Cluster
from halfwidth.runtime.units import Executor, Shared, Unit
from halfwidth.workflows.coverage.bands import BANDS, band_rows
from halfwidth.workflows.coverage.design import Design, plan_designs
from halfwidth.workflows.coverage.histograms import draw_histograms
from halfwidth.workflows.coverage.replication import replicate
from halfwidth.workflows.coverage.summary import by_error
from halfwidth.workflows.coverage.tables import StudyTables
from halfwidth.workflows.coverage.tracking import track_study
from halfwidth.workflows.coverage.walk import Walk, plan_walks, run_walks
from halfwidth.workflows.outputs import write_manifest, write_tables


def run_coverage(
    config: CoverageConfig,
    out: Path,
    *,
    cluster: Cluster,
    overwrite: bool = False,
    track: bool = True,
) -> StudyTables:
    folder = RunFolder(out, config_hash(config), overwrite)
    designs = plan_designs(config, cache_folder(out))
    walks = plan_walks(config, designs)
    with folder, in_use(cache_folder(out)):
        store = Store(cache_folder(out))
        executor = cluster.executor(store)
        done = run_replications(config, designs, executor)
        outcomes = {name: by_error(replications) for name, replications in done.items()}
        tables = StudyTables.of(designs, outcomes, config.fdr)
        if walks:
            tables = replace(tables, bands=_bands(config, designs, walks, executor))
        noted = [each.findings for each in designs] + [each.findings for each in walks.values()]
        read = dict.fromkeys(chain(*noted))
        findings = [*read, *store.findings, *executor.findings, *tables.findings()]
        worlds = pl.DataFrame([_describe(design, done[design.name]) for design in designs])

        made = {name: table for name, table in vars(tables).items() if table is not None}
        write_tables(folder, made | {"worlds": worlds})
        for name, each in outcomes.items():
            draw_histograms(each, name, folder.staging / f"histograms-{name}.png")
        data_hash = digest([design.world.identity for design in designs])
        manifest = base_manifest("coverage", config, data_hash, findings)
        write_manifest(folder, manifest)
        artifacts = [folder.path / path.name for path in folder.staging.iterdir()]
        folder.publish()

    console = Console()
    for shown in tables.shown():
        print_table(shown, console)
    console.print(Text(f"Tables and histograms: {folder.path}"), soft_wrap=True)
    if track:
        identity = digest(
            manifest["run_id"], code_key(StudyTables, by_error), [*map(_code, designs)]
        )
        try:
            settings = manifest["config"]
            track_study(folder.path, config.name, identity, settings, tables.metrics(), artifacts)
        except HalfwidthError as error:
            findings.append(Finding("warning", "tracking", str(error)))
    print_findings(findings, Console(stderr=True))
    return tables


def run_replications(
    config: CoverageConfig, designs: Sequence[Design], executor: Executor
) -> dict[str, list[Arrays]]:
    """Each world's groups of replications, in order."""
    units = {design.name: _units(config, design) for design in designs}
    done = dict(executor.run([unit for each in units.values() for unit in each]))
    return {name: [done[unit] for unit in each] for name, each in units.items()}


def _bands(
    config: CoverageConfig, designs: Sequence[Design], walks: Mapping[str, Walk], executor: Executor
) -> pl.DataFrame:
    names, rows = [strategy.name for strategy in config.strategies], []
    for design in designs:
        done = run_walks(config.seed, design, walks[design.name], executor)
        rows += [*band_rows(design.name, names, done)]
    return pl.DataFrame(rows, schema=BANDS)


def _units(config: CoverageConfig, design: Design) -> list[Unit]:
    recipe, world = design.recipe, Shared(design.world)
    identity = digest(
        _code(design),
        design.world.identity,
        design.validation_months,
        recipe.intervals.model_dump(mode="json", exclude={"method"}),
    )
    units = []
    for first in range(0, design.replications, config.share_characteristics):
        count = min(config.share_characteristics, design.replications - first)
        # Seeded by kind, not by name: two models in one kind of world meet the same histories.
        seed = [config.seed, crc32(design.kind.encode()), first]
        wrong = first < config.wrong_scheme_replications
        units.append(
            Unit(
                f"{design.name}: replication {first + 1}",
                design.name,
                replicate,
                (world, recipe, design.error, design.validation_months, seed, count, wrong),
                "coverage-" + digest(identity, seed, count, wrong),
                design.seconds * count * (2.5 if wrong else 1),
                float(recipe.on_gpu),
            )
        )
    return units


def _code(design: Design) -> str:
    """The code, the model and the kind of error that a world's replications run."""
    code = code_key(replicate, type(design.world))
    return digest(code, whole_model_key(design.recipe), design.error.key)


def _describe(design: Design, groups: Sequence[Arrays]) -> dict[str, object]:
    return {
        "world": design.name,
        "kind": design.kind,
        **design.sizes,
        "flat_share": float(np.concatenate([group["flat"] for group in groups]).mean()),
        "engine": ", ".join(sorted({str(group["engine"][0]) for group in groups})),
    }
