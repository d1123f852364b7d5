"""Strategies that hang or kill their process, in one run of the command on a real Ray."""

import sys
from types import SimpleNamespace

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from halfwidth import open_run
from support.processes import finish, started
from support.runs import run_in_process
from support.studies import write_study

pytestmark = pytest.mark.slow

FAULTS = """\
import ctypes, os, re, signal

def loop():
    while True: pass

def hold_the_gil():
    re.match("(a+)+b", "a" * 99)

def segfault():
    ctypes.string_at(0)

def leave():
    os._exit(0)

def be_killed_once():
    if not os.path.exists(mark := __file__ + ".killed"):
        open(mark, "w").close()
        os.kill(os.getpid(), signal.SIGKILL)

class Counter:
    months = 0
"""
PLUGIN = """\
from dataclasses import dataclass
from halfwidth import Strategy
import faults

@dataclass(frozen=True)
class SideBySide(Strategy):
    fault: str = ""
    month: str = ""

    def weights(self, view):
        if f"{view.month:%Y-%m}" == self.month:
            getattr(faults, self.fault)()
        return view.forecast

class InOrder(SideBySide):
    def weights(self, view):
        return view.previous_weights / 2 + super().weights(view)

class Scaled(SideBySide):
    def weights(self, view):
        return super().weights(view) / view.risk_aversion_for(0.2, view.forecast)

@dataclass
class Stateful(Strategy):
    fault: str = ""

    def __post_init__(self):
        self.counter = faults.Counter()

    def weights(self, view):
        self.counter.months += 1
        if self.counter.months == 15 and self.fault:
            getattr(faults, self.fault)()
        return view.forecast / self.counter.months

class Charted(SideBySide):
    needs = ("se", "covariance")

    def sensitivity_curves(self, view):
        if self.fault:
            faults.loop()
        return {}
"""
LIMIT, HELD_OUT = {"timeout_seconds": 3}, {"scale": "held_out"}
SOUND = {
    "Top": {"use": "highest_k", "k": 3},
    "Victim": {"use": "mine.py:Stateful", "fault": "be_killed_once", "timeout_seconds": None},
    "Charted": {"use": "mine.py:Charted", "fault": "loop", **LIMIT},
    "Beside": {"use": "mve", **HELD_OUT},  # it shares its units with Scaled
}
FAULTY = {
    "Loop": {"use": "mine.py:SideBySide", "fault": "loop", "month": "1998-05", **LIMIT},
    "Exit": {"use": "mine.py:SideBySide", "fault": "leave", "month": "1999-02"},
    "Stuck": {"use": "mine.py:Stateful", "fault": "hold_the_gil", **LIMIT},
    "Crash": {"use": "mine.py:InOrder", "fault": "segfault", "month": "1997-07"},
    "Scaled": {"use": "mine.py:Scaled", "fault": "loop", "month": "1998-02", **LIMIT, **HELD_OUT},
}


def study(folder, strategies):
    config = write_study(
        folder,
        model={"kind": "fourier"},
        intervals={"method": "analytic", "fourier_order": 1},
        covariance={"kind": "sample"},
        strategies=[{"name": name, **keys} for name, keys in strategies.items()],
    )
    (folder / "mine.py").write_text(PLUGIN)
    (folder / "faults.py").write_text(FAULTS)
    return config


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("faults")
    config, out = study(folder, SOUND | FAULTY), folder / "runs" / "run"
    command = sys.executable, "-m", "halfwidth_jobs", "run", config, "--out", out, "--no-track"
    with started([*command, "--workers", 2]) as process:
        output = finish(process, expect=1)
    return SimpleNamespace(output=output, results=open_run(out), faults=folder / "faults.py")


@pytest.mark.parametrize(
    ("name", "month", "message"),
    [
        ("Loop", "1998-05", "it ran for more than 3 s (at {}, line 4). If it needs longer, raise"),
        ("Stuck", "1998-03", "it ran for more than 3 s (at {}, line 7)."),
        ("Crash", "1997-07", "its process died 3 times there (Segmentation fault, at {}, line 10)"),
        ("Scaled", "1998-02", "it ran for more than 3 s (at {}, line 4)."),
        ("Exit", "1999-02", "its process died 3 times there. It exited"),
    ],
)
def test_it_is_named_with_its_month_and_line(run, name, month, message):
    (failure,) = [each for each in run.results.failures if each["strategy"] == name]
    assert failure["month"] == month
    assert failure["message"].startswith(message.format(run.faults))
    assert f"{name} failed in {month}" in run.output


def test_the_others_are_as_if_nothing_had_happened(run, tmp_path):
    assert run.faults.with_suffix(".py.killed").exists()
    harmless = {name: keys | {"fault": ""} for name, keys in SOUND.items() if "fault" in keys}
    alone = run_in_process(study(tmp_path, SOUND | harmless), tmp_path / "runs" / "alone")
    assert alone.returns["strategy"].unique(maintain_order=True).to_list() == list(SOUND)
    assert_frame_equal(run.results.weights, alone.weights, check_exact=True)
    assert_frame_equal(run.results.returns, alone.returns, check_exact=True)


def test_a_hang_in_the_chart_costs_only_the_chart(run):
    messages = [finding["message"] for finding in run.results.manifest["findings"]]
    (message,) = [message for message in messages if "sensitivity chart" in message]
    assert message.startswith("Charted has no sensitivity chart")
    assert "1999-12, it ran for more than 3 s" in message
    assert pl.read_parquet(run.results.folder / "sensitivity.parquet").is_empty()
