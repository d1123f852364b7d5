"""From a refit's fitted parts to forecasts, loadings and bootstrap draws."""

from collections.abc import Sequence

import numpy as np

from halfwidth.core.arrays import Arrays, Floats, Floats32, Ints
from halfwidth.data.panel import Panel
from halfwidth.forecast.block import ForecastBlock, interquartile_error
from halfwidth.forecast.design import Design
from halfwidth.forecast.fitted import FittedModel, without_parts
from halfwidth.forecast.fitting import require_finite
from halfwidth.forecast.recipe import Recipe
from halfwidth.forecast.schedule import Refit
from halfwidth.forecast.seeds import Draw
from halfwidth.forecast.stored import rounded_draws, to_stored
from halfwidth.forecast.tie_inflation import tie_inflation


class Predictor:
    def __init__(
        self,
        refit: Refit,
        recipe: Recipe,
        fitted: Arrays,
        closed_form: Arrays,
        chunks: Sequence[Arrays],
    ) -> None:
        self._refit, self._recipe = refit, recipe
        self._model = FittedModel(refit, recipe, fitted)
        self.design = Design.of(self._model.scaling, recipe.intervals.fourier_order)
        self._directions = closed_form["directions"]
        self._replicates = _in_replicate_order(chunks) if chunks else None

    def block(self, panel: Panel, months: Sequence[int]) -> ForecastBlock:
        """Month by month, so that no bit of a month's numbers depends on the months beside it."""
        parts = [self._month(panel, month).to_arrays() for month in months]
        joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return ForecastBlock.from_arrays(joined)

    def _month(self, panel: Panel, month: int) -> ForecastBlock:
        rows = panel.rows(range(month, month + 1))
        ranks = panel.ranks[rows]
        members = self._model.copies(ranks, panel.month[rows])
        require_finite(members, self._refit, "model")
        loadings = self.design.expand(ranks, self._directions)
        require_finite(loadings, self._refit, "model")
        draws = self._draws(ranks, panel.month[rows], members)
        return ForecastBlock(
            month=panel.month[rows],
            asset=panel.assets[panel.asset[rows]],
            forecast=members.mean(axis=1),
            se_analytic=np.linalg.norm(loadings, axis=1),
            se_bootstrap=None if draws is None else interquartile_error(draws),
            loadings=loadings.astype(np.float32),
            draws=draws,
        )

    def _draws(self, ranks: Floats32, month: Ints, members: Floats) -> Floats32 | None:
        """d = z* − z, each replicate against the member that it continued."""
        if self._replicates is None:
            return None
        replicates, count = len(self._replicates["levels"]), members.shape[1]
        again = self._model.copies(ranks, month, self._replicates["weights"])
        again += self._replicates["levels"]
        require_finite(again, self._refit, "bootstrap")
        draws = again - members[:, np.arange(replicates) % count]
        if self._recipe.intervals.ensemble_variance and count > 1:
            random = self._recipe.random(self._refit, Draw.ENSEMBLE_SPREAD)
            mixing = random.standard_normal((count, replicates)) / np.sqrt(count - 1)
            draws += (members - members.mean(axis=1, keepdims=True)) @ mixing
        return rounded_draws(draws)


def _in_replicate_order(chunks: Sequence[Arrays]) -> Arrays:
    joined = {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}
    return {name: values[np.argsort(joined["replicates"])] for name, values in joined.items()}


def forecast_refit(
    panel: Panel,
    refit: Refit,
    recipe: Recipe,
    fitted: Arrays,
    closed_form: Arrays,
    chunks: Sequence[Arrays],
) -> Arrays:
    """What the run folder keeps of a refit: its StoredBlock and, as ``model_…``, its model."""
    # Next month's forecast needs no rows in the refit's earlier months.
    months = np.unique(panel.month[panel.rows(refit.test)]).tolist()
    predictor = Predictor(refit, recipe, fitted, closed_form, chunks)
    block = predictor.block(panel, months)
    ties = tie_inflation(panel, months, predictor.design, closed_form)
    model = {**without_parts(fitted), **closed_form, **ties}
    if not recipe.model_class.is_stored:
        model.pop("weights", None)
    stored = to_stored(block, panel.ranks[panel.rows(refit.test)].take(model["columns"], axis=1))
    return stored | {f"model_{name}": value for name, value in model.items()}
