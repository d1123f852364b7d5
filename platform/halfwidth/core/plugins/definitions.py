"""What a function in memory says: what it imports and reads, and the text that defined it."""

import ast
import dis
import linecache
import math
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib.util import resolve_name
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

from halfwidth.core.origins import is_installed
from halfwidth.core.plugins.imports import IMPORTERS, is_reader

_DEFINITIONS = (ast.ClassDef, ast.FunctionDef, ast.AsyncFunctionDef)


def imported_inside(function: FunctionType) -> Iterator[str]:
    """The modules that it imports when it is called. A name taken from one may be a module too."""
    for code in _nested(function.__code__):
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for level, names, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                with suppress(ImportError):
                    package = function.__globals__.get("__package__")
                    module = resolve_name("." * level.argval + step.argval, package)
                    yield from (module, *(f"{module}.{name}" for name in names.argval or ()))


def blind_spots(function: FunctionType) -> Iterator[str]:
    """Where it depends on more than its code and the values that it names."""
    names = {name for code in _nested(function.__code__) for name in code.co_names}
    if names & IMPORTERS:
        yield f"{function.__qualname__} imports a module whose name is computed"
    if names & {"open", "load"} or any(map(is_reader, names)):
        yield f"{function.__qualname__} may read a file"
    if names & {"environ", "getenv"}:
        yield f"{function.__qualname__} reads the environment"


def source_texts(functions: Iterable[FunctionType]) -> list[str]:
    """The statements that define these, with a method's whole class, where their text is known."""
    texts = (_statement(function.__code__) for function in functions)
    return list(dict.fromkeys(filter(None, texts)))


def is_outdated(function: FunctionType) -> bool:
    """Whether its file no longer has this code. A cell cannot change after it has run."""
    code = function.__code__
    if is_installed(code.co_filename):
        return False
    try:
        text = Path(code.co_filename).read_bytes()
        with warnings.catch_warnings(action="ignore"):
            return code not in _nested(compile(text, code.co_filename, "exec", dont_inherit=True))
    except OSError:
        return False
    except (SyntaxError, ValueError):
        return True


def named_numbers(function: FunctionType) -> Iterator[tuple[str, float | str]]:
    """The numbers that it takes from outside. Text is left out: it may be a password."""
    steps = (step for code in _nested(function.__code__) for step in dis.get_instructions(code))
    names = [step.argval for step in steps if step.opname == "LOAD_GLOBAL"]
    known = {name: function.__globals__.get(name) for name in names} | enclosed(function)
    for name, value in known.items():
        if isinstance(value, int | float):
            yield name, value if abs(value) < math.inf else str(value)


def enclosed(function: FunctionType) -> dict[str, Any]:
    variables = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not yet assigned
            variables[name] = cell.cell_contents
    return variables


def _statement(code: CodeType) -> str | None:
    file = code.co_filename
    if is_installed(file):  # such as the methods that @dataclass writes
        return None
    linecache.checkcache(file)
    lines = linecache.getlines(file)
    with suppress(SyntaxError, ValueError):
        tree = ast.parse("".join(lines))
        for first, node in _enclosing(tree, code.co_firstlineno):
            is_local = isinstance(node, ast.FunctionDef) and first != code.co_firstlineno
            if not is_local:
                return "".join(lines[first - 1 : node.end_lineno])
    return None


def _enclosing(parent: ast.AST, line: int) -> Iterator[tuple[int, ast.stmt]]:
    """The statements around a line, from the outermost, each with its first line."""
    for node in ast.iter_child_nodes(parent):
        if isinstance(node, ast.stmt):
            first = min(each.lineno for each in (node, *getattr(node, "decorator_list", ())))
            if first <= line <= (node.end_lineno or first):
                if isinstance(node, _DEFINITIONS) or not hasattr(node, "body"):
                    yield first, node
                yield from _enclosing(node, line)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)
