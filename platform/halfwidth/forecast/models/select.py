"""From ``model.kind`` to a model."""

from halfwidth.forecast.models.fourier import FourierModel
from halfwidth.forecast.models.network import NetworkModel
from halfwidth.forecast.models.perceptron import Perceptrons
from halfwidth.forecast.models.protocol import Model
from halfwidth.forecast.models.regressor import RegressorModel
from halfwidth.forecast.recipe import Recipe
from halfwidth.forecast.sample import Scaling
from halfwidth.forecast.schedule import Refit


def select_model(recipe: Recipe, refit: Refit, scaling: Scaling) -> Model:
    features = len(scaling.columns)
    if recipe.model.kind == "fourier":
        return FourierModel(scaling, recipe.intervals.fourier_order)
    if recipe.model.kind == "mlp":
        return NetworkModel(Perceptrons(recipe.model, features), recipe, refit, scaling)
    assert recipe.plugin is not None
    if recipe.model.kind == "sklearn":
        return RegressorModel(recipe.plugin.load(), recipe, refit, scaling)

    from halfwidth.forecast.models.torch_module import TorchModules

    stack = TorchModules(recipe.plugin.load(), recipe.model, features)
    return NetworkModel(stack, recipe, refit, scaling)
