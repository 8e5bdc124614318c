"""The evaluator that all solvers share: a plan's drift, port variables and powers at a state."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ..expressions.derivatives import directional
from ..expressions.exponents import side_of, sides_in
from ..expressions.expr import ZERO, Expr, Substitution, apply, dot, total, vector
from ..expressions.secants import discrete_gradient
from ..expressions.slots import Slots
from ..expressions.solution import like, solution
from .plan import Plan


class Point:
    """The plan's expressions, with the states replaced by x.

    `effort` stands in for ∇H, as a discrete gradient does. It may come as a list, with each
    group's own.
    """

    def __init__(self, plan: Plan, x: np.ndarray | None = None, effort: Any = None) -> None:
        self.plan, self.x = plan, plan.x if x is None else x
        self.at = Substitution(zip(plan.x, self.x, strict=True))
        self._efforts = effort if isinstance(effort, list) else None
        if self._efforts is not None:
            effort = plan.interactions.summed(self._efforts)
        self.effort = self(plan.effort) if effort is None else effort
        self.no_input = vector([ZERO] * len(plan.ports))

    def __call__(self, expressions: np.ndarray | list[Expr]) -> np.ndarray:
        return vector(map(self.at, expressions))

    @property
    def efforts(self) -> list[np.ndarray]:
        """Each group's share of the `effort`."""
        return self._efforts or list(map(self, self.plan.efforts))

    def flow(self, external: np.ndarray | None = None) -> Flow:
        return Flow(self, self.no_input if external is None else external)

    @cached_property
    def _lossless_input(self) -> np.ndarray:
        return self.plan.coupling.direct @ (self.plan.g.T.map(self.at) @ self.effort)

    def lossless_powers(self) -> np.ndarray:
        """What each group receives in the `conservative` motion."""
        y, u = self.plan.g.T.map(self.at) @ self.effort, self._lossless_input
        return vector(dot(y[span], u[span]) for span in self.plan.ports.spans)

    def conservative(self) -> np.ndarray:
        """The drift of the same network without dissipation, feedthrough or inputs.

        It is zero if the drift has unknowns, whose equations hold only for the whole of it.
        """
        plan, at = self.plan, self.at
        if plan.constraints.has_unknowns:
            return plan.constraints.nothing
        return plan.J.map(at) @ self.effort + plan.g.map(at) @ self._lossless_input

    def remainder(self, external: np.ndarray) -> np.ndarray:
        """The drift less its conservative part. If it can be, it is formed without subtracting."""
        plan, at, e, lossless = self.plan, self.at, self.effort, self._lossless_input
        if plan.constraints.has_unknowns:
            return self.flow(external).rate
        P = plan.P.map(at)
        u = plan.coupling.lossy_input(
            plan.g.T.map(at) @ e, P.T @ e + self(plan.source), external, at
        )
        u = self.flow(external).u - lossless if u is None else u
        return plan.B.map(at) @ u - P @ lossless - plan.R.map(at) @ e


class Flow:
    """A point with its inputs. Each power is a vector with one entry for each group.

    The multipliers keep the constraints from changing, while the tuned parameters change at the
    rates `tuning`. Given the `end` of a step, they make the constraints hold there instead.
    """

    def __init__(
        self, point: Point, external: np.ndarray, end: np.ndarray | None = None, tuning: Any = None
    ) -> None:
        plan, at, constraints = point.plan, point.at, point.plan.constraints
        self._point, self.external, self._source = point, external, point(plan.source)
        if end is not None and constraints.is_curved:
            motion = constraints.between(at, point.effort, external, end)
        else:
            motion, residuals = constraints.motion(at, point.effort, external, self._source)
            residuals += constraints.changes(point.x, motion.rate, tuning)
            motion = constraints.solved(motion, residuals)
        self.u, self.y, self._law, self._effort = motion.u, motion.y, motion.law, motion.effort
        #: (J − R) ∇H + (g − P) u, with the multipliers' share.
        self.rate = motion.rate
        first = (
            len(motion.unknowns)
            - len(constraints.multipliers)
            - len(constraints.positions) * (end is not None)
        )
        #: The multipliers of the parts' own constraints.
        self.multipliers = motion.unknowns[first : first + len(constraints.declared)]
        #: The states, with any algebraic ones where their equations put them.
        self.settled = point.x + motion.shift

    @cached_property
    def drift(self) -> np.ndarray:
        """The Itô drift."""
        return self.rate + self._point(self._point.plan.noise.correction)

    def power_factors(self) -> dict[str, list[tuple[Slots, np.ndarray, np.ndarray]]]:
        """Each power as a sum of products, of two vectors over the states or over the ports.

        A part is "supplied" from outside, and has "received" what came through all its ports.
        A source counts as outside, and so does the reaction that a one-way edge leaves out.
        """
        plan, at, e, u, y = self._point.plan, self._point.at, self._effort, self.u, self.y
        on_states = plan.R.map(at) @ e + 2 * (plan.P.map(at) @ u)
        sources = [(plan.ports, -self._source, u)] * any(s is not ZERO for s in self._source)
        if plan.wiring.has_one_way:
            sources.append((plan.ports, y, plan.coupling.unanswered @ y))
        factors = {
            "supplied": [(plan.ports, y, self.external), *sources],
            "dissipated": [
                (plan.states, e, on_states),
                (plan.ports, u, plan.S.map(at) @ u + self._law),
            ],
        }
        received = [(plan.ports, y - self._source, u)]
        is_idle = all(v is ZERO for v in (*self._point.effort, *self.external, *self._source))
        if is_idle and plan.constraints.declared:  # its multipliers are mere round-off
            factors["dissipated"] = [(plan.states, self._point.effort, e)]
            received = list(factors["dissipated"])
        if shared := plan.interactions:  # these take their energy from the nodes
            pulls = shared.stacked(self._point.efforts, True)
            received.append((shared.slots, pulls, shared.read @ self.rate))
            received.append((plan.states, -(shared.spread @ pulls), self.rate))
        return factors | {"received": received} if plan.wiring.labels else factors

    def leaks(self) -> np.ndarray:
        """For each port, the power that its law's leak takes."""
        found, at = self._point.no_input.copy(), self._point.at
        for j, slope in self._point.plan.coupling.leaks.items():
            found[j] = at(slope) * self.u[j] * self.u[j]
        return found

    def overloads(self) -> list[Expr]:
        """For each law with a leak, the leak's power where that is more than the law's own."""
        leaks, slots = self.leaks(), self._point.plan.coupling.leaks
        return [
            leaks[j] * apply("positive", 2 * leaks[j] - self.u[j] * self._law[j]) for j in slots
        ]

    def holding(self, moment: float) -> Substitution:
        """Gives a law that rests within its jump the value that keeps it there for a `moment`."""
        sides = sides_in(self.y)
        values, inputs = like(sides), [side.args[0].args[0] for side in sides]
        rates = map(Substitution(zip(sides, values, strict=True)), self.rate)
        changes = directional(inputs, dict(zip(self._point.x, rates, strict=True)))
        later = (side_of(u + moment * change) for u, change in zip(inputs, changes, strict=True))
        equations = [value - side for value, side in zip(values, later, strict=True)]
        return Substitution(zip(sides, solution(values, equations) if sides else [], strict=True))

    def leaked(self) -> dict[str, np.ndarray]:
        """The leaks' power in each group, if there are any. It is part of what is dissipated."""
        plan, leaks = self._point.plan, self.leaks()
        powers = vector(total(leaks[k]) for k in plan.ports.spans)
        return {"leaked": powers} if plan.coupling.leaks else {}

    def powers(self) -> dict[str, np.ndarray]:
        """The `power_factors`, multiplied out for each group."""
        return {
            term: np.sum([vector(dot(a[k], b[k]) for k in at.spans) for at, a, b in pairs], axis=0)
            for term, pairs in self.power_factors().items()
        }


def mean_effort(plan: Plan, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """The discrete gradient ∇̄H between two states."""
    return plan.interactions.summed(mean_efforts(plan, start, end))


def mean_efforts(plan: Plan, start: np.ndarray, end: np.ndarray) -> list[np.ndarray]:
    """The discrete gradient of each group's own H. The pairs of a `Nearby` have none."""
    each = zip(plan.groups, *map(plan.interactions.at, (start, end)), strict=True)
    return [
        vector(
            () if g.part is plan.pairs else discrete_gradient(g.traced.H, list(g.traced.x), a, b)
        )
        for g, a, b in each
    ]
