"""UA-MV's exact solver against cvxpy, on one core."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import cvxpy
import numpy as np
import polars as pl
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

from halfwidth.config.loading.load import load_config
from halfwidth.core.arrays import Floats
from halfwidth.core.errors import HalfwidthError, InputError
from halfwidth.core.months import month_end
from halfwidth.core.store import cache_folder
from halfwidth.data.dataset import load_dataset
from halfwidth.portfolio.risk.model import RiskModel
from halfwidth.portfolio.solvers.optimise import solve
from halfwidth.portfolio.solvers.problem import Exposures, Problem
from halfwidth.runs.results import open_tables
from halfwidth.workflows.bench.measurement import Measurement, best_seconds

_CONFIDENCE = 0.5
_WINDOW = 240
_AGREEMENT = 1e-8
_SOLVERS: dict[str, dict[str, Any]] = {
    "OSQP": {"eps_abs": 1e-7, "eps_rel": 1e-7, "polishing": True, "max_iter": 100_000},
    "CLARABEL": {"max_threads": 1, **dict.fromkeys(("tol_gap_abs", "tol_gap_rel"), 1e-13)},
    "SCS": {"eps_abs": 1e-10, "eps_rel": 1e-10},
}


def bench_solver(run: Path | None, assets: int = 1000, rounds: int = 3) -> list[Measurement]:
    """On the last month of a finished run, or else on synthetic stocks."""
    returns, forecast, se = _synthetic(assets) if run is None else _last_month(run, assets)
    covariance = RiskModel(len(returns)).estimate(returns)
    problem = Problem(
        covariance, forecast, Exposures.join([], len(se)), se * ndtri((1 + _CONFIDENCE) / 2)
    )
    found: dict[str, Floats] = {}

    def ours() -> None:
        # A fresh copy has no factorisation yet, though a backtest's strategies would share one.
        found["ours"] = np.asarray(solve(replace(problem, covariance=replace(covariance)), set()))

    def theirs(solver: str) -> None:
        weights = cvxpy.Variable(len(forecast))
        risk = cvxpy.quad_form(weights, covariance.matrix, assume_PSD=True) / 2
        loss = risk - forecast @ weights + problem.penalty @ cvxpy.abs(weights)
        cvxpy.Problem(cvxpy.Minimize(loss)).solve(solver=solver, **_SOLVERS[solver])
        found[solver] = np.asarray(weights.value, np.float64)

    with threadpool_limits(1):
        others = {solver: partial(theirs, solver) for solver in _SOLVERS}
        seconds = best_seconds({"ours": ours, **others}, rounds)
    gaps = {solver: float(np.abs(found[solver] - found["ours"]).max()) for solver in _SOLVERS}
    agreeing = [solver for solver in _SOLVERS if gaps[solver] <= _AGREEMENT]
    if not agreeing:
        raise HalfwidthError(f"No solver's weights are within {_AGREEMENT:g} of ours: {gaps}.")
    fastest = min(agreeing, key=seconds.__getitem__)
    what = f"UA-MV, {len(forecast):,} {'synthetic' if run is None else 'real'} stocks"
    return [
        Measurement(what, "solves/s", 1 / seconds["ours"], fastest, 1 / seconds[fastest]),
        Measurement(f"Largest gap from {fastest}", "weight", gaps[fastest]),
    ]


def _synthetic(assets: int) -> tuple[Floats, Floats, Floats]:
    random = np.random.default_rng(0)
    returns = random.normal(0, 0.03, (_WINDOW, 3)) @ random.normal(0.6, 0.5, (3, assets))
    returns += random.normal(0, random.uniform(0.04, 0.12, assets), returns.shape)
    return returns, random.normal(0.008, 0.005, assets), random.uniform(0.003, 0.01, assets)


def _last_month(run: Path, assets: int) -> tuple[Floats, Floats, Floats]:
    """The largest assets that have a full window of returns."""
    results = open_tables(run)
    panel = load_dataset(load_config(results.manifest["config"]), cache_folder(run)).panel
    forecasts = results.forecasts
    month = max(each for each in np.unique(panel.month) if month_end(each) in forecasts["month"])
    rows = panel.rows(range(month, month + 1))
    past = panel.returns[: month - panel.first_month][-_WINDOW:]
    size = 0.0 if panel.size is None else np.nan_to_num(panel.size[rows])
    listed = pl.DataFrame({"asset": panel.assets[panel.asset[rows]], "column": panel.asset[rows]})
    full = np.isfinite(past[:, panel.asset[rows]]).sum(axis=0) == len(past)
    chosen = (
        listed.with_columns(size=size, full=full)
        .join(forecasts.filter(month=month_end(month)).drop_nulls("se"), "asset")
        .filter("full")
        .top_k(assets, by=["size", "asset"])
    )
    if len(chosen) < 2:
        raise InputError(f"--run: {run} has no two assets with an error and a full history.")
    column, forecast, se = (chosen[name].to_numpy() for name in ("column", "forecast", "se"))
    return past[:, column], forecast, se
