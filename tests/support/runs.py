"""Backtests without Ray, a strategy that waits for the test, and comparing finished runs."""

from types import SimpleNamespace

from halfwidth.config.loading.load import load_config
from halfwidth.core.digest import digest
from halfwidth.core.store import read_arrays
from halfwidth.runtime.inline import InlineExecutor
from halfwidth.runtime.progress import Display
from halfwidth.workflows.backtest import run_backtest
from support.studies import small_config, write_study

IN_PROCESS = SimpleNamespace(
    executor=InlineExecutor, warm_up=lambda: None, local_workers=1, display=Display(quiet=True)
)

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
        # The first month runs alone, and so would reach one worker only.
        while f"{view.month:%Y-%m}" > "1997-01" and Path(self.gate, "closed").exists():
            Path(self.gate, socket.gethostname()).touch()
            time.sleep(0.05)
        from sizing import gross

        return view.forecast / gross(view.forecast)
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
    (folder / "sizing.py").write_text("def gross(weights):\n    return abs(weights).sum()\n")
    return config


def assert_same_results(folder, reference):
    """Byte for byte, in every table and stored refit. Only the timings may differ."""

    def files(root):
        tables = {p.name: p.read_bytes() for p in (*root.glob("*.parquet"), *root.glob("*.csv"))}
        # By digest, which leaves out how wide the array of asset ids happens to be.
        refits = root.glob("refits/**/*.npz")
        return tables | {str(p.relative_to(root)): digest(*read_arrays(p).values()) for p in refits}

    ours, theirs = files(folder), files(reference)
    assert (
        {"forecasts.parquet", "weights.parquet", "metrics.csv"} <= ours.keys() == theirs.keys()
    ), folder
    different = {name for name in ours if ours[name] != theirs[name]} - {"units.parquet"}
    assert not different, different
