"""``sweep.json``: the run folders of a sweep, by which their MLflow runs are labelled."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path

from halfwidth.core.errors import InputError

INDEX = "sweep.json"


def index_bytes(grid: Mapping[str, Sequence[str]], labels: Mapping[str, str]) -> bytes:
    index = {"format_version": 1, "grid": grid, "points": labels}
    return (json.dumps(index, indent=2) + "\n").encode()


def read_index(folder: Path) -> dict[str, str]:
    """Each point's label, by the name of its run folder; nothing if this is no sweep's folder."""
    path = folder / INDEX
    if not path.is_file():
        return {}
    try:
        points = json.loads(path.read_bytes())["points"]
        return {Path(name).name: str(label) for name, label in points.items()}
    except (OSError, ValueError, AttributeError, KeyError, TypeError):
        raise InputError(f"{path} is damaged. Run the sweep again to restore it.") from None


def find_point(run: Path) -> tuple[str, str] | None:
    """The sweep's name and the point's label, if this run folder is a point of a sweep."""
    for end, character in enumerate(run.name):
        if character == "_" and end:
            sweep = run.name[:end]
            if label := read_index(run.parent / sweep).get(run.name):
                return sweep, label
    return None
