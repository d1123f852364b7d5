"""What workers do in the portfolio stage: the simulator over some months."""

import pickle
import sys
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field

import cloudpickle
import numpy as np

from halfwidth.core.arrays import Arrays
from halfwidth.core.errors import HalfwidthError
from halfwidth.core.streams import held_output
from halfwidth.core.watchdog import watch
from halfwidth.data.panel import Panel
from halfwidth.forecast.stored import Block
from halfwidth.pipeline.portfolios.decision_log import DecisionLog
from halfwidth.portfolio.account import THE_PAST, Account, Holdings
from halfwidth.portfolio.asset_view import Reads
from halfwidth.portfolio.configured import ConfiguredStrategy
from halfwidth.portfolio.decision import Decision
from halfwidth.portfolio.markets import Assumptions, Markets
from halfwidth.portfolio.sensitivity import trace_sensitivity
from halfwidth.portfolio.simulate import simulate
from halfwidth.portfolio.universe import Universe

ACCOUNT = "account"  # a pickle, which passes between workers and never reaches a disk


def simulate_side_by_side(
    panel: Panel,
    assumptions: Assumptions,
    universe: Universe,
    blocks: Sequence[Block],
    months: range,
    holdings: Holdings | None,
    strategies: Sequence[ConfiguredStrategy],
) -> Arrays:
    """Each strategy's log from an empty account, under the prefix ``position/``.

    A log ends where its strategy looks at its past, which such an account does not hold.
    """
    markets = Markets(panel, assumptions, universe, blocks)
    going = runs = [_Run(each, months, markets, Account(), holdings) for each in strategies]
    for _ in months:  # in step, so that they share each month's covariance
        for run in going:
            with held_output() as printed:
                run.advance()
            if not run.account.inputs & THE_PAST:
                sys.stdout.write(printed.getvalue())
        going = [run for run in going if not run.failure and not run.account.inputs & THE_PAST]
    logs = [run.log().to_arrays(f"{run.strategy.position}/") for run in runs]
    return {name: array for log in logs for name, array in log.items()}


def simulate_in_order(
    panel: Panel,
    assumptions: Assumptions,
    universe: Universe,
    blocks: Sequence[Block],
    months: range,
    holdings: Holdings | None,
    strategies: Sequence[ConfiguredStrategy],
    before: Arrays,
    joining: Arrays,
) -> Arrays:
    """Each strategy's log and account, under the prefix ``position/``, unless it has failed.

    Its account comes from the months ``before``, or with those that are ``joining`` here.
    """
    markets, runs = Markets(panel, assumptions, universe, blocks), []
    for each in strategies:
        if (pickled := (before | joining).get(f"{each.position}/{ACCOUNT}")) is not None:
            each.plugin.load()  # its state may be of its own classes
            runs.append(_Run(each, months, markets, pickle.loads(pickled.tobytes()), holdings))
    for _ in months:
        for run in runs:
            if not run.failure:
                run.advance()
    result: Arrays = {}
    for run in runs:
        result |= run.log().to_arrays(f"{run.strategy.position}/")
        result |= {} if run.failure else carry(run.strategy, run.account)
    return result


def carry(strategy: ConfiguredStrategy, account: Account) -> Arrays:
    return {f"{strategy.position}/{ACCOUNT}": np.frombuffer(cloudpickle.dumps(account), np.uint8)}


def chart_sensitivity(
    panel: Panel,
    assumptions: Assumptions,
    universe: Universe,
    blocks: Sequence[Block],
    months: range,
    strategy: ConfiguredStrategy,
    multiplier: float,
) -> Arrays:
    """The curves and their ``inputs``. There are none of a rule that fails or needs its past."""
    markets, reads = Markets(panel, assumptions, universe, blocks), Reads()
    with _watched(strategy, months.start), held_output():
        try:
            curves = trace_sensitivity(strategy, markets.open(months.start), multiplier, reads)
        except (Exception, SystemExit):  # noqa: BLE001 - if a real month meets it, that reports it
            return {}
    return ({} if reads.inputs & THE_PAST else curves) | {"inputs": np.array([*reads.inputs], str)}


@dataclass
class _Run:
    """The simulator's loop, taken one watched month at a time."""

    strategy: ConfiguredStrategy
    months: range
    markets: Markets
    account: Account
    holdings: Holdings | None  # a user's own, in place of the account's
    decisions: list[Decision] = field(default_factory=list)
    failure: str = ""

    def __post_init__(self) -> None:
        if self.holdings is not None:
            self.account.holdings = self.holdings
        self._loop = simulate(self.strategy, self.months, self.markets, self.account)

    def advance(self) -> None:
        with _watched(self.strategy, self.months[len(self.decisions)]):
            try:
                self.decisions.append(next(self._loop))
            except HalfwidthError as error:
                self.failure = str(error)

    def log(self) -> DecisionLog:
        inputs = frozenset(self.account.inputs)
        return DecisionLog(self.months.start, self.decisions, inputs, self.failure)


def _watched(strategy: ConfiguredStrategy, month: int) -> AbstractContextManager[None]:
    return watch(f"{strategy.position} {month}", strategy.options.timeout_seconds)
