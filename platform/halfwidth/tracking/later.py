"""Finding the finished runs that ``halfwidth track`` uploads."""

import os
from pathlib import Path

from halfwidth.core.errors import InputError
from halfwidth.runs.folder import MANIFEST
from halfwidth.runs.sweep_index import read_index


def finished_runs(folder: Path) -> list[Path]:
    """A sweep's runs; or else the run in this folder, and the runs that it holds."""
    folder = folder.resolve()
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Give a run folder or the folder of your runs.")
    points = [folder.with_name(name) for name in read_index(folder)]
    runs = [run for run in points or [folder, *sorted(folder.iterdir())] if is_finished(run)]
    if not runs:
        raise InputError(
            f"{folder} is not a finished backtest or coverage study, and holds none. "
            "Give the --out of a run or a sweep, or the folder of your runs."
        )
    return runs


def is_finished(folder: Path) -> bool:
    return _has(folder, MANIFEST) and (_has(folder, "metrics.parquet") or is_study(folder))


def is_study(folder: Path) -> bool:
    return _has(folder, "coverage.parquet")


def _has(folder: Path, name: str) -> bool:
    return os.path.isfile(folder / name)  # noqa: PTH113 - `Path` raises at a closed lost+found
