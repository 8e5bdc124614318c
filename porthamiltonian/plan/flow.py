"""The evaluator that all solvers share: a plan's drift, port variables and powers at a state."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..expressions.expr import ZERO, Expr, Substitution, dot, vector
from ..expressions.secants import discrete_gradient
from ..expressions.slots import Slots
from .plan import Plan


class Point:
    """The plan's expressions, with the states replaced by x.

    `effort` stands in for ∇H, as a discrete gradient does.
    """

    def __init__(
        self, plan: Plan, x: np.ndarray | None = None, effort: np.ndarray | None = None
    ) -> None:
        self.plan, self.x = plan, plan.x if x is None else x
        self.at = Substitution(zip(plan.x, self.x, strict=True))
        self.effort = self(plan.effort) if effort is None else effort
        self.no_input = vector([ZERO] * len(plan.ports))

    def __call__(self, expressions: np.ndarray | list[Expr]) -> np.ndarray:
        return vector(map(self.at, expressions))

    def flow(self, external: np.ndarray | None = None) -> Flow:
        return Flow(self, self.no_input if external is None else external)

    @cached_property
    def _lossless_input(self) -> np.ndarray:
        return self.plan.coupling.direct @ (self.plan.g.T.map(self.at) @ self.effort)

    def conservative(self) -> np.ndarray:
        """The drift of the same network without dissipation, feedthrough or inputs."""
        plan, at = self.plan, self.at
        return plan.J.map(at) @ self.effort + plan.g.map(at) @ self._lossless_input

    def remainder(self, external: np.ndarray) -> np.ndarray:
        """The drift less its conservative part, formed without subtracting the two."""
        plan, at, e, lossless = self.plan, self.at, self.effort, self._lossless_input
        P = plan.P.map(at)
        u = plan.coupling.solve(P.T @ e + plan.D.map(at) @ lossless, external, at)
        return plan.B.map(at) @ u - P @ lossless - plan.R.map(at) @ e


class Flow:
    """A point with its inputs. Each power is a vector with one entry for each group."""

    def __init__(self, point: Point, external: np.ndarray) -> None:
        plan, at = point.plan, point.at
        self._point, self.external = point, external
        free = plan.C.map(at) @ point.effort
        self.u = plan.coupling.solve(free, external, at)
        self.y = free + plan.D.map(at) @ self.u

    @cached_property
    def rate(self) -> np.ndarray:
        """(J − R) ∇H + (g − P) u."""
        plan, at, e = self._point.plan, self._point.at, self._point.effort
        return plan.J.map(at) @ e - plan.R.map(at) @ e + plan.B.map(at) @ self.u

    @cached_property
    def drift(self) -> np.ndarray:
        """The Itô drift."""
        return self.rate + self._point(self._point.plan.noise.correction)

    def power_factors(self) -> dict[str, list[tuple[Slots, np.ndarray, np.ndarray]]]:
        """Each power as a sum of products, of two vectors over the states or over the ports.

        A part is "supplied" from outside, and has "received" what came through all its ports.
        """
        plan, at, e, u, y = self._point.plan, self._point.at, self._point.effort, self.u, self.y
        on_states = plan.R.map(at) @ e + 2 * (plan.P.map(at) @ u)
        factors = {
            "supplied": [(plan.ports, y, self.external)],
            "dissipated": [(plan.states, e, on_states), (plan.ports, u, plan.S.map(at) @ u)],
        }
        return factors | {"received": [(plan.ports, y, u)]} if plan.wiring.labels else factors

    def powers(self) -> dict[str, np.ndarray]:
        return {
            term: np.sum([vector(dot(a[k], b[k]) for k in at.spans) for at, a, b in pairs], axis=0)
            for term, pairs in self.power_factors().items()
        }


def mean_effort(plan: Plan, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """The discrete gradient ∇̄H between two states."""
    a, b = (Substitution(zip(plan.x, x, strict=True)) for x in (start, end))
    return plan.stacked(lambda part: discrete_gradient(part.H, list(part.x), a, b))
