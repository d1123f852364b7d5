"""No change of arithmetic can be served stale: all that cached work runs is in its key.

If one fails, code was reached in a way that the source does not show. Name it in an annotation, or
give it to ``code_key`` as another root.
"""

from collections import defaultdict
from dataclasses import replace

import pytest

from halfwidth.config.coverage import CoverageConfig
from halfwidth.config.loading.load import load_config
from halfwidth.core.fingerprint import code_key
from halfwidth.core.plugins import registered
from halfwidth.data import dataset
from halfwidth.forecast.fitting import span_gram
from halfwidth.pipeline.forecasts.units import ForecastGraph
from halfwidth.runtime.inline import InlineExecutor
from halfwidth.runtime.units import Shared, Unit, inputs_of
from halfwidth.workflows.coverage.design import plan_designs
from halfwidth.workflows.coverage.runner import run_replications
from halfwidth.workflows.coverage.walk import plan_walks, run_walks
from support import layouts
from support.markets import Stage, gappy_panel, with_columns
from support.refits import make_panel, plan
from support.studies import small_config, write_study
from support.tracing import Ingredients, Trace

NETWORK = {"hidden": [3], "epochs": 2, "ensemble": 2}
BOOTSTRAP = {"replicates": 4, "bootstrap_epochs": 1}
PLUGINS = """
import numpy as np
from dataclasses import dataclass
from halfwidth import Strategy

def linear(features):
    import torch
    return torch.nn.Linear(features, 1)

@dataclass
class Curious(Strategy):
    def weights(self, view):
        self.months = getattr(self, "months", 0) + 1
        view.table, view.history(3), view.past_returns, view.forecast_covariance
        view.track_record, view.previous_weights, view.trade_cost, view.month
        view.column("industry"), view.rank("x")
        return np.full(len(view), 1 / self.months)
"""


@pytest.fixture
def ingredients(monkeypatch):
    return Ingredients(monkeypatch)


@pytest.fixture
def plugins(tmp_path):
    (tmp_path / "mine.py").write_text(PLUGINS)
    return tmp_path / "mine.py"


class TracingExecutor(InlineExecutor):
    """A unit's trace takes in those of the units whose results it is given."""

    def __init__(self, store=None):
        super().__init__(store)
        self.traces = defaultdict(Trace)

    def _execute(self, graph, task):
        unit, trace = task.unit, self.traces[task.unit]

        def traced(*arguments):
            with trace.recording():
                return unit.function(*arguments)

        task.unit = replace(unit, function=traced)
        super()._execute(graph, task)
        task.unit = unit
        for need in inputs_of(unit):
            if isinstance(need, Unit):
                trace.add(self.traces[need])

    def missing(self, ingredients):
        assert all(trace.functions for trace in self.traces.values())
        keyed = [(unit.key, trace) for unit, trace in self.traces.items() if unit.key]
        assert keyed
        return set().union(*(ingredients.missing(*each) for each in keyed))


def test_the_check_notices_what_a_key_leaves_out(ingredients):
    panel, trace = make_panel(), Trace()
    with trace.recording():
        span_gram(panel, range(panel.first_month, panel.last_month), 1, True)
    assert ingredients.missing(code_key(span_gram), trace) == set()
    assert {"halfwidth.forecast.fitting.span_gram", "numpy"} <= ingredients.missing("0" * 32, trace)
    assert "halfwidth.forecast.fitting.span_gram" in ingredients.missing(code_key(Shared), trace)


@pytest.mark.parametrize(
    ("model", "intervals"),
    [
        (NETWORK, BOOTSTRAP | {"multipliers": "block", "bartlett_lags": 2}),
        (NETWORK | {"engine": "torch"}, BOOTSTRAP),
        ({"kind": "torch", "use": "{}:linear", "epochs": 2, "ensemble": 1}, BOOTSTRAP),
        ({"kind": "fourier"}, BOOTSTRAP),
        ({"kind": "sklearn", "use": "sklearn.linear_model:Ridge"}, {"method": "analytic"}),
        (NETWORK | {"refit_with_validation": True}, BOOTSTRAP),
        ({"kind": "boosted_trees", "rounds": 3}, {"method": "analytic"}),
        ({"kind": "average", "of": [NETWORK, {"kind": "ridge"}]}, {"method": "analytic"}),
    ],
    ids=["mlp", "mlp on torch", "torch", "fourier", "sklearn", "again", "trees", "average"],
)
def test_a_refit(ingredients, plugins, model, intervals):
    model = model | ({"use": model["use"].format(plugins)} if "use" in model else {})
    panel, executor = make_panel(), TracingExecutor()
    refit, recipe = plan(panel, model, intervals, validation=12)
    graph = ForecastGraph(Shared(panel), refit.test.start)
    drivers = graph.importance(refit, recipe), graph.effects(refit, recipe, refit.test.start)
    list(executor.run([graph.forecast(refit, recipe), *drivers]))
    assert executor.missing(ingredients) == set()


@pytest.mark.parametrize(
    "covariance",
    [{"kind": "poet"}, {"kind": "ledoit_wolf"}, {"use": "sklearn.covariance:OAS"}],
    ids=str,
)
def test_portfolios(ingredients, plugins, tmp_path, covariance):
    limits = {"max_weight": 0.2, "max_leverage": 1, "max_turnover": 0.5}
    strategies = {use: {"use": use} for use in registered("halfwidth.strategies") if use != "vw"}
    strategies["limited"] = {"use": "ua_mv", "cost_aware": True, "constraints": limits}
    strategies["held-out"] = {"use": "ua_mv", "scale": "held_out", "rebalance_months": 2}
    strategies["quarterly"] = {"use": f"{plugins}:Curious", "rebalance_months": 3}
    stage = Stage(tmp_path, with_columns(gappy_panel(), industry="a"), Stage.months[:4], 2)
    costs = {"trade_bps": 20, "borrow_bps": 50}
    output = stage.run(strategies, executor=TracingExecutor, covariance=covariance, costs=costs)
    assert not output.failures
    assert len({unit.function for unit in stage.executor.traces}) == 3

    # The stage stores the results itself, one strategy at a time.
    whole = Trace()
    for trace in stage.executor.traces.values():
        whole.add(trace)
    keys = [path.stem for path in tmp_path.rglob("*.npz")]
    assert len(keys) > len(strategies)
    assert set().union(*(ingredients.missing(key, whole) for key in keys)) == set()


@pytest.mark.parametrize(
    "form",
    [
        "jkp", "crsp", "crsp ciz", "gkx", "osap", "prices", "prices wide", "prices folder",
        "french", ".parquet", ".csv.gz", ".csv.zip", ".folder", ".feather", ".dta", ".xlsx",
    ],
)  # fmt: skip
def test_the_panel(ingredients, tmp_path, monkeypatch, form):
    frame, trace = layouts.stock_frame(), Trace()
    for name in ("make_panel", "pack", "unpack"):
        monkeypatch.setattr(dataset, name, trace.recording()(getattr(dataset, name)))
    if form.startswith("."):
        data = {"path": str(layouts.write_format(form[1:], tmp_path, layouts.as_panel(frame)))}
        data["columns"] = {"return": "ret"} if form == ".dta" else {}
    else:
        data = layouts.write_layout(form, tmp_path, frame)
    factors = str(layouts.write_factors(tmp_path / "factors.csv"))
    data |= {"features": [], "derive": True, "returns": "raw", "factors": factors}
    if form.startswith("."):
        data["keep"] = ["size"]
    for _ in ("made", "read back"):
        dataset.load_dataset(load_config(small_config(data=data)), tmp_path / "cache")
    [stored] = tmp_path.rglob("panel-*.npz")
    assert {"prepare", "pack", "unpack"} <= {name for _, _, name in trace.functions}
    assert ingredients.missing(stored.stem, trace) == set()


@pytest.mark.parametrize(
    ("kind", "model"),
    [
        ("paper", NETWORK),
        ("fat_tails", NETWORK | {"engine": "torch"}),
        ("own_panel", {"kind": "fourier"}),
    ],
)
def test_a_coverage_study(ingredients, tmp_path, kind, model):
    world = {"kind": kind, "months": 60, "validation_months": 12}
    study = {"replications": 2, "wrong_scheme_replications": 1, "model": model}
    if kind == "own_panel":
        study["backtest"] = str(write_study(tmp_path, model={"kind": "fourier"}))
    else:
        world |= {"assets": 20, "characteristics": 3}
    config = load_config(study | {"intervals": BOOTSTRAP, "worlds": [world]}, schema=CoverageConfig)
    executor = TracingExecutor()
    run_replications(config, plan_designs(config, None), executor)
    assert executor.missing(ingredients) == set()


def test_a_coverage_studys_backtests(ingredients):
    world = {"kind": "stocks", "months": 60, "validation_months": 12, "assets": 20}
    strategies = [{"name": use, "use": use} for use in ("mve", "ua_mv", "fci_fdr")]
    study = {"replications": 2, "model": NETWORK, "intervals": BOOTSTRAP, "worlds": [world]}
    config = load_config(
        study | {"test_months": 8, "strategies": strategies}, schema=CoverageConfig
    )
    [design] = designs = plan_designs(config, None)
    executor = TracingExecutor()
    run_walks(0, design, plan_walks(config, designs)[design.name], executor)
    assert executor.missing(ingredients) == set()
