"""A replication that walks forward: a backtest of a world's last months, beside the truth."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from zlib import crc32

import numpy as np

from halfwidth.config.backtest import BacktestConfig
from halfwidth.config.coverage import CoverageConfig
from halfwidth.config.forecast import ScheduleConfig
from halfwidth.config.portfolio import UniverseConfig
from halfwidth.core.arrays import Arrays
from halfwidth.core.digest import digest
from halfwidth.core.errors import HalfwidthError, InputError
from halfwidth.core.findings import Finding
from halfwidth.core.fingerprint import code_key
from halfwidth.core.months import month_label
from halfwidth.core.watchdog import watch
from halfwidth.data.panel import Panel
from halfwidth.forecast.block import ForecastBlock
from halfwidth.forecast.recipe import Recipe
from halfwidth.forecast.schedule import plan_refits
from halfwidth.forecast.stored import read_block
from halfwidth.pipeline.forecasts.keys import whole_model_key
from halfwidth.pipeline.forecasts.stage import ForecastStage
from halfwidth.pipeline.forecasts.units import ForecastGraph
from halfwidth.pipeline.portfolios.cache import ARITHMETIC
from halfwidth.pipeline.portfolios.plan import plan_portfolios
from halfwidth.portfolio.account import Account, ledger_table
from halfwidth.portfolio.calibrated import CALIBRATED
from halfwidth.portfolio.configured import ConfiguredStrategy
from halfwidth.portfolio.errors import PortfolioError
from halfwidth.portfolio.markets import Assumptions, Markets
from halfwidth.portfolio.simulate import simulate
from halfwidth.portfolio.universe import Universe
from halfwidth.runtime.inline import InlineExecutor
from halfwidth.runtime.units import Executor, Interruption, Shared, Unit
from halfwidth.workflows.coverage.design import Design
from halfwidth.workflows.coverage.history import World

_COLUMNS = ("held", "gross", "expected", "expected_lower", "expected_upper", *CALIBRATED)


@dataclass(frozen=True)
class Walk:
    """The backtest that each of one world's replications runs."""

    months: range
    schedule: ScheduleConfig
    recipe: Recipe
    strategies: Sequence[ConfiguredStrategy]
    assumptions: Assumptions
    seconds: float  # roughly, for one replication
    findings: Sequence[Finding]


def plan_walks(config: CoverageConfig, designs: Sequence[Design]) -> dict[str, Walk]:
    """By world; none without strategies. Raises InputError for what would stop one later."""
    walks = {}
    for position, design in enumerate(designs if config.strategies else ()):
        try:
            walks[design.name] = _plan(config, design)
        except InputError as error:
            raise InputError(f"worlds[{position}] ({design.name}): {error}") from error
    return walks


def _plan(config: CoverageConfig, design: Design) -> Walk:
    before = design.sizes["months"] - config.test_months
    if before - design.validation_months < 2:
        raise InputError(
            f"of its {design.sizes['months']} months, {config.test_months} test the strategies and "
            f"{design.validation_months} validate, which leaves too few to train on. Raise months "
            "or lower test_months."
        )
    panel = next(design.world.draws(np.random.default_rng(0))).panel
    months = range(panel.last_month + 1 - config.test_months, panel.last_month + 1)
    covariance = config.covariance
    if "window_months" not in covariance.model_fields_set:
        window = min(covariance.window_months, before)
        covariance = covariance.model_copy(update={"window_months": window})
    schedule = {
        "first_test": month_label(months.start),
        "validation_months": design.validation_months,
    }
    backtest = BacktestConfig.model_validate(
        {"data": {"path": design.name}, "schedule": schedule, "strategies": config.strategies}
    ).model_copy(
        update={
            "model": design.recipe.model,
            "intervals": design.recipe.intervals,
            "covariance": covariance,
        }
    )
    stage = ForecastStage(backtest, panel, months)
    [refits] = stage.trained.values()
    plan = plan_portfolios(backtest, panel, months, stage.available)
    seconds = stage.seconds(panel) + plan.total_seconds()
    return Walk(
        months, backtest.schedule, refits.recipe, plan.strategies, plan.assumptions, seconds,
        plan.findings,
    )  # fmt: skip


def walk_key(design: Design, walk: Walk) -> str:
    """All but the seed that a replication's result depends on."""
    strategies = [
        [each.version, each.parameters, each.error and each.error.key, vars(each.options)]
        for each in walk.strategies
    ]
    return digest(
        code_key(walk_forward, type(design.world), *ARITHMETIC),
        design.world.identity,
        [len(walk.months), design.validation_months, walk.assumptions.risk.key],
        [whole_model_key(walk.recipe), walk.recipe.intervals.model_dump(mode="json")],
        strategies,
    )


def run_walks(seed: int, design: Design, walk: Walk, executor: Executor) -> list[Arrays]:
    """The world's replications, in order."""
    key, shared, units = walk_key(design, walk), (Shared(design.world), Shared(walk)), []
    for number in range(design.replications):
        own = [seed, crc32(design.kind.encode()), number]
        name, stage = f"{design.name}: backtest {number + 1}", f"{design.name} backtests"
        gpus = float(walk.recipe.on_gpu)
        stored = "coverage-" + digest(key, own)
        units.append(Unit(name, stage, walk_forward, (*shared, own), stored, walk.seconds, gpus))
    done = {}
    for unit, result in executor.run(units):
        if stopped := Interruption.of(result):
            raise HalfwidthError(f"{unit.name}: {stopped.label}: {stopped.cause}")
        done[unit] = result
    return [done[unit] for unit in units]


def walk_forward(world: World, walk: Walk, seed: list[int]) -> Arrays:
    """Columns of the ledger and ``truth``, the weights' true expected return.

    Each is strategies × months.
    """
    random = np.random.default_rng(seed)
    history = next(world.draws(random))
    panel, recipe = history.panel, replace(walk.recipe, seed=int(random.integers(2**63)))
    everything = Universe(UniverseConfig(), np.ones(len(panel.month), bool))
    markets = Markets(panel, walk.assumptions, everything, _forecasts(panel, walk, recipe))
    accounts = [Account() for _ in walk.strategies]
    loops = [
        simulate(strategy, walk.months, markets, account)
        for strategy, account in zip(walk.strategies, accounts, strict=True)
    ]
    truth = np.empty((len(loops), len(walk.months)))
    for step, month in enumerate(walk.months):  # in step, so that they share each covariance
        rows = panel.rows(range(month, month + 1))
        for position, strategy in enumerate(walk.strategies):
            label = f"{strategy.name} failed in {month_label(month)}"
            try:
                with watch(label, strategy.options.timeout_seconds):
                    held = next(loops[position]).held
            except PortfolioError as error:
                raise HalfwidthError(f"{label}: {error}") from error
            truth[position, step] = held.on(panel.asset[rows]) @ history.truth[rows]
    ledgers = [ledger_table(account.ledger) for account in accounts]
    columns = {name: np.array([each[name].to_numpy() for each in ledgers]) for name in _COLUMNS}
    return columns | {"truth": truth}


def _forecasts(panel: Panel, walk: Walk, recipe: Recipe) -> list[ForecastBlock]:
    graph = ForecastGraph(Shared(panel), walk.months.start)
    refits = plan_refits(walk.schedule, recipe.window, panel, walk.months)
    units = [graph.forecast(refit, recipe) for refit in refits]
    done = dict(InlineExecutor().run(units))
    return [read_block(done[unit]) for unit in units]
