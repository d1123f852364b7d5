"""Making a finished run's report and exported tables again, from its folder alone."""

from pathlib import Path

import polars as pl

from halfwidth.core.atomic import write_atomically
from halfwidth.core.errors import InputError
from halfwidth.report.export import export_tables
from halfwidth.report.html import render_report
from halfwidth.runs.folder import RunFolder
from halfwidth.runs.results import RunTables


def rewrite_report(results: RunTables) -> Path:
    """Returns the page's path. Nothing is written unless all can be made."""
    if results.manifest.get("kind", "backtest") != "backtest":
        raise InputError(f"{results.folder} holds no backtest. Give the folder of a finished run.")
    # The lock keeps a run from replacing the tables while they are read.
    with RunFolder(results.folder, results.manifest["config_hash"]):
        try:
            files = export_tables(results) | {"report.html": render_report(results).encode()}
        except (OSError, pl.exceptions.ComputeError) as error:
            raise InputError(
                f"A table in {results.folder} is missing or damaged: {error}. "
                "Run the backtest again; it will reuse the work that is cached."
            ) from error
        for name, content in files.items():
            with write_atomically(results.folder / name) as temporary:
                temporary.write_bytes(content)
    return results.folder / "report.html"
