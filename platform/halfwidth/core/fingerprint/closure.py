"""All that some code can reach, and one hash of it in which no module's path has a part."""

import ast
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import xxhash

from halfwidth.core.digest import digest
from halfwidth.core.fingerprint.files import module_file, resource_hash, resources
from halfwidth.core.fingerprint.libraries import numerical
from halfwidth.core.fingerprint.modules import (
    WHOLE,
    Definition,
    Module,
    Target,
    Unreadable,
    read_module,
    resolve,
)
from halfwidth.core.fingerprint.outline import Outline, last_name, names_in
from halfwidth.core.origins import PACKAGE

_OUR_PATH = re.compile(r"halfwidth(\.\w+)+(:\w+)?")
_VALIDATORS = {"field_validator", "model_validator"}


@dataclass(eq=False)
class Piece:
    """A definition as far as it counts."""

    hash: str | None  # None if it only leads to others
    uses: list[tuple[str, Target]] = field(default_factory=list)
    hints: list[Target] = field(default_factory=list)
    statements: Sequence[ast.stmt] = ()


class Summary(NamedTuple):
    hash: str
    libraries: list[str]
    complete: bool  # whether all of it could be read


class Closure:
    """The definitions with these full names, and all that they use or take as arguments."""

    def __init__(self, names: Sequence[str], messages: bool = False) -> None:
        roots = [(name.rpartition(".")[2], each) for name in names for each in resolve(name)]
        self._roots = Piece("roots", roots)
        met = [self._roots]
        self._used: dict[Definition, Piece] = {}
        self._outside: set[str | Unreadable] = set()
        hinted: dict[Definition, Piece] = {}
        for piece in met:
            for _, target in piece.uses:
                if not isinstance(target, Definition):
                    self._outside.add(target)
                elif target not in self._used:
                    self._used[target] = _used(target, messages)
                    met.append(self._used[target])
            for target in piece.hints:
                if isinstance(target, Unreadable):
                    self._outside.add(target)
                elif isinstance(target, Definition) and target not in hinted:
                    hinted[target] = _hinted(target, messages)
                    met.append(hinted[target])
        self.pieces = {name: piece for name, piece in (hinted | self._used).items() if piece.hash}

    def summary(self) -> Summary:
        return Summary(
            _graph_hash([self._roots, *self.pieces.values()], self._used),
            numerical(each for each in self._outside if isinstance(each, str)),
            not any(isinstance(each, Unreadable) for each in self._outside),
        )


def _graph_hash(pieces: list[Piece], used: dict[Definition, Piece]) -> str:
    """Each piece takes in the hashes of what it uses, until that tells no more pieces apart.

    So it matters which of two constants of one name a function reads, but not where they are.
    """
    hashes, distinct = {piece: str(piece.hash) for piece in pieces}, 0
    while distinct < (distinct := len(set(hashes.values()))):
        before = hashes.copy()
        for piece in pieces:
            parts = [before[piece]]
            for name, target in piece.uses:
                parts += [
                    name,
                    before[used[target]] if isinstance(target, Definition) else str(target),
                ]
            hashes[piece] = xxhash.xxh3_128_hexdigest(" ".join(parts).encode())
    return digest(sorted(hashes.values()))


@cache
def _used(definition: Definition, messages: bool) -> Piece:
    module = _module(definition)
    if definition.name == WHOLE:
        piece = _piece(module, module.body, messages)
        piece.uses += [("", target) for target in piece.hints]  # it may hold settings
        return piece
    piece = _piece(module, [statement := module.defined[definition.name]], messages)
    piece.hash = digest(definition.name, piece.hash)  # one statement may define several
    if isinstance(statement, ast.ClassDef) and _is_settings(definition):
        # Building one runs its annotations: their validators, and the sections inside it.
        fields = [each.annotation for each in statement.body if isinstance(each, ast.AnnAssign)]
        piece.uses += [("", target) for target in _hints(module, fields)]
    return piece


@cache
def _hinted(definition: Definition, messages: bool) -> Piece:
    """What counts of a definition that only an annotation names: the methods of an argument."""
    module = _module(definition)
    statement = module.defined.get(definition.name)
    if isinstance(statement, ast.FunctionDef):
        return Piece(None)
    if isinstance(statement, ast.Assign | ast.AnnAssign):  # an alias
        return Piece(None, hints=_hints(module, [statement]))
    if not isinstance(statement, ast.ClassDef) or not _is_settings(definition):
        return Piece(None, [("", definition)])
    # Settings arrive validated and enter a key by value, so their fields need not count.
    behaviour = [each for each in statement.body if _is_behaviour(each)]
    piece = _piece(module, behaviour, messages)
    fields = [each.annotation for each in statement.body if isinstance(each, ast.AnnAssign)]
    piece.hints += _hints(module, [*statement.bases, *fields])
    piece.hash = digest(definition.name, piece.hash) if behaviour else None
    return piece


def _piece(module: Module, statements: Sequence[ast.stmt], messages: bool) -> Piece:
    outline = Outline(statements, messages)
    uses = _find(outline.uses, outline, module)
    hints = [target for _, target in _find(outline.hints, outline, module)]
    piece = Piece(outline.hash, uses, hints, statements)
    for path in sorted(filter(_OUR_PATH.fullmatch, outline.strings)):  # imported by its name
        if module_file(path.partition(":")[0]):
            piece.uses += [(path, target) for target in resolve(path.replace(":", "."))]
    anywhere = any("importlib.resources" in str(each) for _, each in uses)
    if anywhere or "__file__" in outline.uses:
        words = {word for text in outline.strings for word in text.split("/")}
        files = resources(words, PACKAGE if anywhere else module.folder)
        try:
            piece.hash = digest(piece.hash, sorted(map(resource_hash, files)))
        except OSError:
            piece.uses.append(("", Unreadable(module.name)))
    return piece


def _find(names: Iterable[str], outline: Outline, module: Module) -> list[tuple[str, Target]]:
    """Each name with what it may stand for: an import in the outline, or a name of the module."""
    found = []
    for use in dict.fromkeys(names):
        imported = [target for name in outline.imported(use) for target in resolve(name)]
        found += [(use, target) for target in (*imported, *module.find(use))]
    return found


def _hints(module: Module, nodes: Iterable[ast.AST]) -> list[Target]:
    return [target for node in nodes for name in names_in(node) for target in module.find(name)]


def _module(definition: Definition) -> Module:
    module = read_module(definition.module)
    assert module is not None
    return module


def _is_settings(target: Target) -> bool:
    if not isinstance(target, Definition):
        return target == "pydantic.BaseModel"
    module = _module(target)
    bases = getattr(module.defined.get(target.name), "bases", ())
    return any(base != target and _is_settings(base) for base in _hints(module, bases))


def _is_behaviour(member: ast.stmt) -> bool:
    match member:
        case ast.FunctionDef(decorator_list=decorators):
            return not _VALIDATORS & {last_name(each) for each in decorators}
        case ast.AnnAssign(ast.Name(name), annotation):
            return name.startswith("_") or "ClassVar" in names_in(annotation)
        case ast.Assign([ast.Name("model_config")]) | ast.Expr(ast.Constant()) | ast.Pass():
            return False
    return True
