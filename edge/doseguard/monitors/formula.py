"""STL-U formulas as plain data: their shape, their limits, and what they read.

expression = number | ["signal", name] | ["param", name] | [operator, expression, ...]
formula    = ["true"] | ["false"] | [">" or ">=", expression, expression, confidence]
           | ["not" or "next" or "previously", formula] | ["and" or "or", formula, ...]
           | [window, start, end, formula] | ["until" or "since", start, end, formula, formula]

A start or end is a number of minutes (or of a trace's own units), or a parameter. An end of
None is unbounded.
"""

from collections.abc import Collection, Iterator
from typing import Any, TypeAlias

from doseguard.basics import values as valid
from doseguard.errors import InputError

Expression: TypeAlias = Any
Formula: TypeAlias = Any

MAX_DEPTH = 64
MAX_NODES = 2000
FLOWPIPE_CONFIDENCE = 0.95

WINDOWS = ("always", "eventually", "historically", "once")
PAST = frozenset({"historically", "once", "since", "previously"})

# Each operator's operands: e an expression, f a formula, s a start, z an end, c a confidence.
_ARITHMETIC = {"neg": "e", "abs": "e", "*": "ee", "/": "ee", "+": "e+", "min": "e+", "max": "e+"}
_LOGIC = {
    "true": "",
    "false": "",
    ">": "eec",
    ">=": "eec",
    "not": "f",
    "next": "f",
    "previously": "f",
    "and": "f+",
    "or": "f+",
    "until": "szff",
    "since": "szff",
} | dict.fromkeys(WINDOWS, "szf")


class _Checker:
    def __init__(self, parameters: Collection[str]) -> None:
        self._parameters = parameters
        self._nodes = 0

    def check(self, node: Any, kind: str, depth: int = 0) -> None:
        self._nodes += 1
        valid.require(depth <= MAX_DEPTH, f"a formula nests more than {MAX_DEPTH} levels deep")
        valid.require(self._nodes <= MAX_NODES, f"a formula has more than {MAX_NODES} parts")
        if kind == "c":
            valid.require(
                0 < valid.checked("a confidence", valid.number(), node) < 1,
                "a confidence is not in 0-1",
            )
        elif kind == "z" and node is None:
            return
        elif kind != "f" and not isinstance(node, list):
            valid.checked("a constant", valid.number(), node)
        else:
            self._operator(valid.items(node, "an operator", MAX_NODES, 1), kind, depth)

    def _operator(self, node: list[Any], kind: str, depth: int) -> None:
        operator, *operands = node
        if kind != "f" and operator in ("signal", "param"):
            name = valid.identifier(valid.items(operands, "a name", 1, 1)[0], "a name")
            if operator == "param" and name not in self._parameters:
                raise InputError(f"the parameter '{name}' is not declared")
            return
        shapes = _LOGIC if kind == "f" else _ARITHMETIC
        valid.require(isinstance(operator, str) and operator in shapes, "no such operator")
        shape = shapes[operator]
        if shape.endswith("+"):
            shape = shape[0] * max(len(operands), 1)
        valid.require(len(shape) == len(operands), f"'{operator}' takes {len(shape)} operands")
        for operand, operand_kind in zip(operands, shape, strict=True):
            self.check(operand, operand_kind, depth + 1)


def check_formula(formula: Formula, parameters: Collection[str]) -> None:
    _Checker(parameters).check(formula, "f")


def check_expression(expression: Expression, parameters: Collection[str]) -> None:
    _Checker(parameters).check(expression, "e")


def nodes(tree: Formula | Expression) -> Iterator[list[Any]]:
    """Every operator in a formula or expression, outermost first."""
    waiting = [tree]
    while waiting:
        node = waiting.pop()
        if isinstance(node, list):
            yield node
            waiting.extend(reversed(node[1:]))


def names(tree: Formula | Expression, kind: str) -> list[str]:
    """The signals or parameters that a tree names, in the order written."""
    return list(dict.fromkeys(node[1] for node in nodes(tree) if node[0] == kind))


def in_lower_case(tree: Formula | Expression) -> Formula | Expression:
    """The tree with its signals' names folded: on the device, `HR` and `hr` are one signal."""
    if not isinstance(tree, list):
        return tree
    if tree[0] == "signal":
        return ["signal", tree[1].casefold()]
    return [tree[0], *map(in_lower_case, tree[1:])]
