"""Arithmetic in n and p, as in `--lambda n*log(n)/p`. It is parsed and walked, never executed."""

import ast
import math
import operator
from collections.abc import Callable
from dataclasses import dataclass

from bits_cli.errors import InputError, TraitError

_OPERATORS: dict[type, Callable[[float, float], float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
}
_FUNCTIONS: dict[str, Callable[[float], float]] = {"log": math.log, "sqrt": math.sqrt}
_LONGEST = 200

Formula = Callable[[dict[str, float]], float]


@dataclass(frozen=True)
class Expression:
    """A flag's value, which must come out strictly between 0 and `below`."""

    flag: str
    text: str
    below: float = math.inf

    def __post_init__(self) -> None:
        tree = self._parse()
        _formula(tree, self)
        if not any(isinstance(node, ast.Name) and node.id in ("n", "p") for node in ast.walk(tree)):
            self._checked({}, "", InputError)

    def value(self, n: int, p: int) -> float:
        return self._checked({"n": float(n), "p": float(p)}, f" with n = {n} and p = {p}", TraitError)

    def _checked(self, variables: dict[str, float], where: str, error: type[InputError]) -> float:
        try:
            result = _formula(self._parse(), self)(variables)
        except (ArithmeticError, ValueError):
            result = math.nan
        if not 0 < result < self.below:
            outcome = f"is {result:g}" if math.isfinite(result) else "has no finite value"
            wanted = "finite and positive" if self.below == math.inf else f"between 0 and {self.below:g}"
            raise error(f"{self.flag} {self.text!r} {outcome}{where}. It must be {wanted}.")
        return result

    def _parse(self) -> ast.expr:
        if len(self.text) > _LONGEST or "#" in self.text:
            raise self.unreadable()
        try:
            return ast.parse(self.text.strip().replace("^", "**"), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self.unreadable() from None

    def unreadable(self) -> InputError:
        return InputError(
            f"{self.flag} {self.text[:_LONGEST]!r} is not understood. "
            "Use numbers, n, p, + - * / ^, parentheses, log() and sqrt(), as in n*log(n)/p."
        )


def _formula(node: ast.expr, source: Expression) -> Formula:
    match node:
        case ast.Constant(value=int(number) | float(number)) if not isinstance(number, bool):
            return lambda variables: float(number)
        case ast.Name(id="n" | "p" as name):
            return lambda variables: variables[name]
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
            inner, factor = _formula(operand, source), -1 if isinstance(sign, ast.USub) else 1
            return lambda variables: factor * inner(variables)
        case ast.BinOp(op=symbol) if type(symbol) in _OPERATORS:
            left, right = _formula(node.left, source), _formula(node.right, source)
            return lambda variables: _OPERATORS[type(symbol)](left(variables), right(variables))
        case ast.Call(func=ast.Name(id=function), args=[argument], keywords=[]) if function in _FUNCTIONS:
            inner = _formula(argument, source)
            return lambda variables: _FUNCTIONS[function](inner(variables))
    raise source.unreadable()
