"""Bare YAML values given the type that the schema wants, and its errors put in plain words."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError

from halfwidth.config.loading.document import Bare, Document, KeyPath, plain
from halfwidth.config.suggestions import suggest_key
from halfwidth.core.errors import did_you_mean

_MOST_ERRORS = 10


@dataclass
class SchemaFitter:
    document: Document
    sections: dict[KeyPath, dict[str, Any]] = field(default_factory=dict)  # each one's fields

    def fit(self, tree: Any, annotation: Any, path: KeyPath = ()) -> Any:
        options = _options(annotation)
        if not isinstance(tree, dict | list):
            return _fit_value(tree, options)
        for option in options:
            container, inside = get_origin(option), get_args(option)
            if isinstance(tree, dict) and _is_section(option):
                return self._fit_section(tree, option, path)
            if isinstance(tree, dict) and container is dict:
                return {key: self.fit(tree[key], inside[1], (*path, key)) for key in tree}
            if isinstance(tree, list) and container is list:
                return [self.fit(item, inside[0], (*path, at)) for at, item in enumerate(tree)]
        return plain(tree)

    def _fit_section(self, tree: dict[str, Any], model: type[BaseModel], path: KeyPath) -> Any:
        fields = self.sections[path] = _fields(model)
        return {key: self.fit(tree[key], fields.get(key, Any), (*path, key)) for key in tree}

    def explain(self, error: ValidationError) -> str:
        """One line for each key at fault. Unknown keys come first: they explain missing ones."""
        lines: dict[KeyPath, str] = {}
        for detail in sorted(error.errors(), key=lambda item: item["type"] != "extra_forbidden"):
            path = self._key_path(detail["loc"])
            key = f"{_dotted(path)}: " if path else ""
            lines.setdefault(path, f"{self.document.origin(path)}: {key}{self._cause(detail)}")
        shown = list(lines.values())[:_MOST_ERRORS]
        if len(lines) > _MOST_ERRORS:
            shown.append(f"and {len(lines) - _MOST_ERRORS} more.")
        return "\n".join(shown)

    def _key_path(self, location: KeyPath) -> KeyPath:
        """Without the names that pydantic gives to the branches of a union."""
        path: KeyPath = ()
        node = self.document.tree
        for step in location:
            is_key = isinstance(node, dict) and step in node
            if is_key or (isinstance(node, list) and isinstance(step, int)):
                node, path = node[step], (*path, step)
            elif step in self.sections.get(path, ()) or (step == location[-1] and not plain(node)):
                return (*path, step) if str(step).isidentifier() else path
        return path

    def _cause(self, detail: Mapping[str, Any]) -> str:
        kind, given = detail["type"], detail["input"]
        if kind == "extra_forbidden":
            return f"unknown key.{self._suggestion(self._key_path(detail['loc']))}"
        if kind == "missing":
            return "this key is required. Add it."
        if kind in ("value_error", "assertion_error"):
            return str(detail["ctx"]["error"])
        wanted = detail["msg"].replace("Input should", "should").partition(" after validation")[0]
        if kind in ("model_type", "dict_type"):
            wanted = "should hold `key: value` pairs"
        elif kind == "path_type":
            wanted = "should be a path"
        elif kind == "list_type":
            wanted = "should be a list, such as [a, b]"
        choices = detail["ctx"]["expected"].split("'")[1::2] if kind == "literal_error" else []
        shown = "empty" if given is None else repr(given)[:80]
        return f"{wanted}, but is {shown}.{did_you_mean(str(given), choices)}"

    def _suggestion(self, path: KeyPath) -> str:
        key, fields = str(path[-1]), self.sections.get(path[:-1], {})
        homes = [
            (_dotted((name, field)), field)
            for name, annotation in self.sections.get((), {}).items()
            if _is_section(annotation)
            for field in _fields(annotation)
        ]
        if exact := [home for home, field in homes if field == key]:
            return f" Did you mean {' or '.join(map(repr, exact))}?"
        return (
            suggest_key(key, {field: repr(field) for field in fields})
            or suggest_key(key, {field: repr(home) for home, field in reversed(homes)}, True)
            or f" The keys here are {', '.join(fields)}."
        )


def _fields(model: type[BaseModel]) -> dict[str, Any]:
    return {info.alias or name: info.annotation for name, info in model.model_fields.items()}


def _is_section(annotation: Any) -> bool:
    is_class = isinstance(annotation, type) and get_origin(annotation) is None
    return is_class and issubclass(annotation, BaseModel)


def _options(annotation: Any) -> list[Any]:
    """The alternatives of a union, without their annotations."""
    if get_origin(annotation) is Annotated:
        return _options(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):
        return [option for member in get_args(annotation) for option in _options(member)]
    return [annotation]


def _fit_value(given: Any, options: list[Any]) -> Any:
    value = plain(given)
    text = given.text if isinstance(given, Bare) else str(given)
    if Any in options or not isinstance(value, str | int | float | None):
        return value
    if value is None and NoneType in options:
        return None
    if value is None and any(_is_section(item) or get_origin(item) is dict for item in options):
        return {}  # a heading whose keys are all commented out
    if given is None or (value is None and not text):
        return None
    choices = [word for item in options if get_origin(item) is Literal for word in get_args(item)]
    for choice in choices:
        if str(choice).casefold() == text.strip().casefold():
            return choice
    if bool in options and isinstance(value, bool):
        return value
    if str in options or Path in options:
        is_number = type(value) in options and not isinstance(value, str)
        return value if is_number else text
    if NoneType in options and bool not in options and text.lower() in ("none", "off"):
        return None
    # As a number, the month 2005.10 would be January and `true` would be 1.
    is_fraction = isinstance(value, float) and not value.is_integer() and int in options
    return text if isinstance(value, bool) or (is_fraction and float not in options) else value


def _dotted(path: KeyPath) -> str:
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in path)[1:]
