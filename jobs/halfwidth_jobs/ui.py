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
    """Compare runs and strategies in MLflow, served to you alone on this machine."""
    from halfwidth.tracking.advice import file_store
    from halfwidth.tracking.invitation import Invitation
    from halfwidth.tracking.ui import find_store, serve

    def announce(invitation: Invitation) -> None:
        print(
            f"MLflow is at {invitation.address} and shows {store!r}. Ctrl-C stops it.\n"
            f"If it asks for a token (macOS, WSL, a proxy), open {invitation.for_output}\n",
            end="",  # in one write: a script may close the pipe after the first line
            flush=True,
        )
        if browser and sys.stdout.isatty():
            typer.launch(invitation.for_browser)

    store = find_store(folder)
    if store.is_database:
        serve(store, folder, port, announce)
        return
    if store.is_folder:
        print(f"Runs are tracked in {store!r}, a folder. Only a database can be shown here.")
        print(file_store(store).advice)
    elif store.is_databricks:
        print("Runs are tracked in Databricks: open Experiments in your workspace.")
    else:
        print(f"Runs are tracked at {store!r}: open it in a browser.")
    print("To see the runs tracked in a local folder, unset MLFLOW_TRACKING_URI.")
