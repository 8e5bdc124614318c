"""The steep parts of laws as unknowns of their own, for Newton's method.

A guess of the other unknowns may put ten volts across a diode. Its current then overflows, or
drowns all others in round-off. An exponent that is an unknown starts where it last was instead, and
rises only as far as the damping lets it.

A law that jumps at u = 0, as dry friction does, takes any value within the jump to keep u there.
Its unknown s runs along the graph of sign(u): between −1 and 1 it is the value, and u is zero.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from .expr import Expr, Substitution, apply, downstream, field, ordered, where


def marked(law: Expr, inputs: Iterable[Expr]) -> Expr:
    """The same law, in which `lifted` can find the exponents."""
    order = ordered([law])
    varying = downstream(order, inputs)
    steep = [n for n in order if n.op in ("exp", "expm1", "sinh", "cosh") and n in varying]
    return Substitution((n, apply(n.op, apply("exponent", *n.args))) for n in steep)(law)


def with_marked_jump(law: Expr, u: Expr, below: Expr, above: Expr) -> Expr:
    """The same law, in which `lifted` can find its jump at u = 0, between these two values."""

    def jump(side: Expr) -> Expr:
        return side * where(apply("positive", side), above, -below)

    rest = law - where(apply("positive", u), above, below)
    return where(u, rest, 0) + jump(side_of(where(above - below, u, 0)))


def side_of(u: Expr) -> Expr:
    """sign(u), which in an equation may be anything from −1 to 1 where u is zero."""
    return apply("sign", apply("exponent", u))


def sides_in(outputs: Iterable[Expr]) -> list[Expr]:
    return [n for n in ordered(outputs) if n.op == "sign" and n.args[0].op == "exponent"]


def lifted(
    unknowns: Iterable[Expr], residuals: Sequence[Expr]
) -> tuple[list[Expr], list[Expr], Substitution]:
    """The added unknowns, all residuals with theirs last, and what puts those unknowns in."""
    order = ordered(residuals)
    varying = downstream(order, unknowns)
    added = {n: field("unknown", n.domain) for n in order if n.op == "exponent" and n in varying}
    values, arguments = dict(added), dict(added)
    for sign in (n for n in sides_in(residuals) if n in varying):
        s = added[sign.args[0]]
        slides = apply("positive", apply("abs", s) - 1)
        values[sign] = where(slides, apply("sign", s), s)
        arguments[sign.args[0]] = s - values[sign]
    put = Substitution(values)
    equations = [argument - put(node.args[0]) for node, argument in arguments.items()]
    return list(added.values()), [*map(put, residuals), *equations], put
