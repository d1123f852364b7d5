"""Writing a command's results into its run folder."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import polars as pl

from halfwidth.core.months import month_end
from halfwidth.core.store import Store
from halfwidth.report.export import csv_bytes, export_tables
from halfwidth.report.html import render_report
from halfwidth.runs.folder import MANIFEST, RunFolder
from halfwidth.runs.results import RunTables
from halfwidth.runtime.units import UNIT_SCHEMA, UnitRecord


def units_table(records: Sequence[UnitRecord]) -> pl.DataFrame:
    return pl.DataFrame([asdict(record) for record in records], schema=UNIT_SCHEMA)


def recessions_table(recessions: Sequence[tuple[int, int]]) -> pl.DataFrame:
    rows = [(month_end(start), month_end(end)) for start, end in recessions]
    return pl.DataFrame(rows, schema={"start": pl.Date, "end": pl.Date}, orient="row")


def write_manifest(folder: RunFolder, manifest: dict[str, Any]) -> None:
    text = json.dumps(manifest, indent=2, ensure_ascii=False, default=str)
    (folder.staging / MANIFEST).write_text(text + "\n", "utf-8")


def write_tables(folder: RunFolder, tables: Mapping[str, pl.DataFrame]) -> None:
    """Each as Parquet and as CSV."""
    for name, table in tables.items():
        table.write_parquet(folder.staging / f"{name}.parquet")
        (folder.staging / f"{name}.csv").write_bytes(csv_bytes(table))


def write_run(
    folder: RunFolder,
    tables: Mapping[str, pl.DataFrame],
    manifest: dict[str, Any],
    refits: Mapping[str, str],
    store: Store,
) -> RunTables:
    """``refits`` gives the key in the store of each refit's file."""
    for name, table in tables.items():
        table.write_parquet(folder.staging / f"{name}.parquet")
    for name, key in refits.items():
        store.link(key, folder.staging / name)
    write_manifest(folder, manifest)

    staged = RunTables(folder.staging)
    files = {**export_tables(staged), "report.html": render_report(staged).encode()}
    for name, content in files.items():
        (folder.staging / name).parent.mkdir(exist_ok=True)
        (folder.staging / name).write_bytes(content)
    folder.publish()
    return RunTables(folder.path)
