"""A condition as its comparisons, and what each of these may have done during a step."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from ..expressions.expr import (
    MINUS_ONE,
    ONE,
    ZERO,
    Domain,
    Expr,
    Substitution,
    factor,
    field,
    where,
)
from ..expressions.round_off import magnitudes
from .logic import above, both, either, finite_or, no
from .motion import Kinematics

#: 1 when the conditions are looked at after a step, and 0 after a reset or at the start.
MOVED = field("moved", None)
MOVED.serial = 0  # shared by all graphs, so it must remember none of them

_ORDERS = ("positive", "nonnegative")
_UNLIKELY = 8.0  # a crossing whose chance is below exp(−this) is not looked for
_TINY, _ROUND_OFF = 1e-300, 1e-12


class Comparison:
    """It holds where its `margin` is positive, and then counts toward its condition.

    The fields `last`, `last_rate` and `last_variance` are from the look before. An event is found
    just past its boundary. If the reset turns the motion back, the boundary moves there, by
    `offset`, so that the condition is false again and the event can repeat however soon.
    """

    def __init__(self, node: Expr, is_negated: bool, domain: Domain) -> None:
        self.node, self.is_negated = node, is_negated
        self.margin = -node.args[0] if is_negated else node.args[0]
        self._op = _ORDERS[_ORDERS.index(node.op) ^ is_negated]
        self.rate = self.variance = ZERO
        names = "margin", "rate", "variance", "offset", "has_crossed"
        self.last, self.last_rate, self.last_variance, self.offset, self._has_crossed = (
            field(name, domain) for name in names
        )
        self._has_cleared = field("has_cleared", domain)
        #: Whether this step has reflected it, so that it needs no search.
        self.is_wall = ZERO

    def holds_at(self, margin: Expr) -> Expr:
        return where(self.offset, above(margin, self.offset), margin.apply(self._op))

    @property
    def held(self) -> Expr:
        return self.holds_at(self.last)

    @property
    def holds(self) -> Expr:
        return where(self._next_offset, above(self.margin, self._next_offset), self._plainly_holds)

    @property
    def _plainly_holds(self) -> Expr:
        return self.margin.apply(self._op)

    @property
    def _next_offset(self) -> Expr:
        if self.offset is ZERO:
            return ZERO
        margin, turned = self.margin, ZERO
        if self.rate is not ZERO:
            before, after = self.last_rate.apply("sign"), self.rate.apply("sign")
            is_beside = no(either(above(margin, self.last), above(self.variance)))
            turned = both(self._has_crossed, is_beside, (after - before).apply("nonzero"))
        is_put_on = both(no(margin), either(no(self._has_crossed), above(self.last)))
        is_new = both(no(MOVED), either(turned, is_put_on))
        return where(self._plainly_holds, where(is_new, margin + _TINY, self.offset), ZERO)

    def may_have_held(self, dt: Expr) -> Expr:
        """At some moment of the step.

        A smooth margin is taken to stay below its tangents at the two ends. With noise, a Brownian
        bridge reaches zero with the chance exp(−2 m₀ m₁ / σ² dt).
        """
        found = self._peaks(dt, ONE)
        if self.variance is not ZERO:
            larger = where(
                above(self.last_variance, self.variance), self.last_variance, self.variance
            )
            found = either(found, above(_UNLIKELY / 2 * larger * dt, self.last * self.margin))
        return either(self.held, self.holds, both(no(self.is_wall), found))

    def has_held_throughout(self, dt: Expr) -> Expr:
        return both(self.held, self.holds, no(self._peaks(dt, MINUS_ONE)))

    def _peaks(self, dt: Expr, sign: Expr) -> Expr:
        if self.rate is ZERO:
            return ZERO
        ahead, back = self.last + dt * self.last_rate, self.margin - dt * self.rate
        return both(above(sign * ahead, sign * self.offset), above(sign * back, sign * self.offset))

    @property
    def _crosses(self) -> Expr:
        return both(MOVED, self.holds, no(self.held))

    @property
    def stalls(self) -> Expr:
        """Whether it crosses again without having left the boundary by more than round-off."""
        return both(self._crosses, no(self._has_cleared))

    def notes(self) -> dict[Expr, Expr]:
        """What the next look needs."""
        found = {self.last: finite_or(self.margin, -1e150)}
        for place, value in ((self.last_rate, self.rate), (self.last_variance, self.variance)):
            if value is not ZERO:
                found[place] = finite_or(value, 0.0)
        if self.offset is not ZERO:
            found[self.offset] = finite_or(self._next_offset, 0.0)
            found[self._has_crossed] = where(MOVED, self._crosses, self._has_crossed)
            is_clear = above(-self.margin, _ROUND_OFF * magnitudes([self.margin])[0])
            found[self._has_cleared] = either(is_clear, both(self._has_cleared, no(self._crosses)))
        return found


class Criterion:
    """`comparisons` are those whose margins move. Any other truth is read at the step's end."""

    def __init__(
        self, truth: Expr, domain: Domain, motion: Kinematics, variance: Callable[[Expr], Expr]
    ) -> None:
        """`variance` gives that of a margin, for each unit of time."""
        self._truth, leaves = truth, dict(_leaves(truth))
        found = [
            Comparison(n, is_negated, domain) for n, is_negated in leaves.items() if n.op in _ORDERS
        ]
        for each, rate in zip(found, motion.rates([c.margin for c in found]), strict=True):
            each.rate, each.variance = rate, variance(each.margin)
        self.comparisons = [c for c in found if c.rate is not ZERO or c.variance is not ZERO]
        followed = {c.node for c in self.comparisons if c.variance is not ZERO}
        #: Whether noise moves some comparison in a way that cannot be followed between steps.
        self.is_blind = any(motion.is_kicked(node) for node in leaves if node not in followed)

    def given(self, value: Callable[[Comparison], Expr]) -> Expr:
        """Its truth, if each comparison has some truth."""
        pairs = ((c.node, no(value(c)) if c.is_negated else value(c)) for c in self.comparisons)
        return Substitution(pairs)(self._truth)

    def notes(self) -> dict[Expr, Expr]:
        return {place: value for c in self.comparisons for place, value in c.notes().items()}


def _leaves(truth: Expr) -> Iterator[tuple[Expr, bool]]:
    """What &, | and ~ join, and whether each counts against the whole."""
    pending, seen = [(truth, False)], set()
    while pending:
        node, is_negated = pending.pop()
        if node.known or node in seen:
            continue
        seen.add(node)
        scale, inner = factor(node.args[0]) if node.op == "nonnegative" else (ONE, node)
        if scale is MINUS_ONE and _is_truth(inner):
            pending.append((inner, not is_negated))
        elif node.op == "where":
            test, yes, other = node.args
            pending += [(other, is_negated), (yes, is_negated), (test, is_negated ^ (yes is ZERO))]
        elif node.op == "multiply":
            pending += [(arg, is_negated) for arg in node.args]
        else:
            yield node, is_negated


def _is_truth(node: Expr) -> bool:
    pending, is_any = [node], False
    while pending:
        node = pending.pop()
        if node.op in (*_ORDERS, "nonzero"):
            is_any = True
        elif node.op in ("where", "multiply"):
            pending += node.args[-2:]
        elif not node.known:
            return False
    return is_any
