"""The columns and ranks that a strategy is sure to ask for, found without running it."""

import ast
import inspect
import textwrap
from collections.abc import Iterator
from typing import NamedTuple

from halfwidth.portfolio.strategy import Strategy

_SIMPLE = (ast.Assign, ast.AnnAssign, ast.AugAssign, ast.Expr, ast.Return)
_MAY_NOT_RUN = (
    ast.IfExp, ast.BoolOp, ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp,
)  # fmt: skip


class Lookup(NamedTuple):
    method: str  # of the view: column or rank
    name: str
    key: str  # of the strategy's entry in the config, which gave the name


def certain_lookups(strategy: Strategy) -> Iterator[Lookup]:
    """Those in ``weights`` itself, outside any branch, of a literal name or of a field."""
    try:
        function = ast.parse(textwrap.dedent(inspect.getsource(strategy.weights))).body[0]
    except (OSError, TypeError, SyntaxError):
        return
    if not isinstance(function, ast.FunctionDef) or function.decorator_list:
        return
    if len(parameters := [each.arg for each in function.args.args]) < 2:
        return
    own, view, *_ = parameters
    written = {
        ast.unparse(node)
        for node in ast.walk(function)
        if isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Store)
    }
    for node in () if view in written else _always_run(function.body):
        match node:
            case ast.Call(
                ast.Attribute(ast.Name(owner), "column" | "rank" as method), [argument]
            ) if owner == view:
                match argument:
                    case ast.Constant(str(name)):
                        yield Lookup(method, name, "use")
                    case ast.Attribute(ast.Name(owner), key) if owner == own:
                        value = inspect.getattr_static(strategy, key, None)
                        if isinstance(value, str) and f"{own}.{key}" not in written:
                            yield Lookup(method, value, key)


def _always_run(body: list[ast.stmt]) -> Iterator[ast.AST]:
    for statement in body:
        pending: list[ast.AST] = [statement] if isinstance(statement, _SIMPLE) else []
        while pending:
            yield (node := pending.pop())
            pending += [n for n in ast.iter_child_nodes(node) if not isinstance(n, _MAY_NOT_RUN)]
        if any(isinstance(node, ast.Return) for node in ast.walk(statement)):
            return
