"""Is it luck? Each strategy's Sharpe ratio against zero, the benchmark and the number of trials."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from halfwidth.config.backtest import BacktestConfig
from halfwidth.core.arrays import Floats
from halfwidth.core.digest import digest
from halfwidth.core.findings import Finding
from halfwidth.evaluate.deflated import deflated_sharpe, luck_hurdle
from halfwidth.evaluate.metrics import Ledgers
from halfwidth.evaluate.performance import ANNUALISE, sharpe
from halfwidth.evaluate.sharpe_bootstrap import (
    MIN_MONTHS,
    SharpeInference,
    block_length,
    bootstrap_sharpe,
)

SHORT_SAMPLE_MONTHS = 60

_DIFFERENCE: dict[str, Any] = {
    "benchmark": pl.String,
    **dict.fromkeys(("difference", "difference_lower", "difference_upper"), pl.Float64),
    **dict.fromkeys(("p_value", "holm_p_value"), pl.Float64),
}
_TESTS: dict[str, Any] = {
    "strategy": pl.String,
    **dict.fromkeys(("sharpe", "sharpe_se", "sharpe_lower", "sharpe_upper"), pl.Float64),
    **_DIFFERENCE,
    **dict.fromkeys(("deflated_sharpe", "luck_hurdle"), pl.Float64),
    **dict.fromkeys(("trials", "block_months"), pl.Int64),
}


def sharpe_tests(
    ledgers: Ledgers, benchmark: str, config: BacktestConfig, index: pl.DataFrame | None = None
) -> tuple[pl.DataFrame, list[Finding]]:
    rival = benchmark_ledger(ledgers, benchmark, index if config.index_is_benchmark else None)
    nets = {name: ledger["net"].to_numpy() for name, ledger in ledgers.items()}
    deflated = _deflated(nets, len(config.strategies) + config.evaluation.other_trials)
    rows = []
    for name, net in nets.items():
        row = {"strategy": name, "benchmark": benchmark, **_alone(name, net, config)}
        if name != benchmark and rival is not None:
            row |= _against(name, ledgers[name], rival, config)
        rows.append(row | deflated.get(name, {}))
    return pl.DataFrame(_with_holm(rows), schema=_TESTS), _findings(nets, benchmark, rival)


def benchmark_ledger(
    ledgers: Ledgers, benchmark: str, index: pl.DataFrame | None
) -> pl.DataFrame | None:
    """Its ``month`` and ``net``, or None without results. Give the index only if it is the one."""
    return ledgers.get(benchmark) if index is None else index.select("month", net="return")


def interval_tests(
    ledgers: Ledgers, counterparts: Mapping[str, Sequence[str]], config: BacktestConfig
) -> pl.DataFrame:
    """Each strategy that acts on the intervals against its counterpart that ignores them."""
    rows = []
    for name, ledger in ledgers.items():
        for other in [other for other in counterparts[name] if other in ledgers][:1]:
            test = _against(name, ledger, ledgers[other], config)
            rows.append({"strategy": name, "benchmark": other, **test})
    return pl.DataFrame(_with_holm(rows), schema={"strategy": pl.String, **_DIFFERENCE})


def _with_holm(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    adjusted = iter(holm([row["p_value"] for row in rows if "p_value" in row]))
    return [row | {"holm_p_value": next(adjusted)} if "p_value" in row else row for row in rows]


def holm(p_values: list[float]) -> list[float]:
    """The i-th least of m becomes max over j ≤ i of (m − j + 1) p_j, at most 1."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(np.sort(p_values) * np.arange(len(order), 0, -1))
    return [min(float(value), 1.0) for value in adjusted]


def _infer(
    name: str, returns: Floats, benchmark: Floats | None, config: BacktestConfig
) -> SharpeInference | None:
    """Seeded by the strategy's name, so that no other strategy's presence moves its result."""
    return bootstrap_sharpe(
        returns,
        benchmark,
        generator=np.random.default_rng([config.seed, int(digest(name), 16)]),
        replicates=config.evaluation.replicates,
        block_months=config.evaluation.block_months,
    )


def _alone(name: str, net: Floats, config: BacktestConfig) -> dict[str, Any]:
    inference = _infer(name, net, None, config)
    if inference is None:
        return {"sharpe": sharpe(net)}
    lower, upper = inference.interval(config.evaluation.confidence)
    return {
        "sharpe": sharpe(net),
        "sharpe_se": inference.se,
        "sharpe_lower": lower,
        "sharpe_upper": upper,
        "block_months": block_length(len(net), config.evaluation.block_months),
    }


def _against(
    name: str, ledger: pl.DataFrame, benchmark: pl.DataFrame, config: BacktestConfig
) -> dict[str, Any]:
    pair = ledger.join(benchmark.select("month", rival="net"), on="month").sort("month")
    inference = _infer(name, pair["net"].to_numpy(), pair["rival"].to_numpy(), config)
    if inference is None:
        return {}
    lower, upper = inference.interval(config.evaluation.confidence)
    return {
        "difference": inference.estimate,
        "difference_lower": lower,
        "difference_upper": upper,
        "p_value": inference.p_value,
    }


def _deflated(nets: dict[str, Floats], trials: int) -> dict[str, dict[str, Any]]:
    ratios = {
        name: ratio / ANNUALISE
        for name, net in nets.items()
        if len(net) >= MIN_MONTHS and (ratio := sharpe(net)) is not None
    }
    rows = {}
    for name in ratios:
        hurdle = luck_hurdle(list(ratios.values()), trials, len(nets[name]))
        rows[name] = {
            "deflated_sharpe": deflated_sharpe(nets[name], hurdle),
            "luck_hurdle": hurdle * ANNUALISE,
            "trials": trials,
        }
    return rows


def _findings(nets: dict[str, Floats], benchmark: str, rival: pl.DataFrame | None) -> list[Finding]:
    if not nets:
        return []
    months, messages = max(map(len, nets.values())), []
    if months < MIN_MONTHS:
        messages.append(
            f"Sharpe ratios are not tested: that takes {MIN_MONTHS} months and the run has "
            f"{months}. Do not rely on the alphas' t-statistics either."
        )
    elif months < SHORT_SAMPLE_MONTHS:
        messages.append(f"With only {months} test months, p-values and t-statistics are rough.")
    if months >= MIN_MONTHS and (rival is None or sharpe(rival["net"].to_numpy()) is None):
        fault = "has no results" if rival is None else "has constant returns"
        if set(nets) != {benchmark}:
            messages.append(
                f"The benchmark, {benchmark}, {fault}, so no Sharpe ratio is tested against it. "
                "Set evaluation.benchmark to another strategy."
            )
    return [Finding("warning", "tests", message) for message in messages]
