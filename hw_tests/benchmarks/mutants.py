"""Small faults planted in Python source, one at a time."""

import ast
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass

SWAPS = {
    ast.Lt: [ast.LtE, ast.GtE],
    ast.LtE: [ast.Lt, ast.Gt],
    ast.Gt: [ast.GtE, ast.LtE],
    ast.GtE: [ast.Gt, ast.Lt],
    ast.Eq: [ast.NotEq],
    ast.NotEq: [ast.Eq],
    ast.Is: [ast.IsNot],
    ast.IsNot: [ast.Is],
    ast.In: [ast.NotIn],
    ast.NotIn: [ast.In],
    ast.Add: [ast.Sub],
    ast.Sub: [ast.Add],
    ast.Mult: [ast.Div],
    ast.Div: [ast.Mult],
    ast.FloorDiv: [ast.Mult],
    ast.Mod: [ast.FloorDiv],
    ast.BitXor: [ast.BitAnd],
    ast.BitAnd: [ast.BitOr],
    ast.BitOr: [ast.BitAnd],
    ast.And: [ast.Or],
    ast.Or: [ast.And],
}
OPPOSITES = [("min", "max"), ("any", "all"), ("floor", "ceil"), ("minimum", "maximum")]
NAMES = dict(OPPOSITES) | {second: first for first, second in OPPOSITES}
# Types, decorators and the wording of messages are not behaviour.
SKIPPED_FIELDS = {"annotation", "returns", "decorator_list"}


@dataclass(frozen=True)
class Mutant:
    line: int
    #: The lines of the statement, to find the tests that run it.
    lines: range
    before: str
    after: str
    source: str


def mutants(source: str) -> Iterator[Mutant]:
    tree = ast.parse(source)
    for holder, key, node, statement in list(_places(tree, tree)):
        for changed in _changes(node):
            holder[key] = changed
            mutated, after = ast.unparse(tree), _brief(changed)
            holder[key] = node
            lines = range(statement.lineno, _head_end(statement, node) + 1)
            yield Mutant(node.lineno, lines, _brief(node), after, mutated)


def _places(parent: ast.AST, statement: ast.AST) -> Iterator[tuple]:
    """Each node, with the list or dict that holds it, its key there, and its statement."""
    for field, value in ast.iter_fields(parent):
        if field in SKIPPED_FIELDS:
            continue
        held = enumerate(value) if isinstance(value, list) else [(field, value)]
        for key, node in held:
            if isinstance(node, ast.AST) and not isinstance(node, ast.JoinedStr):
                inner = node if isinstance(node, ast.stmt) else statement
                yield value if isinstance(value, list) else vars(parent), key, node, inner
                yield from _places(node, inner)


def _changes(node: ast.AST) -> list[ast.AST]:
    match node:
        case ast.Compare(ops=ops):
            return [
                _with(node, ops=[*ops[:index], swap(), *ops[index + 1 :]])
                for index, op in enumerate(ops)
                for swap in SWAPS[type(op)]
            ]
        case ast.BinOp(op=op) | ast.AugAssign(op=op) | ast.BoolOp(op=op):
            return [_with(node, op=swap()) for swap in SWAPS.get(type(op), [])]
        case ast.UnaryOp(op=ast.Not() | ast.USub(), operand=operand):
            return [operand]
        case ast.Constant(value=bool(value)):
            return [ast.Constant(not value)]
        case ast.Constant(value=int(value) | float(value)):
            return [ast.Constant(value + 1)]
        case ast.Call(func=ast.Name(id=name)) if name in NAMES:
            return [_with(node, func=ast.Name(NAMES[name], ast.Load()))]
        case ast.Call(func=ast.Attribute(attr=name) as function) if name in NAMES:
            return [_with(node, func=_with(function, attr=NAMES[name]))]
        case ast.If(test=test) | ast.IfExp(test=test) if ast.unparse(test) != "TYPE_CHECKING":
            return [_with(node, test=ast.Constant(False))]
        case ast.Expr(value=ast.Call()) | ast.Delete() | ast.Assign(targets=[ast.Attribute()]):
            return [ast.Pass()]
    return []


def _with(node: ast.AST, **fields: object) -> ast.AST:
    changed = copy(node)
    vars(changed).update(fields)
    return changed


def _head_end(statement: ast.AST, node: ast.AST) -> int:
    body = getattr(statement, "body", None)
    return max(node.lineno, body[0].lineno - 1) if body else statement.end_lineno


def _brief(node: ast.AST) -> str:
    return ast.unparse(node).split("\n")[0][:90]
