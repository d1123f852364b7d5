"""Finding the finished runs that ``halfwidth track`` uploads."""

from pathlib import Path

from halfwidth.errors import InputError
from halfwidth.runtime.folder import MANIFEST
from halfwidth.sweep.index import read_index


def finished_runs(folder: Path) -> list[Path]:
    """The run in this folder; or a sweep's runs; or the backtests in this folder of runs."""
    folder = folder.resolve()
    if _is_backtest(folder):
        return [folder]
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Give a run folder or the folder of your runs.")
    candidates = [folder.with_name(name) for name in read_index(folder)] or sorted(folder.iterdir())
    runs = [run for run in candidates if _is_backtest(run)]
    if not runs:
        raise InputError(
            f"{folder} is not a finished backtest, and holds none. "
            "Give the --out of a run or a sweep, or the folder of your runs."
        )
    return runs


def _is_backtest(folder: Path) -> bool:
    return (folder / MANIFEST).is_file() and (folder / "metrics.parquet").is_file()
