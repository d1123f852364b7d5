"""What a module's text says that it imports, inside functions and branches too."""

import ast
import warnings
from dataclasses import dataclass, field

IMPORTERS = {"import_module", "__import__"}
_READERS = {"fromfile", "genfromtxt", "loadmat", "loadtxt", "run_path", "spec_from_file_location"}
_LOADERS = {"joblib", "json", "np", "numpy", "pickle", "torch"}  # whose ``load`` reads a file


@dataclass
class Imports:
    """Modules are named as written, so a relative one starts with its dots."""

    modules: list[str] = field(default_factory=list)
    packages: list[str] = field(default_factory=list)  # any module of which may be imported
    computed: int | None = None  # the line of an import that could be of anything
    changes_path: int | None = None  # of a mention of sys.path
    reads_file: int | None = None


def imports_of(text: str) -> Imports:
    """Text that is not Python has none: it fails later, if it is ever imported."""
    found = Imports()
    try:
        with warnings.catch_warnings(action="ignore"):  # running the module warns already
            nodes = list(ast.walk(ast.parse(text)))
    except (SyntaxError, ValueError):
        return found
    aliases = {n.asname for n in nodes if isinstance(n, ast.alias) and n.name in IMPORTERS}
    for node in nodes:
        match node:
            case ast.Import():
                found.modules += [alias.name for alias in node.names]
            case ast.ImportFrom():
                base, dot = "." * node.level + (node.module or ""), "." if node.module else ""
                found.modules += [f"{base}{dot}{alias.name}" for alias in node.names]
                if node.names[0].name == "*":  # its __all__ may name modules
                    found.packages.append(base)
            case ast.Call() if _name(node.func) in IMPORTERS | aliases:
                _add_call(node, found)
            case ast.Call() if _reads_file(node):
                found.reads_file = found.reads_file or node.lineno
            case ast.Attribute(value=ast.Name(id="sys"), attr="path"):
                found.changes_path = found.changes_path or node.lineno
    return found


def _add_call(call: ast.Call, found: Imports) -> None:
    arguments = [*call.args, *(keyword.value for keyword in call.keywords), None, None]
    name, is_whole = _start(arguments[0])
    if name.startswith("."):
        match arguments[1]:
            case ast.Constant(value=str(package)) if not name.startswith(".."):
                name = package + name
            case ast.Name(id="__package__"):
                pass
            case _:
                name, is_whole = "", False
    if is_whole:
        found.modules.append(name)
    elif "." in name:
        package = name.rpartition(".")[0]
        found.packages.append(package if package.strip(".") else f"{package}.")
    else:
        found.computed = found.computed or call.lineno


def _start(node: ast.expr | None) -> tuple[str, bool]:
    """The part of a string that is written out at its start, and whether that is all of it."""
    match node:
        case ast.Constant(value=str(text)):
            return text, True
        case ast.JoinedStr(values=[first, *_]) | ast.BinOp(left=first, op=ast.Add()):
            return _start(first)[0], False
    return "", False


def _reads_file(call: ast.Call) -> bool:
    name = _name(call.func)
    if name == "open":
        modes = (_start(each)[0] for each in (*call.args, *(k.value for k in call.keywords)))
        return not any(mode.strip("bt") in ("w", "a", "x") for mode in modes)
    if name == "load":
        return _name(getattr(call.func, "value", None)) in _LOADERS
    return is_reader(name)


def is_reader(function: str) -> bool:
    return function in _READERS or function.startswith(("read_", "scan_"))


def _name(node: ast.expr | None) -> str:
    return str(getattr(node, "attr", None) or getattr(node, "id", ""))
