"""sin, cos, exp, log, pow and their kin, on whole vectors and with the same bits on every machine.

Each is compiled once, apart from the kernels, which only call it.
"""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Iterable
from typing import Any

from ...expressions.expr import Expr
from .. import machine
from . import formulas
from .vectors import Body, Vector

#: By their names in the C library, with the rough nanoseconds for one lane of a full vector.
COSTS = {"exp": 1.5, "expm1": 2.5, "log": 3.0, "log1p": 4.0, "pow": 8.0}
COSTS |= {"sin": 2.0, "cos": 2.0, "sinh": 3.5, "cosh": 2.5, "tanh": 5.0}
_LIBRARY_COST = 10.0  # of any other, which is called lane by lane
_PURE = "nounwind readnone willreturn"


def cost(computed: Iterable[Expr], count: int, lanes: int) -> float:
    """Of the functions among the nodes of a loop over `count` members, for one path."""
    codes = ((node.operation.code, node.args) for node in computed)
    calls = {("sin" if c == "cos" else c, args) for c, args in codes if isinstance(c, str)}
    filled = max(count, 4) if lanes == 1 else count
    return sum(COSTS[c] * filled if c in COSTS else _LIBRARY_COST * count for c, _ in calls)


class Calls:
    """Those in one block of a kernel. A sine and a cosine share one, and so do powers of a base."""

    def __init__(
        self,
        nodes: Iterable[Expr],
        let: Callable[[str], str],
        declarations: dict[str, None],
        width: int,
    ) -> None:
        self._let, self._declarations, self._width = let, declarations, width
        self._made: dict[tuple[Any, ...], list[str]] = {}
        self._turned = {(node.op, node.args) for node in nodes if node.op in ("sin", "cos")}

    def write(self, node: Expr, args: list[str]) -> str:
        if node.op in ("sin", "cos") and {("sin", node.args), ("cos", node.args)} <= self._turned:
            return self._results(formulas.sincos, *args)[node.op == "cos"]
        if node.op == "power":
            args = [*args, *self._results(formulas.long_log, args[0])]
        return self._results(getattr(formulas, node.op), *args)[0]

    def _results(self, formula: Callable[..., Any], *args: str) -> list[str]:
        if (formula, args) not in self._made:
            symbol, count = _linked(formula, self._width)
            vector = f"<{self._width} x double>"
            kind, typed = _struct(vector, count), [f"{vector} {arg}" for arg in args]
            head = f"fastcc {kind} @{symbol}"
            self._declarations[f"declare {head}({', '.join([vector] * len(args))}) {_PURE}"] = None
            found = self._let(f"call {head}({', '.join(typed)})")
            self._made[formula, args] = [
                self._let(f"extractvalue {kind} {found}, {k}") for k in range(count)
            ]
        return self._made[formula, args]


def _struct(vector: str, count: int) -> str:
    return f"{{{', '.join([vector] * count)}}}"


@functools.cache
def _linked(formula: Callable[..., Any], width: int) -> tuple[str, int]:
    """The symbol by which kernels can now call a formula, and the number of its results."""
    symbol = f"phs.{formula.__name__}.{width}"
    lines, count = _definition(formula, width, symbol)
    text = "\n".join([*lines, 'attributes #0 = { nounwind "prefer-vector-width"="512" }'])
    machine.export(symbol, machine.load(text, lambda: text, optimize=True)(symbol))
    return symbol, count


def _definition(formula: Callable[..., Any], width: int, symbol: str) -> tuple[list[str], int]:
    body, names = Body(width), inspect.signature(formula).parameters
    args = [Vector(body, "double", f"%arg.{name}") for name in names]
    results = formula(*args)
    results = results if isinstance(results, tuple) else (results,)
    kind, typed = _struct(body.type("double"), len(results)), ", ".join(map(str, args))

    def give(vectors: Iterable[Vector]) -> None:
        found = "poison"
        for k, vector in enumerate(vectors):
            found = body.let(kind, f"insertvalue {kind} {found}, {vector}, {k}").name
        body.lines.append(f"ret {kind} {found}")

    give(results)
    if body.other:
        name, count = _linked(body.other[0], width)
        given = _struct(body.type("double"), count)
        body.declarations[f"declare fastcc {given} @{name}({typed})"] = None
        body.lines += ["other:", f"%found = tail call fastcc {given} @{name}({typed})"]
        give([body.let("double", f"extractvalue {given} %found, {k}") for k in body.other[1]])
    head = f"define fastcc {kind} @{symbol}({typed}) #0 {{"
    return [*body.declarations, head, "entry:", *body.lines, "}"], len(results)
