"""The evaluator that all solvers share: a plan's drift, port variables and powers at a state."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..expressions.expr import ZERO, Expr, Substitution, dot, vector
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

    def powers(self) -> dict[str, np.ndarray]:
        """What each part gets from outside, gets through all its ports, and dissipates."""
        plan, at, e, u, y = self._point.plan, self._point.at, self._point.effort, self.u, self.y
        on_states = plan.R.map(at) @ e + 2 * (plan.P.map(at) @ u)
        on_ports = plan.S.map(at) @ u
        spans = list(zip(plan.states.spans, plan.ports.spans, strict=True))
        powers = {
            "supplied": [dot(y[p], self.external[p]) for _, p in spans],
            "dissipated": [dot(e[s], on_states[s]) + dot(u[p], on_ports[p]) for s, p in spans],
        }
        if plan.wiring.labels:
            powers["received"] = [dot(y[p], u[p]) for _, p in spans]
        return {term: vector(values) for term, values in powers.items()}
