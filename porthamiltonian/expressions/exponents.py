"""The exponents of laws as unknowns of their own, for Newton's method.

A guess of the other unknowns may put ten volts across a diode. Its current then overflows, or
drowns all others in round-off. An exponent that is an unknown starts where it last was instead, and
rises only as far as the damping lets it.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from .expr import Expr, Substitution, apply, downstream, field, ordered


def marked(law: Expr, inputs: Iterable[Expr]) -> Expr:
    """The same law, in which `lifted` can find the exponents."""
    order = ordered([law])
    varying = downstream(order, inputs)
    steep = [n for n in order if n.op in ("exp", "expm1", "sinh", "cosh") and n in varying]
    return Substitution((n, apply(n.op, apply("exponent", *n.args))) for n in steep)(law)


def lifted(
    unknowns: Iterable[Expr], residuals: Sequence[Expr]
) -> tuple[list[Expr], list[Expr], Substitution]:
    """The added unknowns, all residuals with theirs last, and what puts those unknowns in."""
    order = ordered(residuals)
    varying = downstream(order, unknowns)
    added = {n: field("unknown", n.domain) for n in order if n.op == "exponent" and n in varying}
    put = Substitution(added)
    equations = [leaf - put(node.args[0]) for node, leaf in added.items()]
    return list(added.values()), [*map(put, residuals), *equations], put
