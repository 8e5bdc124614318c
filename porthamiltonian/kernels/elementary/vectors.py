"""Python's operators on vectors, written down as the body of an LLVM function."""

from __future__ import annotations

import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from .. import machine

#: Adding it rounds a number to an integer, which is then in the lowest bits of the sum.
ROUNDER = 1.5 * 2.0**52


def bits_of(number: float) -> int:
    return int(struct.unpack("<q", struct.pack("<d", number))[0])


class Body:
    def __init__(self, width: int) -> None:
        self.width = width
        self.lines: list[str] = []
        self.declarations: dict[str, None] = {}
        #: The formula to which this one hands its arguments at the label `other`, and
        #: which of that formula's results are this one's.
        self.other: tuple[Callable[..., Any], Sequence[int]] | None = None

    def leave_if_any(
        self, condition: Vector, other: Callable[..., Any], results: Sequence[int] = (0,)
    ) -> None:
        self.other, mask = (other, results), f"i{self.width}"
        self.lines += [
            f"%mask = bitcast {condition} to {mask}",
            f"%any = icmp ne {mask} %mask, 0",
            'br i1 %any, label %other, label %usual, !prof !{!"branch_weights", i32 1, i32 1000}',
            "usual:",
        ]

    def type(self, kind: str) -> str:
        return f"<{self.width} x {kind}>"

    def let(self, kind: str, operation: str) -> Vector:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {operation}")
        return Vector(self, kind, name)

    def vector(self, kind: str, value: Vector | float) -> Vector:
        if isinstance(value, Vector):
            return value
        number = f"0x{struct.pack('>d', value).hex()}" if kind == "double" else value
        return Vector(self, kind, f"<{', '.join([f'{kind} {number}'] * self.width)}>")


def _binary(name: str, reflected: bool = False) -> Callable[[Vector, Any], Vector]:
    def method(a: Vector, other: Any) -> Vector:
        b = a.body.vector(a.kind, other)
        a, b = (b, a) if reflected else (a, b)
        return a.body.let(a.kind, f"{'f' * (a.kind == 'double')}{name} {a}, {b.name}")

    return method


def _comparison(test: str) -> Callable[[Vector, Any], Vector]:
    return lambda a, b: a.body.let("i1", f"fcmp {test} {a}, {a.body.vector(a.kind, b).name}")


@dataclass(eq=False)
class Vector:
    """Of the `kind` double, i64 or i1. Each operator is one instruction, never fused."""

    body: Body
    kind: str
    name: str

    __add__, __radd__ = _binary("add"), _binary("add", True)
    __sub__, __rsub__ = _binary("sub"), _binary("sub", True)
    __mul__, __rmul__ = _binary("mul"), _binary("mul", True)
    __truediv__, __rtruediv__ = _binary("div"), _binary("div", True)
    __and__, __or__, __xor__ = _binary("and"), _binary("or"), _binary("xor")
    __lshift__, __rshift__ = _binary("shl"), _binary("lshr")
    __lt__, __gt__ = _comparison("olt"), _comparison("ogt")
    equals = _comparison("oeq")

    def __str__(self) -> str:
        return f"{self.body.type(self.kind)} {self.name}"

    def __abs__(self) -> Vector:
        return (self.bits & (2**63 - 1)).double

    @property
    def bits(self) -> Vector:
        return self.body.let("i64", f"bitcast {self} to {self.body.type('i64')}")

    @property
    def double(self) -> Vector:
        return self.body.let("double", f"bitcast {self} to {self.body.type('double')}")

    @property
    def nearest(self) -> Vector:
        """The nearest integer, by one instruction if there is one."""
        if not machine.has("sse4.1"):
            return (self + ROUNDER) - ROUNDER
        kind, name = self.body.type("double"), f"@llvm.rint.v{self.body.width}f64"
        self.body.declarations[f"declare {kind} {name}({kind})"] = None
        return self.body.let("double", f"call {kind} {name}({self})")

    @property
    def is_negative(self) -> Vector:
        """Whether the highest bit of an integer is set."""
        return self.body.let("i1", f"icmp slt {self}, zeroinitializer")

    def less_exact_product(self, a: Vector, b: float) -> Vector:
        """The product must have no round-off. Then it may be fused without changing a bit."""
        kind, name = self.body.type("double"), f"@llvm.fmuladd.v{self.body.width}f64"
        self.body.declarations[f"declare {kind} {name}({kind}, {kind}, {kind})"] = None
        factor = self.body.vector("double", -b)
        return self.body.let("double", f"call {kind} {name}({a}, {factor}, {self})")

    def flipped(self, by: Vector) -> Vector:
        """Negated where the highest bit of an integer is set."""
        return (self.bits ^ (by & -(2**63))).double

    def leading(self, count: int) -> Vector:
        """With only so many significant bits."""
        return (self.bits & -(1 << (53 - count))).double

    def at_most(self, limit: float) -> Vector:
        """NaN stays NaN, here and in `at_least`."""
        return where(self > limit, limit, self)

    def at_least(self, limit: float) -> Vector:
        return where(self < limit, limit, self)


def where(condition: Vector, yes: Vector | float, no: Vector | float) -> Vector:
    body = condition.body
    return body.let(
        "double", f"select {condition}, {body.vector('double', yes)}, {body.vector('double', no)}"
    )


def polynomial(x: Vector, coefficients: list[Any]) -> Any:
    """By Estrin's scheme, whose products do not wait for each other."""
    while len(coefficients) > 1:
        even, odd = coefficients[::2], coefficients[1::2]
        coefficients = [a + b * x for a, b in zip(even, odd, strict=False)] + even[len(odd) :]
        x = x * x
    return coefficients[0]
