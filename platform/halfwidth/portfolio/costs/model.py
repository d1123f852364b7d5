"""Where each asset's costs come from: the config's keys, or a user's model."""

from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ConfigDict

from halfwidth.config.costs import CostsConfig
from halfwidth.core.arrays import Floats
from halfwidth.core.errors import InputError
from halfwidth.core.findings import Finding
from halfwidth.core.months import month_label
from halfwidth.core.plugins import Plugin
from halfwidth.data.panel import Panel
from halfwidth.portfolio.answers import by_asset, describe_exception
from halfwidth.portfolio.asset_view import AssetView
from halfwidth.portfolio.costs.impact_plan import plan_impact
from halfwidth.portfolio.costs.rates import BASIS_POINT, Costs, Rate
from halfwidth.portfolio.errors import PortfolioError
from halfwidth.portfolio.market import CrossSection
from halfwidth.portfolio.parameters import FIELD_RULES, build_plugin

COST_PLUGINS = "halfwidth.costs"
_METHODS = {"trade_bps": "trading costs", "borrow_bps": "borrow fees"}
_LEAST_USUAL_BPS = {"trade_bps": 0.05, "borrow_bps": 2}  # more than the usual cost as a decimal


class CostModel:
    """Each asset's costs in a month, from what was known at the end of the month before.

    Subclass it as a frozen dataclass, whose fields ``costs.parameters`` fills, and define either
    method or both. Each returns one number, or one for each of ``view.assets``. For NaN, an asset
    keeps its last known cost; if it never had one, it takes the config's key of the same name.
    """

    __pydantic_config__: ClassVar[ConfigDict] = FIELD_RULES

    def trade_bps(self, view: AssetView) -> ArrayLike:
        """The cost of buying or selling, in basis points of the amount traded.

        Args:
            view: All that is known of the month's assets.
        """
        return np.nan

    def borrow_bps(self, view: AssetView) -> ArrayLike:
        """The fee for a short position, in basis points of it a year.

        Args:
            view: All that is known of the month's assets.
        """
        return np.nan


def plan_costs(config: CostsConfig, panel: Panel, months: range) -> tuple[Costs, list[Finding]]:
    """A model is asked for every month now, so that it fails before anything is trained."""
    rates = {"trade_bps": panel.trade_bps, "borrow_bps": panel.borrow_bps}
    sources = {key: f"costs.{key}_column" for key in rates}
    if config.use is not None:
        plugin, model = _build(config.use, config)
        own = [m for m in _METHODS if getattr(type(model), m) is not getattr(CostModel, m)]
        if not own:
            raise InputError(f"costs.use: {plugin.name} must define trade_bps or borrow_bps.")
        for method in own:
            if getattr(config, f"{method}_column") is not None:
                raise InputError(
                    f"{sources[method]}: {plugin.name} gives the {_METHODS[method]} too. Remove "
                    "the key; to use the column, list it in data.keep and read it in the model."
                )
        rates |= _ask(model, own, plugin, panel, months)
        sources |= {method: f"costs.use: {plugin.name}.{method}" for method in own}

    built = {key: Rate(getattr(config, key), bps, panel) for key, bps in rates.items()}
    findings = []
    for key, source in sources.items():
        fallback = f"costs.{key} ({getattr(config, key):g})"
        findings += _gaps(built[key], source, fallback, panel, months)
    for key, rate in built.items():
        findings += _decimals(rate, key, sources[key])
    impact, gaps = plan_impact(config.impact, panel, months)
    return Costs(built["trade_bps"], built["borrow_bps"], impact), [*findings, *gaps]


def _build(use: str, config: CostsConfig) -> tuple[Plugin, CostModel]:
    try:
        plugin = Plugin.find(use, COST_PLUGINS)
        kind = plugin.load()
        if not (isinstance(kind, type) and issubclass(kind, CostModel)):
            raise InputError(f"use: {plugin.name} must be a subclass of halfwidth.CostModel.")
        return plugin, build_plugin(plugin, kind, config.parameters)
    except InputError as error:
        section = "costs" if str(error).startswith("use:") else "costs.parameters"
        raise InputError(f"{section}.{error}") from error


def _ask(
    model: CostModel, methods: list[str], plugin: Plugin, panel: Panel, months: range
) -> dict[str, Floats]:
    rates = {method: np.full(len(panel.month), np.nan) for method in methods}
    for month in months:
        rows = panel.rows(range(month, month + 1))
        view = AssetView(CrossSection.of(panel, month, np.arange(rows.stop - rows.start)))
        for method in methods:
            try:
                answer = getattr(model, method)(view)
                rates[method][rows] = _checked(answer, view, method)
            except (Exception, SystemExit) as error:
                cause = describe_exception(error, plugin.files)
                raise InputError(f"costs.use: in {month_label(month)}, {cause}") from error
    return rates


def _checked(answer: ArrayLike, view: AssetView, method: str) -> Floats:
    every = np.full(len(view), answer) if np.isscalar(answer) else answer
    bps = by_asset(every, view.assets, method, absent=np.nan)
    if len(bad := np.flatnonzero((bps < 0) | np.isinf(bps))):
        raise PortfolioError(
            f"{method}() returned {bps[bad[0]]:g} for {str(view.assets[bad[0]])!r}. Give basis "
            "points of zero or more, or NaN where the cost is unknown."
        )
    return bps


def _gaps(rate: Rate, source: str, fallback: str, panel: Panel, months: range) -> list[Finding]:
    rows = panel.rows(months)
    if rate.bps is None or not (gaps := np.isnan(rate.bps[rows])).any():
        return []
    never = np.isnan(rate.known(panel.month[rows][gaps], panel.asset[rows][gaps])).sum()
    message = (
        f"{source} is empty in {gaps.sum():,} of {len(gaps):,} tested asset-months: "
        f"{gaps.sum() - never:,} use the asset's last known cost, and {never:,}, which have none, "
        f"use {fallback}."
    )
    return [Finding("warning" if never else "note", "costs", message)]


def _decimals(rate: Rate, key: str, source: str) -> list[Finding]:
    given = {f"costs.{key}": np.array([rate.flat / BASIS_POINT]), source: rate.bps}
    findings = []
    for place, bps in given.items():
        if bps is None or not (bps > 0).any():
            continue
        if (usual := np.median(bps[bps > 0])) < _LEAST_USUAL_BPS[key]:
            message = (
                f"{place} gives a cost of {usual:.2g} basis points, which is next to nothing. If "
                "that is in percent, multiply it by 100. If it is a decimal, multiply it by "
                f"10,000: {usual / BASIS_POINT:.3g}."
            )
            findings.append(Finding("warning", "costs", message))
    return findings
