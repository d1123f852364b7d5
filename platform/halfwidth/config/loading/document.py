"""YAML read so that nothing is lost: each bare value keeps its text, and each key its line."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from halfwidth.core.encoding import marked_encoding
from halfwidth.core.errors import InputError
from halfwidth.core.limits import MAX_CONFIG_BYTES, MAX_CONFIG_DEPTH, MAX_CONFIG_VALUES

KeyPath = tuple[str | int, ...]

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_WHOLE = r"(?:0|[1-9][0-9]{0,30}(?:_[0-9]{3})*)"  # no leading zero: 000001 is an id
_TOO_DEEP = f"nested more than {MAX_CONFIG_DEPTH} levels deep, which is the limit."
_TOO_MANY = f"more than {MAX_CONFIG_VALUES:,} values (aliases expanded), which is the limit."


@dataclass(frozen=True)
class Bare:
    """An unquoted value. Whether ``2005`` is a number or a name is for the schema to say."""

    text: str

    @property
    def value(self) -> Any:
        if self.text.lower() in _WORDS:
            return _WORDS[self.text.lower()]
        if re.fullmatch(rf"[-+]?{_WHOLE}", self.text):
            return int(self.text)
        if re.fullmatch(rf"[-+]?(?:{_WHOLE}(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?", self.text):
            return float(self.text)
        return self.text


@dataclass
class Document:
    label: str
    tree: Any = None
    origins: dict[KeyPath, str] = field(default_factory=dict)

    def origin(self, path: KeyPath) -> str:
        """The line or override that gave this key, or else its nearest parent."""
        while path and path not in self.origins:
            path = path[:-1]
        return self.origins.get(path, self.label)

    def set_origin(self, path: KeyPath, origin: str) -> None:
        kept = {key: value for key, value in self.origins.items() if key[: len(path)] != path}
        self.origins = kept | {path: origin}


def plain(tree: Any) -> Any:
    if isinstance(tree, dict):
        return {key: plain(value) for key, value in tree.items()}
    if isinstance(tree, list):
        return [plain(value) for value in tree]
    return tree.value if isinstance(tree, Bare) else tree


def copy_tree(tree: Any, depth: int = 0) -> Any:
    """A config given from Python, as dicts and lists of our own."""
    if depth > MAX_CONFIG_DEPTH:
        raise InputError(f"config: {_TOO_DEEP}")
    if isinstance(tree, Mapping):
        return {key: copy_tree(value, depth + 1) for key, value in tree.items()}
    if isinstance(tree, list | tuple):
        return [copy_tree(value, depth + 1) for value in tree]
    return tree


def read_document(path: Path) -> Document:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_CONFIG_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read the config: {error.strerror}.") from error
    if len(data) > MAX_CONFIG_BYTES:
        raise InputError(
            f"{path}: larger than {MAX_CONFIG_BYTES:,} bytes, the limit for a config. "
            "If this is the data, `halfwidth init` writes a config for it."
        )
    # Bytes of another code page do no harm in a comment; in a value they are refused below.
    text = data.decode(marked_encoding(data) or "utf-8", errors="replace")
    text = re.sub(r"(?m)^```\w*(?=\s*$)", "", text)
    text = re.sub(r"(?m)(?:^|(?<=[:,-]))[ \xa0]+", lambda spaces: " " * len(spaces[0]), text)
    document = parse_yaml(text, str(path))
    if not isinstance(document.tree, dict):
        cause = "is empty" if document.tree is None else "is not a list of `key: value` lines"
        raise InputError(f"{path}: the config {cause}. `halfwidth init DATA_FILE` writes one.")
    return document


def parse_yaml(text: str, label: str) -> Document:
    document = Document(label)
    try:
        _check_nesting(text, label)
        root = yaml.compose(text, Loader=yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        raise InputError(_syntax_message(error, label)) from None
    except yaml.YAMLError:
        raise InputError(f"{label}: not YAML text; it holds control characters.") from None
    if root is not None:
        document.tree = _Builder(document).build(root, ())
    return document


def _check_nesting(text: str, label: str) -> None:
    """On the stream of events, before anything recursive sees the text."""
    depth = 0
    for event in yaml.parse(text, Loader=yaml.BaseLoader):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if depth > MAX_CONFIG_DEPTH:
            raise InputError(f"{label}: {_TOO_DEEP}")
        tag = getattr(event, "tag", None)
        if tag is not None:
            raise InputError(f"{label}: YAML tags ({tag}) are not read. Put text in quotes.")


def _syntax_message(error: yaml.MarkedYAMLError, label: str) -> str:
    problem = " ".join(filter(None, [error.context, error.problem]))
    remedy = "Check the indentation, brackets and quotes there."
    if "'\\t'" in problem:
        remedy = "Indent with spaces, not tabs."
    elif "escape" in problem:
        remedy = "Write a Windows path without double quotes, or with forward slashes."
    line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
    return f"{label}{line}: not valid YAML: {problem}. {remedy}"


@dataclass
class _Builder:
    document: Document
    values: int = 0

    def build(self, node: yaml.Node, path: KeyPath, depth: int = 0) -> Any:
        self.values += 1
        if self.values > MAX_CONFIG_VALUES:
            raise InputError(f"{self.document.label}: {_TOO_MANY}")
        if depth > MAX_CONFIG_DEPTH:
            raise InputError(f"{self._line(node)}: {_TOO_DEEP}")
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, path, depth + 1)
        if isinstance(node, yaml.SequenceNode):
            for position, entry in enumerate(node.value):
                self.document.origins[*path, position] = self._line(entry)
            return [self.build(item, (*path, at), depth + 1) for at, item in enumerate(node.value)]
        text = self._text(node)
        return text if getattr(node, "style", None) else Bare(text)

    def _mapping(self, node: yaml.MappingNode, path: KeyPath, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key_node, value_node in node.value:
            key = self._text(key_node).strip()
            if key == "<<":
                value = self.build(value_node, path, depth)
                for part in value if isinstance(value, list) else [value]:
                    if not isinstance(part, dict):
                        raise InputError(f"{self._line(key_node)}: << takes a mapping's alias.")
                    merged = part | merged
                continue
            if key in own:
                raise InputError(
                    f"{self._line(key_node)}: the key {key!r} is given twice. Keep one of them."
                )
            self.document.origins[*path, key] = self._line(key_node)
            own[key] = self.build(value_node, (*path, key), depth)
        return merged | own

    def _text(self, node: yaml.Node) -> str:
        if not isinstance(node.value, str):
            raise InputError(f"{self._line(node)}: a key must be a name, not a list or mapping.")
        if "\ufffd" in node.value:
            raise InputError(
                f"{self._line(node)}: {node.value!r} is in another encoding than UTF-8. "
                "Save the config as UTF-8."
            )
        return node.value

    def _line(self, node: yaml.Node) -> str:
        return f"{self.document.label}, line {node.start_mark.line + 1}"
