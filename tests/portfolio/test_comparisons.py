"""A strategy's tests and charts follow from its class, however the config names it."""

import shutil

import pytest

import halfwidth_strategies.ua_mv
from halfwidth import InputError
from support.markets import Stage
from support.runs import run_in_process
from support.studies import write_study

OWN = """
from dataclasses import dataclass
from halfwidth import Strategy, equal_weight_top

@dataclass(frozen=True)
class Bound(Strategy):
    confidence: float = 0.5
    needs = ("se", "covariance")

    def weights(self, view):
        return view.optimise(view.forecast, 5, half_width=view.half_width(self.confidence))

    def without_intervals(self):
        return Bound(confidence=0.0)

class Broken(Bound):
    def without_intervals(self):
        return {"use": "highest_k", "kk": 3}
"""


def test_ua_mv_gets_the_same_tests_and_charts_under_any_name(tmp_path):
    shutil.copy(halfwidth_strategies.ua_mv.__file__, tmp_path / "copy_of_ua.py")
    names = {
        "ua_mv": ("ew", "mve"),
        "halfwidth_strategies.ua_mv:UncertaintyAverse": (
            "halfwidth_strategies.ew:EqualWeight",
            "halfwidth_strategies.mve:MeanVariance",
        ),
        "copy_of_ua.py:UncertaintyAverse": ("ew", "mve"),
    }
    runs = []
    for number, (averse, (equal, plain)) in enumerate(names.items()):
        uses = {"UA": averse, "MVE": plain, "EW": equal}
        strategies = [{"name": name, "use": use} for name, use in uses.items()]
        config = write_study(tmp_path, model={"kind": "fourier"}, strategies=strategies)
        runs.append(run_in_process(config, tmp_path / f"run{number}"))
    assert runs[0].table("interval_tests")["strategy", "benchmark"].rows() == [("UA", "MVE")]
    assert set(runs[0].table("sharpe_tests")["benchmark"]) == {"EW"}
    assert runs[0].table("sensitivity").height
    for table in ("interval_tests", "sharpe_tests", "sensitivity"):
        assert all(each.table(table).equals(runs[0].table(table)) for each in runs[1:]), table


def test_a_users_rule_names_its_own_counterpart_and_gets_its_own_curves(tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    plain = {"use": f"{tmp_path}/own.py:Bound", "confidence": 0.0}
    strategies = {
        "mine": plain | {"confidence": 0.6},
        "quarterly": plain | {"rebalance_months": 3},
        "plain": plain,
    }
    counterparts = Stage(tmp_path).plan(strategies).comparisons.counterparts
    assert counterparts == {"mine": ["plain"], "quarterly": [], "plain": []}
    curve = Stage(tmp_path).run(strategies).sensitivity.filter(rule="mine", varied="se")
    assert curve["weight"].abs()[0] > 0 == curve["weight"][-1]
    with pytest.raises(InputError, match=r"strategies\[0\]\.use: without_intervals.*kk"):
        Stage(tmp_path).plan({"S": {"use": f"{tmp_path}/own.py:Broken"}})
