"""Three refits of the paper's size, beside a release's: ``python scripts/refits_study.py DIR``.

DIR holds that release, as ``pip install --no-deps --target DIR CHECKOUT`` leaves it. Each side runs
the first, middle and last refits as whole commands, in turns, starting from an empty cache.
"""

import argparse
import os
import tempfile
from collections import Counter
from pathlib import Path
from unittest.mock import patch

import polars as pl

from halfwidth.workflows.bench.simulate import Simulation
from halfwidth.workflows.bench.whole_runs import measure_command

_YEARS = (1983, 2002, 2021)


def measure(config: Path, out: Path, year: int) -> dict[str, float]:
    months = [f"schedule.first_test={year}-01", f"schedule.last_test={year}-12"]
    usage = measure_command(["run", str(config), f"--out={out}", *(f"--set={x}" for x in months)])
    stages = pl.read_parquet(out / "units.parquet").group_by("stage").agg(pl.sum("seconds"))
    return {"seconds": usage.seconds, "GB": usage.gigabytes, **dict(stages.sort("stage").rows())}


def describe(figures: dict[str, float]) -> str:
    return ", ".join(f"{name} {value:.1f}" for name, value in figures.items())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("baseline", type=Path)
    sides = {"baseline": {"PYTHONPATH": str(parser.parse_args().baseline.resolve())}, "this": {}}
    totals = {side: Counter[str]() for side in sides}
    with tempfile.TemporaryDirectory() as folder:
        config = Simulation().write(Path(folder))
        for year in _YEARS:
            for side, environment in sides.items():
                with patch.dict(os.environ, environment):
                    figures = measure(config, Path(folder, side, str(year)), year)
                print(f"{year}, {side}: {describe(figures)}", flush=True)
                del figures["GB"]
                totals[side].update(figures)
    for side, total in totals.items():
        print(f"All three, {side}: {describe(dict(total))}")


if __name__ == "__main__":
    main()
