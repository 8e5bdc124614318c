"""Distances along an axis. An open one has the period 0."""

from __future__ import annotations

from typing import Any

from ..translation.code import Code
from ..translation.expressions import Primitive
from ..translation.values import FLOAT, Kind, Value, as_value

_ROUNDER = 1.5 * 2.0**52  # adding it and taking it away again rounds to a whole number
_VECTOR = Kind("vector", "<4 x double>")


def nearest(gap: float, period: float, inverse: float) -> float:
    return gap - period * ((gap * inverse + _ROUNDER) - _ROUNDER)


def inverse(period: float) -> float:
    return 1 / period if period else 0.0


def _separation(code: Code, head: Any, tail: Value, periods: Any, inverses: Any) -> Any:
    def vector(triple: Any) -> Value:
        found = Value(_VECTOR, "zeroinitializer")
        for k, x in enumerate(triple):
            found = code.compute(_VECTOR, f"insertelement {found}, {as_value(x)}, i32 {k}")
        return found

    def do(name: str, a: Value, b: Value) -> Value:
        return code.compute(a.kind, f"{name} {a}, {b.name}")

    def axes(v: Value) -> list[Value]:
        return [code.compute(FLOAT, f"extractelement {v}, i32 {k}") for k in range(3)]

    gap = do("fsub", vector(head), code.compute(_VECTOR, f"load {_VECTOR.llvm}, {tail}, align 8"))
    rounder = vector([_ROUNDER] * 3)
    turns = do("fsub", do("fadd", do("fmul", gap, vector(inverses)), rounder), rounder)
    gap = do("fsub", gap, do("fmul", vector(periods), turns))
    x, y, z = axes(do("fmul", gap, gap))
    return *axes(gap), do("fadd", do("fadd", x, y), z)


#: separation(head, tail, periods, inverses) gives `nearest` along three axes at once, and then the
#: square of the distance. `tail` points to a position and a zero, and the others are triples.
separation: Any = Primitive(_separation)
