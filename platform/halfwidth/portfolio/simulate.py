"""The definition of a backtest: for each month, view → weights → costs → ledger.

Every run goes through ``simulate``. A strategy that neither looks at its past nor keeps state
decides the same from an empty account, so the pipeline may start this loop at many months at once
and ``book`` the decisions afterwards, in order.
"""

from collections.abc import Iterator

import numpy as np

from halfwidth.data.panel import Panel
from halfwidth.portfolio.account import CASH, Account, Entry, Holdings, Reference
from halfwidth.portfolio.configured import ConfiguredStrategy
from halfwidth.portfolio.decision import Decision, decide, let_drift
from halfwidth.portfolio.markets import Assumptions, Markets


def simulate(
    strategy: ConfiguredStrategy, months: range, markets: Markets, account: Account
) -> Iterator[Decision]:
    """Each month's decision, once it is in the account. Raises PortfolioError."""
    rule = strategy.build()
    for month in months:
        if strategy.rebalances(month):
            decision = decide(strategy, rule, markets.open(month), account)
        else:
            decision = let_drift(strategy, markets, month, account)
        book(decision, account, markets.panel, markets.assumptions)
        yield decision


def book(decision: Decision, account: Account, panel: Panel, assumptions: Assumptions) -> None:
    """Trade to the decision's weights, hold them for its month, and write that in the ledger."""
    month, held, costs = decision.month, decision.held, assumptions.costs

    trades = held.minus(account.holdings)
    trading_cost = costs.of_trading(month, trades)
    impact = costs.of_impact(month, trades)
    borrow_cost = costs.of_borrowing(month, held)

    gross, missing, drifted = np.nan, 0, held  # next month's portfolio has earned nothing yet
    if month <= panel.last_month:
        gross, missing, drifted = _hold(held, panel, month, assumptions.missing_return)

    account.holdings = drifted
    account.ledger.append(
        {
            "month": month,
            "gross": gross,
            "net": gross - trading_cost - borrow_cost - impact.impact_cost,
            "turnover": trades.total,
            "trading_cost": trading_cost,
            "borrow_cost": borrow_cost,
            **impact._asdict(),
            "long_exposure": held.long,
            "short_exposure": held.short,
            "held": len(held.codes),
            "missing_returns": missing,
            **decision.statistics,
            **_book_references(decision, account, panel, assumptions.missing_return),
        }
    )


def _book_references(
    decision: Decision, account: Account, panel: Panel, missing_return: float
) -> Entry:
    """Hold on paper each portfolio that was scaled to a target. The ledger shows the first."""
    returns, drifted = [], []
    for scale, held in decision.references:
        earned, after = np.nan, held
        if decision.month <= panel.last_month:
            earned, _, after = _hold(held, panel, decision.month, missing_return)
            if len(held.codes):
                account.scale_record.setdefault(scale.key, []).append((scale, earned))
        returns.append(earned)
        drifted.append(Reference(scale, after))
    account.references = tuple(drifted)
    if not drifted:
        return {}
    first = decision.references[0]
    return {
        "target_volatility": sum(each.scale.target for each in drifted),
        "scale_multiplier": first.scale.multiplier if len(first.held.codes) else np.nan,
        "reference_return": returns[0],
    }


def _hold(
    held: Holdings, panel: Panel, month: int, missing_return: float
) -> tuple[float, int, Holdings]:
    """What the weights earn, how many assets had no return, and what the weights become."""
    returns = panel.returns[month - panel.first_month, held.codes]
    missing = np.isnan(returns)
    returns = np.where(missing, missing_return, returns)
    gross = float(np.sum(held.weights * returns))

    growth = 1 + panel.risk_free[month - panel.first_month]
    drifted = CASH  # ruin leaves nothing
    if growth + gross > 0:
        drifted = Holdings(held.codes, held.weights * (growth + returns) / (growth + gross))
    return gross, int(missing.sum()), drifted
