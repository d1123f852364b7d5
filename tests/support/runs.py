"""Backtests without Ray, a strategy that waits for the test, and comparing finished runs."""

from types import SimpleNamespace

from halfwidth.backtest import run_backtest
from halfwidth.config.load import load_config
from halfwidth.runtime.inline import InlineExecutor
from support.studies import small_config, write_study

IN_PROCESS = SimpleNamespace(executor=InlineExecutor, warm_up=lambda: None)

_GATED = '''
import socket
import time
from dataclasses import dataclass
from pathlib import Path

from halfwidth import Strategy


@dataclass(frozen=True)
class Gated(Strategy):
    """Tilts to the forecasts. While the gate is closed it signs in, and waits."""

    gate: str = ""

    def weights(self, view):
        while Path(self.gate, "closed").exists():
            Path(self.gate, socket.gethostname()).touch()
            time.sleep(0.05)
        return view.forecast / abs(view.forecast).sum()
'''


def run_in_process(config, out, *overrides, overwrite=False):
    settings = load_config(config, overrides)
    return run_backtest(
        settings, out, cluster=IN_PROCESS, overwrite=overwrite, track=False, quiet=True
    )


def write_gated_study(folder, gate, **sections):
    """The small study with a user's plugin, which waits while ``gate/closed`` exists."""
    gate.mkdir(exist_ok=True)
    own = {"name": "Mine", "use": "mine.py:Gated", "gate": str(gate)}
    config = write_study(folder, strategies=[*small_config()["strategies"], own], **sections)
    (folder / "mine.py").write_text(_GATED)
    return config


def assert_same_results(folder, reference):
    """Byte for byte, in every table and stored refit. Only the timings may differ."""

    def files(root):
        patterns = ("*.parquet", "*.csv", "refits/*.npz")
        paths = [path for pattern in patterns for path in root.glob(pattern)]
        return {str(path.relative_to(root)): path.read_bytes() for path in paths}

    ours, theirs = files(folder), files(reference)
    assert {"forecasts.parquet", "weights.parquet", "metrics.csv"} <= ours.keys() == theirs.keys()
    assert {name for name in ours if ours[name] != theirs[name]} <= {"units.parquet"}
