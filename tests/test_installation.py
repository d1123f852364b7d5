"""The package as users get it: built from a source archive, and run outside the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
PYTHON = [sys.executable, "-m"]


def test_the_demo_runs_from_an_installed_wheel(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    litter = shutil.ignore_patterns(".*", "*.so", "*.egg-info", "__pycache__")
    for name in ("platform", "strategies", "jobs"):
        shutil.copytree(ROOT / name, source / name, ignore=litter)
    for file in filter(Path.is_file, ROOT.iterdir()):
        shutil.copy(file, source)
    subprocess.run([*PYTHON, "build", "--no-isolation", "-o", tmp_path, source], check=True)
    [wheel] = tmp_path.glob("*.whl")
    install = ["pip", "install", "--no-deps", "--no-index", "--target", site, wheel]
    subprocess.run([*PYTHON, *install], check=True)

    # The checkout's own installation would stand in for whatever the wheel lacks.
    for package in source.glob("*/halfwidth*/"):
        files = {path.relative_to(package.parent) for path in package.rglob("*") if path.is_file()}
        assert package.suffix or {file for file in files if not (site / file).exists()} == set()
    assert (site / "halfwidth" / "runs" / "results.py").exists()

    options = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": str(site)}, "text": True}
    where = "import halfwidth; print(halfwidth.__file__)"
    assert subprocess.check_output([sys.executable, "-c", where], **options).startswith(str(site))
    demo = [site / "bin" / "halfwidth", "demo", "--set", "schedule.last_test=1985-12", "--no-track"]
    output = subprocess.check_output(demo, **options)

    folder = tmp_path / "runs" / "demo"
    assert "UA 50" in output
    assert pl.read_parquet(folder / "returns.parquet").height == 9 * 36
    assert '"engine": "native-' in (folder / "manifest.json").read_text()
