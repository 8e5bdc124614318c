"""Reflecting a noisy state, which touches its wall infinitely often.

An event is a wall if its reset brings a state from just past the boundary to the boundary or just
short of it, as clipping and mirroring do. A step then ends with Skorokhod's reflection: the state
is pushed back by as much as its path has overshot. That is the maximum of a Brownian bridge, which
is drawn from its exact law.
"""

from __future__ import annotations

import numpy as np

from ..expressions.expr import ONE, ZERO, Expr, Substitution, field, ordered, vector, where
from .conditions import Comparison
from .logic import above, both, either, no
from .motion import Kinematics
from .triggers import Trigger


class Wall:
    """One comparison of an event, which the reset may keep false. Each step tests that afresh."""

    def __init__(self, trigger: Trigger, comparison: Comparison, motion: Kinematics) -> None:
        self._trigger, self._comparison, part = trigger, comparison, trigger.group.part
        covariances = motion.covariances(trigger.slopes(comparison.margin))
        #: How the noise moves the states, for each unit that it adds to the margin.
        self._along = covariances[trigger.first :][: len(part.x)] / comparison.variance
        #: The driver fills it with uniform random numbers.
        self.uniform = field("uniform", part.domain)
        self.is_wall = comparison.is_wall = field("is_wall", part.domain)

    def _at(self, x: np.ndarray) -> Substitution:
        return Substitution(zip(self._trigger.group.part.x, x, strict=True))

    def _margin(self, x: np.ndarray) -> Expr:
        return self._at(x)(self._comparison.margin)

    def _reset(self, x: np.ndarray) -> np.ndarray:
        at, reset = self._at(x), self._trigger.event.reset
        return vector(at(reset[k]) if k in reset else value for k, value in enumerate(x))

    def _moved_to(self, x: np.ndarray, margin: Expr) -> np.ndarray:
        """Two steps of Newton's method, since the wall may be curved."""
        along = vector(map(self._at(x), self._along))
        for _ in range(2):
            x = x + along * (margin - self._margin(x))
        return x

    def reflect(self, x: np.ndarray, dt: Expr) -> tuple[np.ndarray, Expr, Expr]:
        """The states after the push, whether this is a wall, and whether it has pushed."""
        own, at, trigger = self._comparison, self._at(x), self._trigger
        start, end, variance = own.last, self._margin(x), at(own.variance) * dt
        spread = variance.apply("sqrt")
        probes = [self._moved_to(x, share * spread) for share in (0.25, 0.5)]
        (a, b), (c, d) = ([self._margin(y) for y in (z, self._reset(z))] for z in probes)
        rebound = (b - d) / (c - a)  # 0 for clipping, and 1 for a mirror
        jump = (b + rebound * a).apply("abs")
        is_wall = both(above(0.05 * spread, jump), above(rebound, -0.5), no(above(start)))

        width = ((end - start) ** 2 - 2 * variance * self.uniform.apply("log")).apply("sqrt")
        overshoot = 0.5 * (start + end + width)
        applies = trigger.condition.given(
            lambda other: ONE if other is own else both(other.held, other.holds_at(other.margin))
        )
        pushes = both(is_wall, trigger.is_armed, applies, above(overshoot))
        beyond = self._moved_to(x, overshoot / (1 + rebound) + 1e-9 * spread)
        triples = zip(x, beyond, self._reset(beyond), strict=True)
        pushed = vector(new if old is y else old + (new - y) for old, y, new in triples)
        is_outside = above(self._margin(pushed))  # by the wall's curvature
        mended = (
            where(is_outside, *pair) for pair in zip(self._reset(pushed), pushed, strict=True)
        )
        return vector(where(pushes, *pair) for pair in zip(mended, x, strict=True)), is_wall, pushes


def walls_of(trigger: Trigger, motion: Kinematics) -> list[Wall]:
    """For each noisy comparison that reads a noisy state which the reset sets."""
    x = trigger.group.part.x
    moved = {x[k] for k in trigger.event.reset if motion.is_kicked(x[k])}
    found = [
        Wall(trigger, each, motion)
        for each in trigger.condition.comparisons
        if each.variance is not ZERO and not moved.isdisjoint(ordered([each.margin]))
    ]
    if found:
        trigger.has_reflected = field("has_reflected", trigger.group.part.domain)
    return found


def reflected(
    trigger: Trigger, walls: list[Wall], x: np.ndarray, dt: Expr
) -> tuple[np.ndarray, dict[Expr, Expr]]:
    """A part's states after all walls of one event, and what the next look must know."""
    notes, pushes = {}, ZERO
    for wall in walls:
        x, notes[wall.is_wall], own = wall.reflect(x, dt)
        pushes = either(pushes, own)
    return x, notes | {trigger.has_reflected: pushes}
