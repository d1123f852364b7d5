"""Python statements without what cannot change a result, and the names that they use."""

import ast
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from halfwidth.core.digest import digest

# Any other decorator may read its function's annotations.
_PLAIN_DECORATORS = {
    "abstractmethod", "cache", "cached_property", "classmethod", "contextmanager", "lru_cache",
    "property", "staticmethod",
}  # fmt: skip
_MESSAGE_ERRORS = {"HalfwidthError", "InputError"}
_DOCUMENTATION = {"description", "examples", "title"}
_DOTTED = re.compile(r"[A-Za-z_][\w.]*")


class Outline:
    """``verbatim`` leaves out only comments, docstrings and formatting.

    Otherwise functions' annotations, fields' descriptions, the paths of Halfwidth's own imports
    and, without ``messages``, the text of errors go too.
    """

    def __init__(
        self, statements: Iterable[ast.AST], messages: bool = False, verbatim: bool = False
    ) -> None:
        self.uses: list[str] = []  # dotted names that no function here binds
        self.hints: list[str] = []  # those in annotations
        self.imports: dict[str, list[str]] = defaultdict(list)  # by the name that they bind
        self.strings: set[str] = set()
        self._verbatim, self._messages = verbatim, messages or verbatim
        self._tokens: list[str] = []
        self._locals: set[str] = set()
        self._globals: set[str] = set()
        self._in_class = False
        self._add(list(statements))
        self.text = " ".join(self._tokens)
        self.hash = digest(self.text.encode())

    def imported(self, use: str) -> list[str]:
        """The full names that a dotted name has by the imports among these statements."""
        name = use.partition(".")[0]
        return [target + use.removeprefix(name) for target in self.imports.get(name, ())]

    def _add(self, *values: Any) -> None:
        for value in values:
            if isinstance(value, ast.AST):
                self._tokens.append(kind := type(value).__name__)
                if special := _SPECIAL.get(kind):
                    special(self, value)
                elif value._fields:
                    self._fields(value)
            elif isinstance(value, list):
                self._tokens.append("[")
                self._add(*[each for each in value if not does_nothing(each)])
                self._tokens.append("]")
            else:
                self._tokens.append(repr(value))

    def _fields(self, node: ast.AST) -> None:
        self._add(*[getattr(node, field, None) for field in node._fields])

    def _constant(self, node: ast.Constant) -> None:
        self._tokens.append(repr(node.value))
        if isinstance(node.value, str):
            self.strings.add(node.value)

    def _name(self, node: ast.Name) -> None:
        self._tokens.append(node.id)
        if isinstance(node.ctx, ast.Store):
            self._locals.add(node.id)
        else:
            self.uses.append(node.id)

    def _attribute(self, node: ast.Attribute) -> None:
        if name := dotted(node):
            self._tokens.append(name)
            self.uses.append(name)
        else:
            self._add(node.value, node.attr)

    def _global(self, node: ast.Global) -> None:
        self._globals.update(node.names)
        self._fields(node)

    def _function(self, node: ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda) -> None:
        given, decorators = node.args, getattr(node, "decorator_list", [])
        groups: list[Iterable[ast.arg | None]]
        groups = [given.posonlyargs, given.args, [given.vararg], given.kwonlyargs, [given.kwarg]]
        parameters = [each for group in groups for each in group if each]
        annotations = [*(each.annotation for each in parameters), getattr(node, "returns", None)]
        self._add(getattr(node, "name", None), decorators, given.defaults, given.kw_defaults)
        self._add([[each.arg for each in group if each] for group in groups])
        self._hint(*annotations, *getattr(node, "type_params", ()))
        if self._verbatim or {last_name(each) for each in decorators} - _PLAIN_DECORATORS:
            self._add(annotations)

        first = len(self.uses)
        bound = self._scope(node.body, in_class=False) | {each.arg for each in parameters}
        bound -= {*self._globals, *self.imports}
        self.uses[first:] = [use for use in self.uses[first:] if use.partition(".")[0] not in bound]

    def _class(self, node: ast.ClassDef) -> None:
        self._add(node.name, node.decorator_list, node.bases, node.keywords)
        self._hint(*getattr(node, "type_params", ()))
        self._scope(node.body, in_class=True)

    def _comprehension(self, node: ast.comprehension) -> None:
        self._scope(node.target, in_class=False)  # its variable hides nothing outside it
        self._add(node.iter, node.ifs, node.is_async)

    def _scope(self, body: Any, in_class: bool) -> set[str]:
        """Add a body, and return the names that it assigns."""
        outer = self._locals, self._in_class
        inner: set[str] = set()
        self._locals, self._in_class = inner, in_class
        self._add(body)
        self._locals, self._in_class = outer
        return inner

    def _annotated(self, node: ast.AnnAssign) -> None:
        self._hint(node.annotation)
        if self._verbatim:
            self._fields(node)
        elif self._in_class:  # dataclasses read it
            self._add(node.target, ast.unparse(node.annotation), _undescribed(node.value))
        else:
            self._tokens.pop()
            self._add(ast.Assign([node.target], node.value) if node.value else node.target)

    def _hint(self, *annotations: ast.AST | None) -> None:
        self.hints += [name for each in annotations if each for name in names_in(each)]

    def _raise(self, node: ast.Raise) -> None:
        error = node.exc
        if not self._messages and isinstance(error, ast.Call):
            ours = last_name(error) in _MESSAGE_ERRORS
            data = [None if ours or _is_text(each) else each for each in error.args]
            self._add(error.func, data, error.keywords, node.cause)
        else:
            self._fields(node)

    def _assert(self, node: ast.Assert) -> None:
        self._add(node.test, node.msg if self._messages else None)

    def _import(self, node: ast.Import | ast.ImportFrom) -> None:
        for name, target in bindings(node):
            self.imports[name].append(target)
            if isinstance(node, ast.ImportFrom) or not is_ours(target):
                self.uses.append(name)  # another module may take it from here
            self._add(name)
        if self._verbatim or not all(is_ours(target) for _, target in bindings(node)):
            self._fields(node)


_SPECIAL: dict[str, Any] = {
    "AnnAssign": Outline._annotated,
    "Assert": Outline._assert,
    "AsyncFunctionDef": Outline._function,
    "Attribute": Outline._attribute,
    "ClassDef": Outline._class,
    "Constant": Outline._constant,
    "FunctionDef": Outline._function,
    "Global": Outline._global,
    "Import": Outline._import,
    "ImportFrom": Outline._import,
    "Lambda": Outline._function,
    "Name": Outline._name,
    "Raise": Outline._raise,
    "comprehension": Outline._comprehension,
}


def bindings(node: ast.Import | ast.ImportFrom) -> Iterator[tuple[str, str]]:
    """Each name that an import binds, with the full name of what it stands for."""
    for alias in node.names:
        if isinstance(node, ast.ImportFrom):
            module = "." * node.level + (node.module or "")
            yield alias.asname or alias.name, f"{module}.{alias.name}".removesuffix(".*")
        else:
            top = alias.name.partition(".")[0]
            yield (alias.asname, alias.name) if alias.asname else (top, top)


def does_nothing(node: object) -> bool:
    """A docstring, ``...`` or ``pass``."""
    return type(node) is ast.Pass or (type(node) is ast.Expr and type(node.value) is ast.Constant)


def dotted(node: ast.AST) -> str | None:
    if isinstance(node, ast.Attribute):
        return (base := dotted(node.value)) and f"{base}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None


def last_name(node: ast.AST) -> str:
    """``cache`` for ``cache``, ``functools.cache`` and ``cache(...)``."""
    return (dotted(node.func if isinstance(node, ast.Call) else node) or "").rpartition(".")[2]


def names_in(annotation: ast.AST) -> list[str]:
    """In quotes too."""
    if name := dotted(annotation):
        return [name]
    if isinstance(annotation, ast.Constant):
        return _DOTTED.findall(annotation.value) if isinstance(annotation.value, str) else []
    return [name for child in ast.iter_child_nodes(annotation) for name in names_in(child)]


def is_ours(name: str) -> bool:
    return name.partition(".")[0] == "halfwidth"


def _is_text(node: ast.AST) -> bool:
    match node:
        case ast.JoinedStr() | ast.Constant(str()):
            return True
        case ast.BinOp(left, ast.Add(), right):
            return _is_text(left) or _is_text(right)
        case ast.IfExp(_, first, second):
            return _is_text(first) and _is_text(second)
        case ast.Call(ast.Attribute(text, "join" | "format")):
            return _is_text(text)
    return False


def _undescribed(value: ast.expr | None) -> ast.expr | None:
    if not isinstance(value, ast.Call) or last_name(value) != "Field":
        return value
    keywords = [each for each in value.keywords if each.arg not in _DOCUMENTATION]
    if keywords:
        return ast.Call(value.func, value.args, keywords)
    return value.args[0] if value.args else None
