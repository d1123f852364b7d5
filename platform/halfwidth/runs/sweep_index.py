"""``sweep.json``: the run folders of a sweep, by which their MLflow runs are labelled."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from pathlib import Path

from halfwidth.core.errors import InputError

INDEX = "sweep.json"


@dataclass(frozen=True)
class SweepPoint:
    """``number`` counts points as they joined the sweep, so it stays when the grid grows."""

    sweep: str
    label: str
    values: dict[str, str]
    grid: dict[str, list[str]]
    number: int


def index_bytes(
    folder: Path, grid: Mapping[str, Sequence[str]], labels: Mapping[str, str]
) -> bytes:
    """``labels`` has every combination of the grid, the last key varying fastest."""
    earlier: list[str] = []
    with suppress(InputError):  # writing it again is what mends a damaged one
        earlier = _read(folder)[1]
    joined = list(dict.fromkeys([*earlier, *labels]))
    index = {"format_version": 1, "grid": grid, "points": labels, "joined": joined}
    return (json.dumps(index, indent=2) + "\n").encode()


def read_index(folder: Path) -> dict[str, SweepPoint]:
    """Each point, by the name of its run folder; nothing if this is no sweep's folder."""
    return _read(folder)[0]


def dropped_points(folder: Path) -> list[str]:
    """The run folders of points that an earlier grid had and this one lacks."""
    points, joined = _read(folder)
    return [name for name in joined if name not in points]


def _read(folder: Path) -> tuple[dict[str, SweepPoint], list[str]]:
    path = folder / INDEX
    if not path.is_file():
        return {}, []
    try:
        index = json.loads(path.read_bytes())
        grid = {key: list(map(str, values)) for key, values in index["grid"].items()}
        joined = list(map(str, index.get("joined", index["points"])))
        listed = zip(index["points"].items(), product(*grid.values()), strict=True)
        return {
            Path(name).name: SweepPoint(
                folder.name, str(label), dict(zip(grid, at, strict=True)), grid, joined.index(name)
            )
            for (name, label), at in listed
        }, joined
    except (OSError, ValueError, AttributeError, KeyError, TypeError):
        raise InputError(f"{path} is damaged. Run the sweep again to restore it.") from None


def find_point(run: Path) -> SweepPoint | None:
    """Which point of which sweep this run folder is, if any."""
    for end, character in enumerate(run.name):
        if character == "_" and end:
            points = read_index(run.parent / run.name[:end])
            if run.name in points:
                return points[run.name]
    return None
