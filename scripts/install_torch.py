"""Install torch into this Python: the CPU build, or that of the package index in TORCH_INDEX.

Left to itself, pip on Linux takes a CUDA build of several GB.
"""

import argparse
import os
import re
import subprocess
import sys
from importlib.metadata import distributions

from lowest_versions import lowest_versions

CPU_INDEX = "https://download.pytorch.org/whl/cpu"
PIP = [sys.executable, "-m", "pip"]


def find_build(version: str, text: str) -> str | None:
    """The first build of this version that the text names, such as 2.13.0+cpu for 2.13."""
    pattern = rf"{re.escape(version)}(\.0)*(\+\S+)?"
    return next((word for word in re.split(r"[\s,]+", text) if re.fullmatch(pattern, word)), None)


def offered_builds(index: str, seconds: float) -> str:
    """What the index has for this machine. pip asks, since it knows the proxy and certificates."""
    command = [*PIP, "index", "versions", "torch", "--index-url", index, "--retries=1"]
    # A space hides pip's other sources; an empty value would be ignored.
    alone = os.environ | {"PIP_EXTRA_INDEX_URL": " ", "PIP_FIND_LINKS": " "}
    alone |= {"PIP_NO_INPUT": "1", "PIP_QUIET": "0"}
    try:
        answer = subprocess.run(command, env=alone, capture_output=True, text=True, timeout=seconds)
    except subprocess.TimeoutExpired:
        return ""
    return answer.stdout.partition("Available versions:")[2].partition("\n")[0]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=10, help="to wait for the index (10)")
    seconds = parser.parse_args().seconds
    version, chosen = lowest_versions()["torch"], os.environ.get("TORCH_INDEX")

    installed = " ".join(each.version for each in distributions(name="torch"))
    if not chosen and find_build(version, installed):
        return 0  # it may be a build that the user chose for a GPU

    index = chosen or CPU_INDEX
    if build := find_build(version, offered_builds(index, seconds)):
        print(f"Installing torch {build}.", flush=True)
        # `===` tells 2.13.0 from 2.13.0+cpu. The dependencies may come from any index.
        wanted = [f"torch==={build}", "--extra-index-url", index]
    else:
        shown = re.sub(r"//[^/]*@", "//", index)  # without a password
        print(
            f"Warning: {shown} did not answer, or has no torch {version} for this machine. "
            "Falling back to pip's usual sources, whose torch for Linux may be a CUDA build of "
            "several GB. To avoid that, press Ctrl-C and name another index in TORCH_INDEX.",
            file=sys.stderr,
        )
        wanted = [f"torch=={version}"]
    return subprocess.call([*PIP, "install", "--quiet", *wanted])


if __name__ == "__main__":
    sys.exit(main())
