"""Arguments that several jobs take."""

from pathlib import Path
from typing import Annotated

import typer

Config = Annotated[Path, typer.Argument(help="The config file.", show_default=False)]
Out = Annotated[Path | None, typer.Option(help="The run folder. Default: runs/NAME.")]
Workers = Annotated[int | None, typer.Option(min=1, help="How many. Default: one for each core.")]
Address = Annotated[str | None, typer.Option(help="A Ray cluster to use in place of a local one.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY.PATH=VALUE", help="Override a config key. May repeat."),
]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace another config's results in the run folder.")
]
Track = Annotated[bool, typer.Option(help="Log the finished run to MLflow.")]
IgnoreMemory = Annotated[
    bool, typer.Option("--ignore-memory", help="Start even if the run clearly cannot fit.")
]
