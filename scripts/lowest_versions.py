"""Print the lowest version that pyproject.toml allows of each dependency, as pins for pip."""

import re
import tomllib
from pathlib import Path

PYPROJECT = Path(__file__).parents[1] / "pyproject.toml"


def lowest_versions(pyproject: Path = PYPROJECT) -> dict[str, str]:
    """Of all that a user can install, which leaves out the developers' tools."""
    project = tomllib.loads(pyproject.read_text("utf-8"))["project"]
    extras = [group for name, group in project["optional-dependencies"].items() if name != "dev"]
    versions = {}
    for group in (project["dependencies"], *extras):
        for requirement in group:
            # By hand, because this runs before anything is installed.
            found = re.match(r"([\w.-]+)[^;]*?[>~=]=\s*([\w.]+)", requirement)
            if not found:
                raise SystemExit(f"Error: {requirement!r} in {pyproject.name} has no lower bound.")
            versions[found[1]] = found[2]
    return versions


if __name__ == "__main__":
    for name, version in lowest_versions().items():
        print(f"{name}=={version}")
