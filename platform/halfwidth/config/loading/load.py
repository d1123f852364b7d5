"""From a YAML file or a mapping, with overrides, to a validated config."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar, overload

from pydantic import BaseModel, ValidationError

from halfwidth.config.backtest import BacktestConfig
from halfwidth.config.loading.document import Document, copy_tree, parse_yaml, plain, read_document
from halfwidth.config.loading.schema import SchemaFitter
from halfwidth.core.errors import InputError, did_you_mean

Model = TypeVar("Model", bound=BaseModel)
ConfigSource = str | Path | Mapping[str, Any] | BaseModel


@overload
def load_config(source: ConfigSource, overrides: Sequence[str] = ()) -> BacktestConfig: ...
@overload
def load_config(
    source: ConfigSource, overrides: Sequence[str] = (), *, schema: type[Model]
) -> Model: ...
def load_config(
    source: ConfigSource, overrides: Sequence[str] = (), *, schema: type[BaseModel] = BacktestConfig
) -> BaseModel:
    """Paths start from the file's folder, or from the working folder if there is no file."""
    if isinstance(source, schema) and not overrides:
        return source
    folder = Path.cwd()
    if isinstance(source, str | Path):
        path = Path(os.path.expanduser(source))  # noqa: PTH111 (Path raises for an unknown ~user)
        document, folder = read_document(path), path.absolute().parent
    elif isinstance(source, BaseModel):
        given = source.model_dump(mode="json", by_alias=True, exclude_unset=True)
        document = Document("config", given)
    elif isinstance(source, Mapping):
        document = Document("config", copy_tree(source))
    else:
        raise InputError(f"config: give a path or a mapping, not {type(source).__name__}.")
    for override in overrides:
        _override(document, override)
    fitter = SchemaFitter(document)
    try:
        return schema.model_validate(fitter.fit(document.tree, schema), context={"folder": folder})
    except ValidationError as error:
        raise InputError(fitter.explain(error)) from None


def read_config(path: str | Path) -> dict[str, Any]:
    """A config file as a dict that you can change and give to ``run``, from any folder.

    It has the keys that the file sets, with its paths made absolute.

    Args:
        path: The config file.

    Raises:
        InputError: The file is not a valid config.
    """
    return load_config(path).model_dump(mode="json", by_alias=True, exclude_unset=True)


def read_yaml(path: str | Path) -> dict[str, Any]:
    """The file as plain values, by YAML 1.2: ``no`` is text and ``1e-5`` a number."""
    tree: dict[str, Any] = plain(read_document(Path(path)).tree)
    return tree


def apply_overrides(raw: Mapping[str, Any], overrides: Sequence[str]) -> dict[str, Any]:
    """A copy of ``raw`` with each ``key.path=value`` set."""
    document = Document("config", copy_tree(raw))
    for override in overrides:
        _override(document, override)
    tree: dict[str, Any] = plain(document.tree)
    return tree


def _override(document: Document, override: str) -> None:
    label = f"--set {override}"
    key, equals, text = override.partition("=")
    steps = re.sub(r"\[(\d+)\]", r".\1", key.strip()).split(".")
    if not equals or not all(steps):
        raise InputError(f"{label}: write it as key.path=value, such as model.epochs=20.")
    _require_model(document.tree, steps, label)
    _set(document, document.tree, [], steps, text, label)


def _require_model(tree: Any, steps: list[str], label: str) -> None:
    """Or a mistyped name would add a default network, and leave the intended model as it is."""
    if steps[0] != "models" or len(steps) < 3 or steps[2] in ("kind", "use", "forecasts"):
        return
    models = tree.get("models") if isinstance(tree, dict) else None
    known = list(models) if isinstance(models, dict) else []
    if steps[1] not in known:
        raise InputError(
            f"{label}: no model is named {steps[1]!r}.{did_you_mean(steps[1], known)} To add one, "
            "set its kind first."
        )


def _set(
    document: Document, node: Any, trail: list[str | int], steps: list[str], text: str, label: str
) -> None:
    """A step of ``*`` in a list stands for each of its entries."""
    every = steps[0] == "*" and isinstance(node, list)
    for place in range(len(node)) if every else [_place_in(node, steps[0], label, trail)]:
        here = [*trail, place]
        if len(steps) == 1:
            node[place] = parse_yaml(text, label).tree
            document.set_origin(tuple(here), label)
            continue
        if isinstance(node, dict) and plain(node.get(place)) is None:
            node[place] = {}
            document.set_origin(tuple(here), label)
        _set(document, node[place], here, steps[1:], text, label)


def _place_in(node: Any, step: str, label: str, trail: list[str | int]) -> str | int:
    """A mapping's key; or a list's position, given as a number or as the entry's ``name``."""
    if isinstance(node, dict):
        return step
    parent = ".".join(map(str, trail))
    if not isinstance(node, list):
        raise InputError(f"{label}: {parent} is a single value and has no key {step!r}.")
    if step.isdecimal() and int(step) < len(node):
        return int(step)
    for position, entry in enumerate(node):
        if isinstance(entry, dict) and str(plain(entry.get("name"))) == step:
            return position
    raise InputError(
        f"{label}: {parent} is a list of {len(node)} with no entry {step!r}. "
        "Give a position, counted from 0, an entry's name, or * for all."
    )
