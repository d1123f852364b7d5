"""Write the manual's two references from the source: ``python scripts/reference.py``.

docs/api.md is written whole, from the docstrings of ``halfwidth.__all__``. In docs/config.md, only
what stands between ``<!-- keys: NAMES -->`` and ``<!-- end -->`` is. A key is described by the
string under its field, whose links start from docs/. Whatever is undescribed is an error.
"""

import dataclasses
import inspect
import json
import re
import sys
import textwrap
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from pkgutil import resolve_name
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, NewType, Union, get_args, get_origin, get_type_hints

import griffe
from pydantic import BaseModel, BeforeValidator
from pydantic.fields import FieldInfo

import halfwidth
from halfwidth.config.backtest import BacktestConfig
from halfwidth.config.base import parse_month
from halfwidth.config.coverage import CoverageConfig, WorldConfig
from halfwidth.config.forecast import KIND_DEFAULTS, ModelConfig
from halfwidth.config.models import NamedModel
from halfwidth.config.portfolio import StrategyOptions

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"


class UndescribedError(Exception):
    """The message names what needs a docstring, or a place on its page."""


# Reading the source

_NOT_PUBLIC = "# The rest is not public"


@cache
def _module(name: str) -> griffe.Module:
    """One file at a time, since loading the whole package takes seconds."""
    path = Path(inspect.getfile(resolve_name(name)))
    return griffe.visit(name, path, path.read_text("utf-8"))


def _source(item: Any) -> Any:
    return _module(item.__module__).members[item.__name__]


def _members(kind: type) -> dict[str, Any]:
    """Inherited ones too, those of the bases first. A comment can end a class's public part."""
    members: dict[str, Any] = {}
    for base in reversed(kind.__mro__):
        if not base.__module__.startswith("halfwidth"):
            continue
        source = _source(base)
        lines = source.filepath.read_text("utf-8").splitlines()
        marks = (n for n in range(source.lineno, source.endlineno) if _NOT_PUBLIC in lines[n])
        end = next(marks, source.endlineno)
        members |= {name: each for name, each in source.members.items() if each.lineno <= end}
    return {name: each for name, each in members.items() if not name.startswith("_")}


def _markdown(text: str) -> str:
    """From a docstring's double backticks, and its ``::`` before an indented block."""
    return re.sub(r"::$", ":", text.replace("``", "`"), flags=re.MULTILINE)


def _line(text: str) -> str:
    return " ".join(_markdown(text).split())


def _docstring(source: Any) -> str:
    if not source.docstring or not source.docstring.value.strip():
        raise UndescribedError(f"{source.path} has no docstring.")
    return str(source.docstring.value)


# The config's keys

_BLOCK = re.compile(r"<!-- keys: (.*?) -->\n.*?<!-- end -->", re.DOTALL)
_STRATEGIES = "the built-in strategies"
_WORDS = {bool: "true or false", int: "whole number", float: "number", str: "text", Path: "path"}
_BOUNDS = {"gt": "above {}", "ge": "{} or more", "lt": "below {}", "le": "at most {}"}


@dataclasses.dataclass(frozen=True)
class Key:
    name: str
    hint: Any  # with its limits
    default: Any  # dataclasses.MISSING if the key is required
    meaning: str


def built_in_strategies() -> dict[str, type]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    points = project["entry-points"]["halfwidth.strategies"]
    return {use: resolve_name(target) for use, target in sorted(points.items())}


def keys_of(section: Any) -> list[Key]:
    """Of a pydantic model or a dataclass. A named model lists only what it adds to a model."""
    fields: dict[str, tuple[str, Any, Any]] = {}
    if issubclass(section, BaseModel):
        for name, info in section.model_fields.items():
            if section is not NamedModel or name not in ModelConfig.model_fields:
                default = info.get_default(call_default_factory=True)
                default = dataclasses.MISSING if info.is_required() else default
                fields[name] = info.alias or name, info.rebuild_annotation(), default
    else:
        hints = get_type_hints(section, include_extras=True)
        fields = {f.name: (f.name, hints[f.name], f.default) for f in dataclasses.fields(section)}
    members = _members(section)
    return [Key(*field, _line(_docstring(members[name]))) for name, field in fields.items()]


def sections() -> dict[str, type]:
    """Every class whose fields are keys of a config, by its name."""
    found: dict[str, type] = {}

    def visit(hint: Any) -> None:
        if _is_section(hint) and hint.__name__ not in found:
            found[hint.__name__] = hint
            for key in keys_of(hint):
                visit(key.hint)
        for part in get_args(hint):
            visit(part)

    for root in (BacktestConfig, StrategyOptions, CoverageConfig, *built_in_strategies().values()):
        visit(root)
    return found


def _is_section(hint: Any) -> bool:
    is_class = isinstance(hint, type) and get_origin(hint) is None
    return is_class and (issubclass(hint, BaseModel) or dataclasses.is_dataclass(hint))


def _forms(hint: Any, links: Mapping[str, str], notes: Sequence[Any] = ()) -> list[str]:
    """Each form that a value may take, in words. ``notes`` are those of ``Annotated``."""
    origin, parts = get_origin(hint), get_args(hint)
    if origin is Annotated:
        inner = [n for p in parts[1:] for n in (p.metadata if isinstance(p, FieldInfo) else [p])]
        return _forms(parts[0], links, [*notes, *inner])
    if origin in (Union, UnionType):
        return [form for part in parts for form in _forms(part, links, notes)]
    if origin is Literal:
        return [f"`{_yaml(part)}`" for part in parts]
    if hint is NoneType or origin is tuple:  # a tuple is how a value is held, not written
        return []
    if isinstance(hint, NewType):
        return ["`file.py:Name`"]
    if _is_section(hint):
        return [links[hint.__name__]]
    if any(isinstance(note, BeforeValidator) and note.func is parse_month for note in notes):
        return ["month"]
    if origin is None:
        limits = _bounds(notes, hint is int) or _length(notes, "characters")
        return [f"{_WORDS[hint]} ({limits})" if limits else _WORDS[hint]]
    container = "mapping" if origin in (dict, Mapping) else "list"
    if length := _length(notes, "entries"):
        container += f" ({length})"
    if parts[-1] is Any:
        return [container]
    each = _either(_forms(parts[-1], links))
    return [f"{container} of text" if each == "text" else f"{container}, each {each}"]


def _limit(notes: Sequence[Any], name: str) -> Any:
    return next((getattr(note, name) for note in notes if hasattr(note, name)), None)


def _bounds(notes: Sequence[Any], is_whole: bool) -> str:
    limits = {name: value for name in _BOUNDS if (value := _limit(notes, name)) is not None}
    if is_whole and "gt" in limits:
        limits = {"ge": limits.pop("gt") + 1, **limits}
    if limits.keys() == {"ge", "le"}:
        return f"{_yaml(limits['ge'])} to {_yaml(limits['le'])}"
    return ", ".join(_BOUNDS[name].format(_yaml(value)) for name, value in limits.items())


def _length(notes: Sequence[Any], unit: str) -> str:
    least, most = _limit(notes, "min_length"), _limit(notes, "max_length")
    if most:
        return f"{least or 'up'} to {most} {unit}"
    return {None: "", 1: "not empty"}.get(least, f"{least} {unit} or more")


def _either(forms: Sequence[str]) -> str:
    """Lists go last, so that what follows "each" cannot be mistaken for another form."""
    *first, last = sorted(forms, key=lambda form: form.startswith(("list", "mapping")))
    return f"{', '.join(first)} or {last}" if first else last


def _yaml(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_yaml, value))}]"
    if isinstance(value, bool) or (isinstance(value, str) and not value.isidentifier()):
        return json.dumps(value)
    return value if isinstance(value, str) else re.sub(r"e\+?(-?)0?", r"e\1", f"{value:g}")


def _default(key: Key, section: type) -> str:
    if key.default is dataclasses.MISSING:
        return "Required"
    if section is WorldConfig and key.name == "name":  # a validator replaces the field's default
        return "Its `kind`"
    if _is_section(type(key.default)):
        return "Its keys' defaults"
    if key.default in (None, (), [], {}):
        return "Not set"
    kinds = KIND_DEFAULTS if section is ModelConfig else {}
    others = [f"`{_yaml(d[key.name])}` for `{kind}`" for kind, d in kinds.items() if key.name in d]
    return ", or ".join([f"`{_yaml(key.default)}`", *others])


def _takes_null(hint: Any) -> bool:
    return hint is NoneType or any(map(_takes_null, get_args(hint)))


def _table(shown: Sequence[type], links: Mapping[str, str]) -> str:
    rows = ["| Key | Takes | Default | Meaning |", "|---|---|---|---|"]
    for section in shown:
        for key in keys_of(section):
            forms = _forms(key.hint, links)
            if key.default not in (None, ()) and _takes_null(key.hint):
                forms.append("`null`")
            cells = f"`{key.name}`", _either(forms), _default(key, section), key.meaning
            rows.append(f"| {' | '.join(cells).removesuffix('.')} |")
    return "\n".join(rows)


def _strategy_tables(links: Mapping[str, str]) -> Iterator[str]:
    for use, kind in built_in_strategies().items():
        yield f"### `{use}`"
        yield _wrapped(kind().describe() + ("" if keys_of(kind) else " It has no keys of its own."))
        if keys_of(kind):
            yield _table([kind], links)


def config_page(page: str) -> str:
    """The page, with each marked table written afresh. A section is linked by its heading."""
    known = sections()
    links: dict[Any, str] = {}
    for block in _BLOCK.finditer(page):
        heading = re.findall(r"^#+ (.*)", page[: block.start()], re.MULTILINE)[-1]
        links |= dict.fromkeys(block[1].split(", "), f"[section](#{_anchor(heading)})")
    rules = built_in_strategies().values()
    wanted = [_STRATEGIES, *(name for name, kind in known.items() if kind not in rules)]
    if missing := [name for name in wanted if name not in links]:
        raise UndescribedError(f"docs/config.md needs <!-- keys: {missing[0]} --> <!-- end -->.")

    def fill(block: re.Match[str]) -> str:
        if block[1] == _STRATEGIES:
            body = "\n\n".join(_strategy_tables(links))
        else:
            body = _table([known[name] for name in block[1].split(", ")], links)
        return f"<!-- keys: {block[1]} -->\n\n{body}\n\n<!-- end -->"

    return _BLOCK.sub(fill, page)


def _anchor(heading: str) -> str:
    return re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")


def _wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(
        text, 120, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


# The Python interface

GROUPS = {
    "Running": ["run", "check", "sweep", "next_month", "read_config"],
    "Results": ["open_run", "Results", "Check", "Sweep", "Targets"],
    "Writing a strategy": [
        "Strategy", "MarketView", "Constraints", "equal_weight_top", "false_discovery_selection",
        "CostModel", "AssetView",
    ],
    "Models and intervals": [
        "IntervalForecaster", "Model", "TrainingSet", "IntervalMethod", "Forecasts",
    ],
    "Errors": ["HalfwidthError", "InputError"],
}  # fmt: skip
_DOCSTRING_PARTS = {"text", "parameters", "returns", "raises", "attributes"}
_BUILT_BY_USERS = ("IntervalForecaster", "Constraints")  # the others are given, or subclassed
_OPENING = """\
<!-- scripts/reference.py writes this page from the docstrings. Edit those, and run it. -->

# Python reference

These names are Halfwidth's whole public interface, and each is imported as in `from halfwidth import run`. For worked
examples, see [the tutorial](tutorial.md) and [notebooks](notebooks.md). [Config](config.md) lists a config's keys.

In the signatures, `np` is numpy, `pd` is pandas and `pl` is polars. An `NDArray` is a numpy array, and `ArrayLike` is
anything that can become one, such as a list or a number."""  # noqa: E501


def _expanded(expression: Any, module: griffe.Module) -> str:
    """With each of Halfwidth's aliases and constants replaced by what it stands for."""

    def replace(word: re.Match[str]) -> str:
        home, found = module, module.members.get(word[0])
        if isinstance(found, griffe.Alias) and found.target_path.startswith("halfwidth."):
            place, _, name = found.target_path.rpartition(".")
            home = _module(place)
            found = home.members.get(name)
        return _expanded(found.value, home) if isinstance(found, griffe.Attribute) else word[0]

    text = re.sub(r"^SkipValidation\[(.*)\]$", r"\1", str(expression)).replace("'", '"')
    return re.sub(r'(?<![\w."])[A-Za-z_]\w*', replace, text)


def _parameters(function: Any) -> list[Any]:
    return [each for each in function.parameters if each.name not in ("self", "cls")]


def _signature(name: str, function: Any) -> str:
    parts: list[str] = []
    for each in _parameters(function):
        if each.kind is griffe.ParameterKind.keyword_only and "*" not in parts:
            parts.append("*")
        default = "" if each.default is None else f" = {_expanded(each.default, function.module)}"
        parts.append(f"{each.name}: {_expanded(each.annotation, function.module)}{default}")
    result = f" -> {_expanded(function.returns, function.module)}"
    return _call(name, parts, "" if function.name == "__init__" else result)


def _call(name: str, parts: Sequence[str], result: str = "") -> str:
    text = f"{name}({', '.join(parts)}){result}"
    if len(text) > 88:
        text = "\n".join([f"{name}(", *(f"    {part}," for part in parts), f"){result}"])
    return f"```python\n{text}\n```"


def _parsed(source: Any) -> dict[str, Any]:
    """A docstring's sections, by griffe's names for them."""
    parts = griffe.parse_google(
        griffe.Docstring(_docstring(source)),
        warnings=False,
        returns_multiple_items=False,
        returns_named_value=False,
    )
    found = {part.kind.value: part.value for part in parts}
    if len(found) < len(parts) or set(found) - _DOCSTRING_PARTS:
        raise UndescribedError(f"{source.path}: the page cannot show a part of its docstring.")
    return found


def _bullets(items: Mapping[str, str]) -> str:
    return "\n".join(_wrapped(f"- {name}: {_line(text)}", "  ") for name, text in items.items())


def _explained(source: Any, function: Any = None) -> Iterator[str]:
    """Its text, then the parameters of ``function``, what it returns and what it raises."""
    parsed = _parsed(source)
    yield _markdown(parsed["text"])
    given = {each.name: each.description for each in parsed.get("parameters", ())}
    names = [each.name for each in _parameters(function)] if function else []
    if wrong := set(names) ^ {name for name, text in given.items() if text}:
        raise UndescribedError(f"{source.path}: Args and the signature differ in {sorted(wrong)}.")
    if names:
        yield _bullets({f"`{name}`": given[name] for name in names})
    for each in parsed.get("returns", ()):
        yield _wrapped(f"**Returns:** {_line(each.description)}")
    for each in parsed.get("raises", ()):
        yield _wrapped(f"**Raises** `{each.annotation}`: {_line(each.description)}")


def _function(name: str, source: Any) -> Iterator[str]:
    yield _signature(name, source)
    yield from _explained(source, source)


def _class(kind: type) -> Iterator[str]:
    name, source, members = kind.__name__, _source(kind), _members(kind)
    build = source.members.get("__init__") if name in _BUILT_BY_USERS else None
    if build:
        yield _signature(name, build)
    elif name in _BUILT_BY_USERS:
        yield _call(name, [f"{f.name}={f.default!r}" for f in dataclasses.fields(kind)])
    yield from _explained(source, build)
    listed = {each.name: each.description for each in _parsed(source).get("attributes", ())}
    attributes = {}
    for key, member in members.items():
        if member.is_attribute:
            hint = _expanded(member.annotation, member.module)
            hint = re.sub(r"^ClassVar\[(.*)\]$", r"\1", hint)
            is_preset = member.value is not None and member.labels == {"class-attribute"}
            preset = f", by default `{member.value}`" if is_preset else ""
            attributes[f"`{key}` (`{hint}`{preset})"] = listed.get(key) or _docstring(member)
    if attributes:
        yield "**Attributes**"
        yield _bullets(attributes)
    for key, member in members.items():
        if member.is_function:
            yield f"#### `{name}.{key}`"
            yield from _function(f"{name}.{key}" if "classmethod" in member.labels else key, member)


def api_page() -> str:
    if wrong := {name for names in GROUPS.values() for name in names} ^ set(halfwidth.__all__):
        raise UndescribedError(f"GROUPS and halfwidth.__all__ differ in {sorted(wrong)}.")
    contents, body = ["| For | Names |", "|---|---|"], []
    for group, names in GROUPS.items():
        body.append(f"## {group}")
        links = []
        for name in names:
            item = getattr(halfwidth, name)
            # Without the word, `check` and `Check` would share an anchor.
            heading = f"Class `{name}`" if isinstance(item, type) else f"`{name}`"
            links.append(f"[`{name}`](#{_anchor(heading)})")
            body.append(f"### {heading}")
            body += _class(item) if isinstance(item, type) else _function(name, _source(item))
        contents.append(f"| [{group}](#{_anchor(group)}) | {', '.join(links)} |")
    return "\n\n".join([_OPENING, "\n".join(contents), *body]) + "\n"


def main() -> None:
    config = DOCS / "config.md"
    try:
        pages = {config: config_page(config.read_text("utf-8")), DOCS / "api.md": api_page()}
    except UndescribedError as error:
        sys.exit(str(error))
    for path, text in pages.items():
        path.write_text(text, "utf-8")


if __name__ == "__main__":
    main()
