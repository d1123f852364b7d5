"""From the ``model`` section to a subclass of Model."""

from pkgutil import resolve_name

from halfwidth.config.forecast import ModelConfig
from halfwidth.core.errors import InputError
from halfwidth.core.plugins import Plugin
from halfwidth.forecast.models.model import Model
from halfwidth.forecast.source import BuiltIn, Source

MODEL_PLUGINS = "halfwidth.models"
# By name, so that torch is imported only if it is to be used.
_KINDS = {
    "mlp": "halfwidth.forecast.models.perceptron:PerceptronModel",
    "fourier": "halfwidth.forecast.models.fourier:FourierModel",
    "ridge": "halfwidth.forecast.models.ridge:RidgeModel",
    "boosted_trees": "halfwidth.forecast.models.trees:BoostedTrees",
    "average": "halfwidth.forecast.models.average:Average",
    "torch": "halfwidth.forecast.models.torch_module:TorchModel",
    "sklearn": "halfwidth.forecast.models.regressor:Regressor",
}


def find_plugin(config: ModelConfig) -> Plugin | None:
    if config.use is None:
        return None
    try:
        plugin = Plugin.find(config.use, MODEL_PLUGINS)
        plugin.load()
    except InputError as error:
        raise InputError(f"model.{error}") from error
    return plugin


def select_model(config: ModelConfig, plugin: Source | None) -> Source:
    if config.kind in _KINDS:
        return BuiltIn(resolve_name(_KINDS[config.kind]))
    assert plugin is not None
    found = plugin.load()
    name = getattr(found, "__name__", "it")
    if not (isinstance(found, type) and issubclass(found, Model)):
        raise InputError(
            f"model.use: {name} is not a subclass of halfwidth.Model. For a torch module add "
            "kind: torch, and for a scikit-learn regressor kind: sklearn."
        )
    if not (found.defines("fit") and found.defines("predict")):
        raise InputError(
            f"model.use: {name} must define fit(self, train, validation, random) and "
            "predict(self, x)."
        )
    return plugin
