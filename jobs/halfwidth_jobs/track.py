"""``halfwidth track``."""

from collections.abc import Callable
from itertools import groupby
from pathlib import Path
from typing import Annotated

import typer

from halfwidth.core.errors import InputError


def track(
    folder: Annotated[
        Path,
        typer.Argument(metavar="DIR", help="A run folder, a sweep's, or the folder of your runs."),
    ],
) -> None:
    """Upload finished runs to MLflow. What is there already is not added again."""
    from halfwidth.runs.folder import MANIFEST
    from halfwidth.runs.results import open_tables
    from halfwidth.tracking.backtest import track_run
    from halfwidth.tracking.later import finished_runs, is_finished, is_study
    from halfwidth.tracking.tracker import Tracker

    if (folder / MANIFEST).is_file() and not is_finished(folder):
        _refuse_a_split_check(folder)
    unreadable = []
    for parent, runs in groupby(finished_runs(folder), lambda run: run.parent):
        with Tracker(parent) as tracker:
            for run in runs:
                upload = _study_uploader() if is_study(run) else track_run
                try:
                    run_id = upload(open_tables(run), tracker=tracker)
                except InputError as error:  # one damaged folder must not keep the others out
                    unreadable.append(f"{run} was not uploaded: {error}")
                else:
                    print(f"{run} is run {run_id} in {tracker.store!r}", flush=True)
    if unreadable:
        raise InputError("\n".join(unreadable))


# These two import much of the library, which uploading a backtest does not need.
def _study_uploader() -> Callable[..., str]:
    from halfwidth.workflows.coverage.tracking import track_saved_study

    return track_saved_study


def _refuse_a_split_check(folder: Path) -> None:
    from halfwidth.workflows.split_check.runner import KIND, kind_of_run

    if kind_of_run(folder) == KIND:
        raise InputError(
            f"{folder} holds a split check, which is not logged to MLflow. Its results are in "
            "verdicts.csv."
        )
