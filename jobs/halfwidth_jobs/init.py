"""``halfwidth init``"""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from halfwidth_jobs import options


def init(
    file: Annotated[Path, typer.Argument(help="A data file or folder.", show_default=False)],
    out: Annotated[Path | None, typer.Option(help="The config. Default: FILE's name.yaml.")] = None,
    layout: Annotated[str | None, typer.Option(help="Default: told from the columns.")] = None,
    returns_from: Annotated[
        Path | None, typer.Option(help="A file of returns, for characteristics that have none.")
    ] = None,
    factors: Annotated[
        Path | None, typer.Option(help="Factor files. Default: those beside FILE, or fetched.")
    ] = None,
    overrides: options.Overrides = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the config.")] = False,
) -> None:
    """Recognise a data file's layout, and write a commented config that runs on it."""
    from rich.console import Console

    from halfwidth.workflows.preflight.starter import write_starter
    from halfwidth.workflows.preflight.summary import print_outlook

    keys = {"layout": layout, "returns_from": returns_from, "factors": factors}
    given = {key: value for key, value in keys.items() if value is not None}
    path, study = write_starter(file, out, given, overrides or (), overwrite)
    print_outlook(study, Console())
    print(f"Wrote {path}, with layout: {study.config.data.layout}. Read it, then:")
    print(f"  halfwidth run {shlex.quote(str(path))}")
