"""``halfwidth track``."""

from pathlib import Path
from typing import Annotated

import typer


def track(
    folder: Annotated[
        Path,
        typer.Argument(metavar="DIR", help="A run folder, a sweep's, or the folder of your runs."),
    ],
) -> None:
    """Upload finished runs to MLflow. What is there already is not added again."""
    from halfwidth.results import open_run
    from halfwidth.tracking.backtest import track_run
    from halfwidth.tracking.later import finished_runs
    from halfwidth.tracking.tracker import Tracker

    runs = finished_runs(folder)
    with Tracker(runs[0].parent) as tracker:
        for run in runs:
            run_id = track_run(open_run(run), tracker=tracker)
            print(f"{run} is run {run_id} in {tracker.store!r}", flush=True)
