"""``halfwidth report``."""

from pathlib import Path
from typing import Annotated

import typer


def report(
    folder: Annotated[Path, typer.Argument(help="A finished run's folder.", show_default=False)],
) -> None:
    """Print a finished run's results, and write its report and CSV and LaTeX tables again."""
    from rich.console import Console

    from halfwidth.report.rewrite import rewrite_report
    from halfwidth.report.terminal import print_results
    from halfwidth.runs.results import open_tables

    results = open_tables(folder)
    page = rewrite_report(results)
    print_results(results, Console())
    print(f"Report: {page}")
