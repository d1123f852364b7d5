"""Print pins for pip, at one end of the versions that pyproject.toml allows."""

import argparse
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


def newest_versions(pyproject: Path = PYPROJECT) -> dict[str, str]:
    """Of those with a last minor release. Unpinned, pip might quietly settle for an older one."""
    required = tomllib.loads(pyproject.read_text("utf-8"))["project"]["dependencies"]
    bounds = (re.match(r"([\w.-]+)[^;]*<\s*(\d+)\.([1-9]\d*)$", each) for each in required)
    return {found[1]: f"{found[2]}.{int(found[3]) - 1}.*" for found in bounds if found}


if __name__ == "__main__":
    ends = {"lowest": lowest_versions, "newest": newest_versions}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("end", nargs="?", choices=ends, default="lowest")
    for name, version in ends[parser.parse_args().end]().items():
        print(f"{name}=={version}")
