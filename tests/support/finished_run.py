"""A small synthetic run folder, as a finished backtest leaves it, made without any training."""

import json
from dataclasses import asdict
from itertools import cycle

import numpy as np
import polars as pl

from halfwidth.config.backtest import BacktestConfig
from halfwidth.core.digest import digest
from halfwidth.core.months import month_end, month_index
from halfwidth.evaluate.tables import evaluate
from halfwidth.portfolio.calibrated import with_calibrated
from halfwidth.portfolio.comparisons import Comparisons
from halfwidth.portfolio.configured import ConfiguredStrategy
from halfwidth.report.export import export_tables
from halfwidth.report.html import render_report
from halfwidth.runs.models import model_sections
from halfwidth.runs.results import RunTables
from support.signals import make_panel

FIRST_MONTH = month_index(2005, 1)
STRATEGIES = {"MVE": "mve", "EW": "ew", "UA 50": "ua_mv"}
FACTORS = ("mkt", "smb", "hml", "rf", "mkt5", "smb5", "hml5", "rmw", "cma", "mom", "st_rev")
ASSETS = [f"A{number}" for number in range(12)]
HOSTILE = [
    "</script><img src=x onerror=alert()>",
    "<a href='#x'>a</a><b>&amp;",
    "%{x} {{7*7}} $x$ [red]",
    '=1+1,"x"',
    "@SUM(1)",
    "\\input{x} 5% a_b #1 ~^",
    "[é] --- 日本",
]


def with_hostile_asset(tables):
    for key in ("weights", "sensitivity"):
        tables[key] = tables[key].with_columns(pl.col("asset").replace("A0", HOSTILE[0]))


def dates(months):
    return [month_end(FIRST_MONTH + step) for step in range(months)]


def make_config(strategies, **keys):
    """``strategies`` maps each name to its ``use``."""
    return BacktestConfig.model_validate(
        {
            "data": {"path": "/data/panel.parquet"},
            "schedule": {"first_test": "2005-01"},
            "strategies": [{"name": name, "use": use} for name, use in strategies.items()],
            **keys,
        }
    )


def comparisons(config):
    strategies = [ConfiguredStrategy.of(config, at) for at in range(len(config.strategies))]
    return Comparisons.of(strategies, config.evaluation.benchmark)


def make_factors(months, names=FACTORS):
    generator = np.random.default_rng(1)
    columns = {name: generator.normal(0.003, 0.03, months) for name in names}
    return pl.DataFrame({"month": np.arange(FIRST_MONTH, FIRST_MONTH + months), **columns})


def make_ledger(name, gross, turnover=0.5, trade_bps=0.0, **columns):
    """One strategy's rows of ``returns``; keywords replace columns."""
    months = len(gross)
    wave = np.sin(np.arange(months) / 5 + len(name))
    cost = np.asarray(turnover) * trade_bps / 1e4
    values = {
        "gross": np.asarray(gross, float),
        "net": np.asarray(gross) - cost - np.asarray(columns.get("borrow_cost", 0.0)),
        "turnover": turnover,
        "trading_cost": cost,
        "borrow_cost": 0.0,
        "long_exposure": 1.0,
        "short_exposure": 0.0,
        "assets": len(ASSETS),
        "held": 6,
        "zero_share": 0.25,
        "missing_returns": 0,
        "half_width": 0.004 + 0.001 * wave,
        "size_rank_min": 0.6 + 0.05 * wave,
        "size_rank_median": 0.8 + 0.02 * wave,
        "expected": 0.01 + 0.004 * wave,
        "expected_se": 0.003,
        "expected_lower": 0.004 + 0.004 * wave,
        "expected_upper": 0.016 + 0.004 * wave,
    } | columns
    spread = {key: np.broadcast_to(value, months).copy() for key, value in values.items()}
    return with_calibrated(
        pl.DataFrame({"strategy": [name] * months, "month": dates(months), **spread})
    )


def make_forecasts(months):
    generator, rows = np.random.default_rng(2), months * len(ASSETS)
    forecast, se = generator.normal(0.006, 0.006, rows), generator.uniform(0.002, 0.006, rows)
    return pl.DataFrame(
        {
            "month": [date for date in dates(months) for _ in ASSETS],
            "asset": ASSETS * months,
            "forecast": forecast,
            "se": se,
            "se_analytic": se,
            "se_bootstrap": 0.8 * se,
            "realised": forecast + generator.normal(0, 0.05, rows),
            "historical_mean": 0.005,
        }
    )


def _weights(forecasts, strategies):
    forecast = pl.col("forecast")
    rules = {
        "mve": 20 * forecast,
        "ua_mv": 20 * forecast.sign() * (forecast.abs() - pl.col("se")).clip(0),
    }
    parts = [
        forecasts.select(
            pl.lit(name).alias("strategy"), "month", "asset", weight=rules.get(use, 1 / len(ASSETS))
        )
        for name, use in strategies.items()
    ]
    return pl.concat(parts).filter(pl.col("weight") != 0)


def _sensitivity(month):
    grids = {
        "se": (np.linspace(0, 0.02, 21), np.full(21, 0.01)),
        "forecast": (np.full(21, 0.005), np.linspace(-0.02, 0.02, 21)),
    }
    parts = []
    for varied, (se, forecast) in grids.items():
        trust = 1 / (1 + (se / 0.006) ** 2)
        rules = {
            "UA-MV": np.sign(forecast) * np.maximum(np.abs(forecast) - 0.67 * se, 0),
            "risk-sensitive, prior 0": trust * forecast / 2,
            "risk-sensitive, prior mean": (trust * forecast + (1 - trust) * 0.006) / 2,
        }
        for rule, mean in rules.items():
            keys = {"month": month, "asset": "A0", "universe": None, "rule": rule, "varied": varied}
            curve = {"se": se, "forecast": forecast, "mv_weight": 20 * forecast}
            parts.append(pl.DataFrame({**keys, **curve, "weight": 20 * mean}))
    return pl.concat(parts).cast({"universe": pl.String})


def make_tables(strategies, months, trade_bps):
    """Everything in a run folder that comes before the evaluation."""
    market = make_factors(months)["mkt"].to_numpy()
    ledgers = []
    for name in strategies:
        noise = np.random.default_rng(int(digest(name), 16)).normal(0.006, 0.03, months)
        ledgers.append(make_ledger(name, 0.6 * market + noise, trade_bps=trade_bps))
    forecasts, calendar = make_forecasts(months), dates(months)
    refits = [
        {
            "first_test": calendar[start],
            "last_test": calendar[min(start + 11, months - 1)],
            "train_months": 120 + start,
            "train_rows": (120 + start) * len(ASSETS),
            "features": 5,
            "l2": 1e-3,
            "epochs": 14.5,
            "basis_rank": 31,
            "basis_size": 31,
            "flat_networks": 0,
            "spread_ratio": 0.8,
        }
        for start in range(0, months, 12)
    ]
    units = [
        {"name": f"{stage} {n}", "stage": stage, "node": "node-1", "seconds": 1.5, "attempts": 1}
        for stage in ("refits", "bootstrap", "portfolios")
        for n in range(2)
    ]
    slump = [month_end(month_index(2008, 1))], [month_end(month_index(2009, 6))]
    return {
        "forecasts": forecasts,
        "weights": _weights(forecasts, strategies),
        "returns": pl.concat(ledgers),
        "sensitivity": _sensitivity(calendar[-1]),
        "refits": pl.DataFrame(refits),
        "units": pl.DataFrame(units),
        "recessions": pl.DataFrame(slump, schema=["start", "end"]),
    }


def write_finished_run(
    folder,
    strategies=STRATEGIES,
    months=60,
    *,
    name="synthetic",
    factors=FACTORS,
    failed=(),
    findings=(),
    edit=None,
    report=True,
    sectors=("Banks", "Mines"),
    **keys,
):
    """Write the folder and return its tables.

    ``failed`` names strategies that leave no returns. ``edit(tables)`` may change the tables in
    place before they are evaluated, and add ``models``, some models' own forecasts by name.
    Other keywords are sections of the config.
    """
    keys = {"costs": {"trade_bps": 10}, "evaluation": {"replicates": 199}} | keys
    config = make_config(strategies, name=name, **keys)
    tables = make_tables(strategies, months, config.costs.trade_bps)
    for key in ("returns", "weights"):
        tables[key] = tables[key].filter(~pl.col("strategy").is_in(list(failed)))
    if edit:
        edit(tables)
    names = model_sections({"config": config.model_dump(mode="json")})
    models = dict.fromkeys(names, tables["forecasts"]) | tables.pop("models", {})
    kept = {"sector": dict(zip(ASSETS, cycle(sectors)))}
    evaluation = evaluate(
        tables["returns"],
        models,
        make_panel(tables["forecasts"], kept),
        make_factors(months, factors),
        comparisons(config),
        config,
    )
    folder.mkdir(parents=True, exist_ok=True)
    for key, table in (tables | evaluation.tables).items():
        table.write_parquet(folder / f"{key}.parquet")
    manifest = _manifest(config, months, failed, [*findings, *evaluation.findings])
    (folder / "manifest.json").write_text(json.dumps(manifest), "utf-8")
    results = RunTables(folder)
    (folder / "tables").mkdir(exist_ok=True)
    for path, content in export_tables(results).items():
        (folder / path).write_bytes(content)
    if report:
        (folder / "report.html").write_text(render_report(results), "utf-8")
    return results


def _manifest(config, months, failed, findings):
    resolved = config.model_dump(mode="json")
    return {
        "format_version": 1,
        "run_id": digest(resolved, months),
        "name": config.name,
        "created": "2024-01-31T12:00:00+00:00",
        "seed": config.seed,
        "config": resolved,
        "config_hash": digest(resolved),
        "data_hash": digest(months),
        "versions": {"halfwidth": "0.1.0", "numpy": np.__version__},
        "engine": "native",
        "findings": [asdict(finding) for finding in findings],
        "failures": [
            {"strategy": name, "month": "2005-01", "message": "weights contain NaN"}
            for name in failed
        ],
        "strategies": [
            {
                "name": strategy.name,
                "use": strategy.use,
                "universe": None,
                "error": "conservative",
                "parameters": {"confidence": 0.5} if strategy.use == "ua_mv" else {},
            }
            for strategy in config.strategies
        ],
        "seconds": {"data": 0.4, "forecasts": 6.0, "portfolios": 3.0},
    }
