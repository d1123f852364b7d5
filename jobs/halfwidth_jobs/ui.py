"""``halfwidth ui``."""

import sys
from pathlib import Path
from typing import Annotated

import typer


def ui(
    folder: Annotated[
        Path, typer.Argument(metavar="[DIR]", help="A run folder, or the folder of your runs.")
    ] = Path("runs"),
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="Default: 5000, or else any free one.")
    ] = None,
    browser: Annotated[bool, typer.Option(help="Open a browser, if run from a terminal.")] = True,
) -> None:
    """Compare runs and strategies in MLflow, served to this machine only."""
    from halfwidth.tracking.ui import find_store, serve

    def announce(address: str) -> None:
        print(f"MLflow is at {address} and shows {store!r}. Ctrl-C stops it.", flush=True)
        if browser and sys.stdout.isatty():
            typer.launch(address)

    store = find_store(folder)
    if store.is_database:
        serve(store, folder, port, announce)
    else:
        print(f"Runs are tracked at {store!r}: open it in a browser.")
        print("To see the runs tracked in a local folder, unset MLFLOW_TRACKING_URI.")
