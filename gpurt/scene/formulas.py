"""Formulas in x, y and z, for scene files. One is parsed and interpreted, and can do nothing but arithmetic."""

from __future__ import annotations

import ast
from typing import Any

import numpy as np

from .fields import Array, InvalidValue, suggestion

MAX_LENGTH, MAX_DEPTH = 4000, 100
_OPERATORS: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_FUNCTIONS: dict[str, np.ufunc] = {
    **{name: getattr(np, name) for name in "abs sqrt exp log sin cos tan tanh atan2 hypot floor".split()},
    "min": np.minimum,
    "max": np.maximum,
}
_NAMES = ("x", "y", "z", "pi")


class Formula:
    """Call it with arrays of x, y and z. `cost` is how many operations that takes for each point."""

    def __init__(self, source: str) -> None:
        if len(source) > MAX_LENGTH:
            raise InvalidValue(f"is {len(source):,} characters long; the limit is {MAX_LENGTH:,}")
        self.source, self.cost = source, 0
        self._postfix: list[np.ufunc | str | float] = []
        try:
            self._read(ast.parse(" ".join(source.replace("^", "**").split()), mode="eval").body, 0)
        except (SyntaxError, RecursionError, MemoryError, OverflowError, ValueError) as error:
            if isinstance(error, InvalidValue):
                raise
            raise InvalidValue(f"is not a formula: {getattr(error, 'msg', error)}") from None

    def _read(self, node: ast.expr, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise InvalidValue(f"nests more than {MAX_DEPTH} deep; put brackets around runs of terms")
        if isinstance(node, ast.Constant) and isinstance(node.value, int | float):
            self._postfix.append(float(node.value))
        elif isinstance(node, ast.Name):
            if node.id not in _NAMES:
                raise InvalidValue(f"has the unknown name {node.id!r}{suggestion(node.id, _NAMES)}")
            self._postfix.append(node.id)
        else:
            function, operands = _operation(node)
            for operand in operands:
                self._read(operand, depth + 1)
            self._postfix.append(function)
            self.cost += 1

    def __call__(self, x: Array, y: Array, z: Array) -> Any:
        names: dict[str, Any] = dict(zip(_NAMES, (x, y, z, np.pi), strict=True))
        stack: list[Any] = []
        for item in self._postfix:
            if isinstance(item, np.ufunc):
                stack[-item.nin :] = [item(*stack[-item.nin :])]
            else:
                stack.append(names[item] if isinstance(item, str) else item)
        return stack[0]

    def __repr__(self) -> str:
        return repr(self.source)


def _operation(node: ast.expr) -> tuple[np.ufunc, list[ast.expr]]:
    if isinstance(node, ast.BinOp | ast.UnaryOp) and type(node.op) in _OPERATORS:
        return _OPERATORS[type(node.op)], [node.left, node.right] if isinstance(node, ast.BinOp) else [node.operand]
    if not isinstance(node, ast.Call) or not isinstance(node.func, ast.Name) or node.keywords:
        raise InvalidValue(
            f"has {ast.unparse(node)[:40]!r}; a formula has only numbers, x, y, z, + - * / % ^ and functions"
        )
    name = node.func.id
    if name not in _FUNCTIONS:
        raise InvalidValue(f"has the unknown function {name!r}{suggestion(name, _FUNCTIONS)}")
    if len(node.args) != _FUNCTIONS[name].nin:
        raise InvalidValue(f"gives {name} {len(node.args)} arguments, but it takes {_FUNCTIONS[name].nin}")
    return _FUNCTIONS[name], node.args
