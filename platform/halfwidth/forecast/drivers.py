"""What drives a refit's forecasts: each characteristic's importance and marginal effect."""

import numpy as np

from halfwidth.core.arrays import Arrays, Floats, Floats32
from halfwidth.data.panel import Panel
from halfwidth.data.ranks import month_slices
from halfwidth.forecast.cross_section import relative_returns
from halfwidth.forecast.design import Design
from halfwidth.forecast.fitted import FittedModel
from halfwidth.forecast.recipe import Recipe
from halfwidth.forecast.sample import less_month_means
from halfwidth.forecast.schedule import Refit

QUANTILES = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)  # the ends catch a rare flag
_MEDIAN = QUANTILES.index(0.5)
_MOST_ASSETS = 1000  # that an effect is averaged over
_MONTHS_AT_ONCE = 12


def earned(panel: Panel, rows: slice) -> Floats:
    """As ``realised`` in the forecast table: screens keep rows from training, not from scores."""
    return np.asarray(panel.returns[panel.month[rows] - panel.first_month, panel.asset[rows]])


def squared_errors(panel: Panel, refit: Refit, recipe: Recipe, fitted: Arrays) -> Arrays:
    """Each test month's sums for the cross-sectional R².

    ``total`` is that of the returns, and ``rise`` (months × features) how much the model's grows
    when every asset has the month's median of one characteristic.
    """
    model = FittedModel(refit, recipe, fitted)
    years = (
        refit.test[at : at + _MONTHS_AT_ONCE] for at in range(0, len(refit.test), _MONTHS_AT_ONCE)
    )
    parts = [_squared_errors(panel, panel.rows(months), model) for months in years]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _squared_errors(panel: Panel, rows: slice, model: FittedModel) -> Arrays:
    ranks, month, returns = panel.ranks[rows].copy(), panel.month[rows], earned(panel, rows)
    known = np.isfinite(returns)
    months, places = np.unique(month[known], return_inverse=True)
    relative = relative_returns(returns[known], month[known])

    def sums() -> Floats:
        forecasts = less_month_means(model.forecasts(ranks, month)[known], month[known])
        return np.bincount(places, (relative - forecasts) ** 2, len(months)).astype(np.float64)

    own, rise = sums(), np.zeros((len(months), ranks.shape[1]))
    medians = {each.start: _quantiles(ranks[each])[_MEDIAN] for each in month_slices(month)}
    for column in model.scaling.columns:
        values = ranks[:, column].copy()
        for each in month_slices(month):
            ranks[each, column] = medians[each.start][column]
        rise[:, column] = sums() - own
        ranks[:, column] = values
    total = np.bincount(places, relative**2, len(months)).astype(np.float64)
    return {"month": months, "total": total, "rise": rise}


def marginal_effects(
    panel: Panel, refit: Refit, recipe: Recipe, fitted: Arrays, closed_form: Arrays, month: int
) -> Arrays:
    """Partial dependence in one month, as characteristics × ``QUANTILES``.

    An effect is the assets' mean forecast with one characteristic at a rank, less that with it at
    the median. The basis is a sum over characteristics, so the effect's loadings are the
    difference of those of any two rows that differ only so.
    """
    model = FittedModel(refit, recipe, fitted)
    ranks = panel.ranks[panel.rows(range(month, month + 1))]
    design = Design.of(model.scaling, recipe.intervals.fourier_order)
    columns = model.scaling.columns[np.ptp(ranks, axis=0)[model.scaling.columns] > 0]
    count = min(len(ranks), _MOST_ASSETS)
    assets = ranks[np.arange(count) * len(ranks) // count]
    grid, effect, se = np.empty((3, len(columns), len(QUANTILES)))
    for at, column in enumerate(columns):
        grid[at] = _quantiles(ranks[:, column])
        # As one month, so that a forecast within the month takes the same mean from them all.
        rows = np.tile(assets, (len(QUANTILES), 1))
        rows[:, column] = grid[at].repeat(count)
        forecasts = model.forecasts(rows, np.full(len(rows), month, np.int32))
        means = forecasts.reshape(len(QUANTILES), count).mean(axis=1)
        loadings = design.expand(rows[::count], closed_form["directions"])
        differs = grid[at] != grid[at, _MEDIAN]
        effect[at] = (means - means[_MEDIAN]) * differs
        se[at] = np.linalg.norm(loadings - loadings[_MEDIAN], axis=1) * differs
    return {"columns": columns, "rank": grid, "effect": effect, "se": se}


def _quantiles(ranks: Floats32) -> Floats32:
    """Ranks that some asset has: a flag has no middle."""
    return np.asarray(np.quantile(ranks, QUANTILES, axis=0, method="lower"))
