"""A config from Python, in which classes, functions and objects may stand where names do."""

import sys
from collections.abc import Iterator, KeysView, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import NoneType
from typing import Any

import numpy as np
from pydantic_core import to_jsonable_python

from halfwidth.config.loading.document import copy_tree
from halfwidth.core.errors import InputError
from halfwidth.core.plugins.instances import class_of, is_instance, name_of
from halfwidth.core.plugins.plugin import IN_MEMORY, given_objects
from halfwidth.core.plugins.snapshot import Snapshot
from halfwidth.forecast.models.model import Model

Config = str | Path | Mapping[str, Any]
_PLAIN = (str, int, float, list, Path, NoneType)


@contextmanager
def plain_config(config: Config, has_frame: bool) -> Iterator[Config]:
    """With a name in place of each object. Inside the block, ``Plugin.find`` knows those names."""
    if not isinstance(config, Mapping):
        yield config
        return
    tree, names = copy_tree(config), _Names()
    if has_frame:
        section = tree["data"] = tree.get("data") or {}
        if isinstance(section, dict):
            section["path"] = "frame"
    names.replace_in(tree)
    token = given_objects.set(names.snapshots)
    try:
        yield plain_values(tree, "")
    finally:
        given_objects.reset(token)
        for snapshot in names.snapshots.values():
            snapshot.forget()


def plain_values(value: Any, key: str) -> Any:
    """With numpy's numbers as Python's. Raises for what a manifest could not record."""
    pandas = sys.modules.get("pandas")
    lists: Any = (np.generic, np.ndarray, *([pandas.Index] if pandas else []))
    if isinstance(value, lists) and value.ndim < 2:
        value = value.tolist()
    if isinstance(value, dict):
        return {name: plain_values(value[name], f"{key}.{name}".lstrip(".")) for name in value}
    if isinstance(value, list | tuple | range | Iterator | KeysView):
        return [plain_values(item, f"{key}[{at}]") for at, item in enumerate(value)]
    try:
        to_jsonable_python(value)
    except (TypeError, ValueError):
        remedy = (
            "A frame goes in the argument data=, and any other table in a file."
            if key.partition(".")[0] in ("data", "forecasts") or key.endswith(".forecasts")
            else "Build the object that needs it yourself, and give that as `use`."
        )
        raise InputError(
            f"{key}: a config holds numbers, text, lists and dicts, but this is a "
            f"{type(value).__name__}. {remedy}"
        ) from None
    return value


def model_section(model: Any) -> Any:
    """A model that is given alone as a section, with the ``kind`` that its ``use`` implies."""
    if isinstance(model, _PLAIN):
        return model
    section = dict(model) if isinstance(model, Mapping) else {"use": model}
    if isinstance(use := section.get("use"), _PLAIN):
        return section
    kind = class_of(use)
    torch = sys.modules.get("torch")
    if torch and isinstance(use, torch.nn.Module):
        raise InputError(
            "use: each refit builds new copies of a torch module, for its own number of features. "
            f"Give the class, {name_of(use)}, or a function of that number with kind: torch."
        )
    if torch and isinstance(kind, type) and issubclass(kind, torch.nn.Module):
        return {"kind": "torch", **section}
    if hasattr(kind, "fit") and not (isinstance(kind, type) and issubclass(kind, Model)):
        return {"kind": "sklearn", **section, "use": _unfitted(use)}
    return section


def lacks_bootstrap(use: Any) -> bool:
    kind = class_of(use)
    return isinstance(kind, type) and issubclass(kind, Model) and not kind.defines("retrain")


def _unfitted(estimator: Any) -> Any:
    """What it has learnt may come from the test's months."""
    if not (is_instance(estimator) and hasattr(estimator, "get_params")):
        return estimator
    from sklearn.base import clone

    return clone(estimator)


class _Names:
    """A name says nothing of the code, so that an edited strategy may replace its own results."""

    def __init__(self) -> None:
        self.snapshots: dict[str, Snapshot] = {}
        self._names: dict[int, tuple[Any, str]] = {}

    def replace_in(self, tree: dict[str, Any]) -> None:
        intervals = tree.get("intervals", {})
        has_default = isinstance(intervals, dict) and "method" not in intervals
        if self._model(tree, "model", "model") and has_default:
            tree["intervals"] = {**intervals, "method": "analytic"}
        models = tree["models"] if isinstance(tree.get("models"), dict) else {}
        for name in models:
            if self._model(models, name, f"models.{name}") and has_default:
                models[name].setdefault("error", "analytic")
        self._replace(tree.get("intervals"), "method", "intervals")
        for key in ("covariance", "costs"):
            if not isinstance(section := tree.get(key), (*_PLAIN, dict)):
                section = tree[key] = {"use": section}
            if isinstance(section, dict) and "use" in section:
                section["use"] = _unfitted(section["use"])
            self._replace(section, "use", key)
        entries = tree["strategies"] if isinstance(tree.get("strategies"), list) else []
        for at, entry in enumerate(entries):
            if not isinstance(entry, (*_PLAIN, dict)):
                entry = entries[at] = {"name": name_of(entry), "use": entry}
            for key in ("use", "error"):
                self._replace(entry, key, f"strategies[{at}]")

    def _model(self, holder: Any, place: Any, key: str) -> bool:
        """Returns whether it is a Model with no bootstrap, whose default is the closed form."""
        if isinstance(holder, dict) and place not in holder:
            return False
        try:
            section = holder[place] = model_section(holder[place])
        except InputError as error:
            raise InputError(f"{key}.{error}") from None
        if not isinstance(section, dict):
            return False
        is_closed = lacks_bootstrap(section.get("use"))
        for name in ("use", "error"):
            self._replace(section, name, key)
        for at in range(len(parts) if isinstance(parts := section.get("of"), list) else 0):
            self._model(parts, at, f"{key}.of[{at}]")
        return is_closed

    def _replace(self, section: Any, name: str, key: str) -> None:
        if not isinstance(section, dict) or isinstance(value := section.get(name), (*_PLAIN, dict)):
            return
        if id(value) not in self._names:
            namesakes = sum(each.name == name_of(value) for each in self.snapshots.values())
            place = f"{IN_MEMORY} {namesakes + 1}>" if namesakes else f"{IN_MEMORY}>"
            try:
                snapshot = Snapshot.of(value, place)
            except InputError as error:
                raise InputError(f"{key}.{name}: {error}") from error
            use = f"{place}:{snapshot.name}"
            self.snapshots[use], self._names[id(value)] = snapshot, (value, use)
        section[name] = self._names[id(value)][1]
