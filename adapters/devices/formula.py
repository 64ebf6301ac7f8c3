"""A profile's formulas. A value that is not known is NaN, and so is whatever rests on it."""

import ast
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from simpleeval import InvalidExpression, SimpleEval

Value = float | str


def is_known(value: Value) -> bool:
    return isinstance(value, str) or math.isfinite(value)


def _of_known(function: Callable[..., float]) -> Callable[..., float]:
    return lambda *values: function(*values) if all(map(is_known, values)) else math.nan


FUNCTIONS: dict[str, Callable[..., Value]] = {
    "abs": math.fabs,
    "min": _of_known(min),
    "max": _of_known(max),
    "first": lambda *values: next(filter(is_known, values), math.nan),
    "total": lambda *values: sum(known) if (known := [*filter(is_known, values)]) else math.nan,
    "positive": lambda value: value if value > 0 else math.nan,
}
_SYNTAX = (
    *(ast.Constant, ast.Name, ast.Load, ast.Call, ast.IfExp),
    *(ast.BinOp, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Mod, ast.Pow),
    *(ast.UnaryOp, ast.USub, ast.UAdd, ast.Not, ast.BoolOp, ast.boolop, ast.Compare, ast.cmpop),
)


@dataclass(frozen=True)
class Formula:
    text: str

    def __post_init__(self) -> None:
        for node in ast.walk(self._tree):
            if not isinstance(node, _SYNTAX):
                raise ValueError("a formula holds only numbers, names, + - * / and functions")
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") not in FUNCTIONS:
                raise ValueError(f"a formula's functions are {', '.join(FUNCTIONS)}")

    @cached_property
    def _tree(self) -> ast.expr:
        try:
            return ast.parse(self.text.strip(), mode="eval").body
        except (SyntaxError, RecursionError, MemoryError):
            raise ValueError("this is no formula; write it like =-0.1 * power_w") from None

    @cached_property
    def names(self) -> frozenset[str]:
        nodes = ast.walk(self._tree)
        return frozenset(n.id for n in nodes if isinstance(n, ast.Name)) - FUNCTIONS.keys()

    @cached_property
    def _evaluator(self) -> Any:  # noqa: ANN401
        return SimpleEval(functions=FUNCTIONS)

    def value(self, look_up: Callable[[str], Value]) -> Value:
        self._evaluator.names = {name: look_up(name) for name in self.names}
        try:
            value = self._evaluator.eval(self.text, previously_parsed=self._tree)
            return value if isinstance(value, str) else float(value)
        except (ArithmeticError, TypeError, ValueError, InvalidExpression):
            return math.nan
