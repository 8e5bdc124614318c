"""All that a plan's states must keep: its parts' constraints, and those that the wiring brings.

Each has a multiplier, which pushes the states in some direction. The multipliers of a drift, of a
kick and of a projection follow from the same motion, with three different closing equations.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ..errors import ModelError
from ..expressions.degree import degree
from ..expressions.derivatives import directional, gradient
from ..expressions.exponents import sides_in
from ..expressions.expr import (
    ZERO,
    Domain,
    Expr,
    Substitution,
    dot,
    downstream,
    field,
    ordered,
    vector,
)
from ..expressions.secants import discrete_gradient
from ..expressions.slots import Routes, Slots
from ..expressions.solution import like, solution
from .blocks import Blocks, Group
from .coupling import Coupling
from .descriptors import Descriptors


class Motion(NamedTuple):
    """The `effort` holds the multipliers' share. The last unknowns are the multipliers."""

    u: np.ndarray
    y: np.ndarray
    law: np.ndarray
    effort: np.ndarray
    rate: np.ndarray
    shift: np.ndarray  # of the algebraic states
    unknowns: np.ndarray


class Bond(NamedTuple):
    """One equation, `zero` = 0, for each member of a domain."""

    zero: Expr
    domain: Domain
    describe: Callable[[int], str]


class Declared(NamedTuple):
    """One entry of a part's constraint."""

    group: Group
    states: slice
    name: str
    multiplier: Expr
    c: Expr | None
    b: Any


class Constraints:
    def __init__(self, plan: Blocks, coupling: Coupling) -> None:
        self._plan, self._coupling = plan, coupling
        self.nothing, self.no_input = vector([ZERO] * len(plan.x)), vector([ZERO] * len(plan.ports))
        self.declared = [
            Declared(group, span, name, field("unknown", group.part.domain), *pair)
            for group, span in zip(plan.groups, plan.states.spans, strict=True)
            for kind in ("zero", "along")
            for name, _, value in group.part.constraints(kind)
            for pair in [(value, None) if kind == "zero" else (None, value)]
        ]
        self.descriptors = descriptors = Descriptors(plan)
        self.multipliers = [own.multiplier for own in self.declared]
        self.multipliers += [*coupling.multipliers, *descriptors.multipliers]
        #: Whether the equations have any unknown that assembly could not eliminate.
        self.has_unknowns = bool(
            self.multipliers or coupling.junctions or coupling.guesses or descriptors.groups
        )
        #: What each multiplier keeps at zero. If it does not act on c(x) at once, that is dc/dt.
        self.bonds: list[Bond] = []
        #: By the multiplier's number, each c(x) that it keeps through dc/dt.
        self.positions: dict[int, Bond] = {}
        self._solutions: dict[tuple[Expr, ...], list[Expr]] = {}
        self._step, self._tuning = like(plan.x), like(plan.tuned)
        #: The entries of u whose inputs would break a constraint.
        self.barred = [np.zeros(0, int)]
        if self.declared:
            self._bind_declared()
        #: Those that the wiring's own matrices keep, and the way in which their multipliers push.
        self.eliminated: list[tuple[Bond, Routes]] = []
        if coupling.is_schematic:
            reduction = coupling.reduction
            self.barred.append(reduction.topology.barred)
            for leaf in coupling.multipliers:
                self.bonds.append(self._wired(reduction.left, leaf.domain)[0])
            if count := reduction.kept.shape[1]:
                self.eliminated.append(self._wired(reduction.kept, Domain("loop", count)))
        for i, zero in descriptors.bonds.items():
            group = descriptors.groups[i]
            domain = plan.states.domains[i]
            self.bonds.append(Bond(zero, domain, partial(self._describe_algebraic, i, group)))
        #: Whether any is one that a step along a straight line would leave.
        self.is_curved = degree((b.zero for b in self.solved_for), plan.x) > 1 or bool(
            self.positions
        )
        #: Whether a parameter that follows a signal moves any.
        self.moves = not set(plan.tuned).isdisjoint(ordered(bond.zero for bond in self.bonds))

    @property
    def solved_for(self) -> list[Bond]:
        return [*self.bonds, *self.positions.values()]

    @property
    def every(self) -> list[Bond]:
        return [*self.positions.values(), *self.bonds, *(bond for bond, _ in self.eliminated)]

    @cached_property
    def bound_slots(self) -> list[int]:
        """Of the states that the constraints which are solved for depend on."""
        read = set(ordered(bond.zero for bond in self.solved_for))
        return [k for k, x in enumerate(self._plan.x) if x in read]

    def require_open(self, positions: np.ndarray, what: str) -> None:
        """Refuse an input at some entries of u, if it would enter a constraint."""
        if len(wrong := np.intersect1d(positions, np.concatenate(self.barred))):
            raise ModelError(
                f"{what} would drive {self._plan.holders(wrong)}, where an input breaks a "
                "constraint or has nowhere to go. Drive it by a source with parameters=, or give "
                "that place some storage or dissipation."
            )

    def _bind_declared(self) -> None:
        plan, external = self._plan, like(self._plan.u)
        motion, _ = self.motion(Substitution({}), plan.effort, vector(external), plan.source)
        rates = dict(zip(plan.x, motion.rate, strict=True))
        for k, own in enumerate(self.declared):
            bond = partial(Bond, domain=own.group.part.domain)
            describe = partial(self._describe, f"the constraint {own.name!r}", own.group)
            if own.c is None:
                self.bonds.append(bond(dot(own.b, plan.effort[own.states]), describe=describe))
                continue
            (change,) = directional([own.c], rates)
            read = set(ordered([change]))
            if not read.isdisjoint(motion.unknowns) or change is ZERO:
                self.bonds.append(bond(own.c, describe=describe))
                continue
            if not set(plan.tuned).isdisjoint(ordered([own.c])):
                raise ModelError(
                    f"A parameter that follows a signal moves {describe(0)}, which then has no "
                    "velocity. Give that parameter a number, or let a spring follow the signal."
                )
            self.positions[k] = bond(own.c, describe=describe)
            what = f"the rate of change of the constraint {own.name!r}"
            change = Substitution(dict.fromkeys(external, ZERO))(change)
            self.bonds.append(bond(change, describe=partial(self._describe, what, own.group)))
            self.barred += [plan.ports.positions[j] for j, u in enumerate(external) if u in read]

    def _describe(self, what: str, group: Group, member: int) -> str:
        return f"{what} of {self._plan.describe(group, member)}"

    def _describe_algebraic(self, slot: int, group: Group, member: int) -> str:
        part, entry = np.argwhere(group.arguments == self._plan.states.positions[slot][member])[0]
        what = f"the algebraic equation for {group.part.state_name(entry)}"
        return self._describe(what, group, part)

    def _wired(self, b: Any, domain: Any) -> tuple[Bond, Routes]:
        plan, slots = self._plan, Slots.row(domain)
        (zero,) = Routes(b.T, slots, plan.ports) @ (plan.C @ plan.effort + plan.source)

        def describe(member: int) -> str:
            ports, given = b[:, [member]].nonzero()[0], plan.C @ plan.effort + plan.source
            parts = plan.holders(ports[[given[j] is not ZERO for j in plan.ports.owners[0][ports]]])
            return f"the constraint that the wiring puts on {parts}"

        return Bond(zero, domain, describe), Routes(b, plan.ports, slots)

    def motion(
        self,
        at: Substitution,
        effort: np.ndarray,
        external: np.ndarray,
        source: np.ndarray,
        is_impulse: bool = False,
        normals: np.ndarray | None = None,
        kick: np.ndarray | None = None,
    ) -> tuple[Motion, list[Expr]]:
        """In the unknown leaves, with the wiring's residuals. `normals` stands in for Σ λ ∇c."""
        plan, descriptors = self._plan, self.descriptors
        pushed = self.nothing.copy() if kick is None else kick.copy()
        effort = descriptors.effort(effort, self.nothing if is_impulse else vector(map(at, plan.x)))
        for own in self.declared:
            if own.b is not None:
                pushed[own.states] += own.multiplier * vector(map(at, own.b))
        if self.declared:
            effort = effort + (vector(map(at, self._normals)) if normals is None else normals)
        wired = self._coupling.wired(plan.C.map(at) @ effort + source, external, at, is_impulse)
        own_rate = plan.J.map(at) @ effort - plan.R.map(at) @ effort
        rate, residuals = descriptors.rate(own_rate + plan.B.map(at) @ wired.u + pushed)
        unknowns = vector([*wired.unknowns, *descriptors.unknowns, *self.multipliers])
        motion = Motion(wired.u, wired.y, wired.law, effort, rate, descriptors.shift, unknowns)
        return motion, wired.residuals + residuals

    @cached_property
    def _normals(self) -> np.ndarray:
        """Σ λ ∇c."""
        found = self.nothing.copy()
        for own in self.declared:
            if own.c is not None:
                found[own.states] += own.multiplier * vector(
                    gradient(own.c, list(own.group.part.x))
                )
        return found

    def solved(self, motion: Motion, residuals: Sequence[Expr]) -> Motion:
        if not len(motion.unknowns):
            return motion
        # Within the jump of a law, its value does not follow from its input.
        varying = downstream(ordered(residuals), motion.unknowns)
        sides = [side for side in sides_in(residuals) if side in varying]
        if (key := (*motion.unknowns, *residuals)) not in self._solutions:
            values = like(sides)
            equations = [*residuals, *(v - side for v, side in zip(values, sides, strict=True))]
            self._solutions[key] = solution([*motion.unknowns, *values], equations)
        put = Substitution(zip([*motion.unknowns, *sides], self._solutions[key], strict=True))
        return Motion(*(vector(map(put, each)) for each in motion))

    @cached_property
    def _slopes(self) -> list[Expr]:
        leaves, steps = [*self._plan.x, *self._plan.tuned], [*self._step, *self._tuning]
        return directional([b.zero for b in self.bonds], dict(zip(leaves, steps, strict=True)))

    def changes(self, x: np.ndarray, step: np.ndarray, tuning: Any = None) -> list[Expr]:
        """Of the bonds at x, to first order. `tuning` is the change of the tuned parameters."""
        if not self.bonds:
            return []
        tuning = [ZERO] * len(self._tuning) if tuning is None else tuning
        leaves = [*self._plan.x, *self._step, *self._tuning]
        return list(map(Substitution(zip(leaves, [*x, *step, *tuning], strict=True)), self._slopes))

    def bends(self, step: np.ndarray) -> list[Expr]:
        """The second-order change of the bonds, at the plan's states."""
        x, along = self._plan.x, vector(self._step)
        twice = directional(self.changes(x, along), dict(zip(x, along, strict=True)))
        return [0.5 * Substitution(zip(along, step, strict=True))(each) for each in twice]

    def _at(self, x: np.ndarray) -> Substitution:
        return Substitution(zip(self._plan.x, x, strict=True))

    def between(
        self, at: Substitution, effort: np.ndarray, external: np.ndarray, end: np.ndarray
    ) -> Motion:
        """The motion of a step from the plan's states to an `end` at which all constraints hold.

        It takes discrete gradients of c and of dc/dt, so that neither does any work. Only an
        implicit phase that determines `end` can solve for its multipliers.
        """
        plan, start, finish = self._plan, self._at(self._plan.x), self._at(end)
        hidden = like(self.multipliers[k] for k in self.positions)
        terms = [own.multiplier * own.c for own in self.declared if own.c is not None]
        terms += [leaf * self.bonds[k].zero for leaf, k in zip(hidden, self.positions, strict=True)]
        normals = self.nothing.copy()
        for term in terms:
            normals += vector(discrete_gradient(term, list(plan.x), start, finish))
        motion, residuals = self.motion(
            at, effort, external, vector(map(at, plan.source)), False, normals
        )
        motion = motion._replace(unknowns=vector([*motion.unknowns, *hidden]))
        return self.solved(motion, residuals + [finish(bond.zero) for bond in self.solved_for])

    def impulse(self, x: np.ndarray, with_noise: bool = False) -> tuple[Motion, list[Expr]]:
        """How the multipliers move the states, and with them the plan's own noise."""
        plan = self._plan
        y0, kick = (plan.F @ plan.dW, plan.G @ plan.dW) if with_noise else (self.no_input, None)
        return self.motion(self._at(x), self.nothing, self.no_input, y0, True, kick=kick)

    def projected(self, x: np.ndarray, near: np.ndarray, is_whole: bool = False) -> np.ndarray:
        """x, moved onto the bonds by the multipliers as they push at the state `near`.

        That keeps what impulses keep, such as charge and momentum. If the projection `is_whole`,
        it also mends what no step can break: the positions, and the eliminated constraints.
        """
        plan, (motion, residuals) = self._plan, self.impulse(near)
        bonds, unknowns, move = list(self.bonds), list(motion.unknowns), motion.rate
        for bond, routes in self.eliminated if is_whole else ():
            bonds.append(bond)
            unknowns.append(field("unknown", bond.domain))
            move = move + plan.B.map(self._at(near)) @ (routes @ unknowns[-1:])
        if is_whole and self.positions:  # these move with the velocities that impulses would give
            shifts = dict.fromkeys(self.multipliers, ZERO)
            shifts |= {
                self.multipliers[k]: field("unknown", b.domain) for k, b in self.positions.items()
            }
            push = self._lossless(vector(map(Substitution(shifts), self._normals)))
            along = dict(zip(plan.x, push, strict=True))
            move = move + vector(
                map(self._at(near), directional(self._lossless(plan.effort), along))
            )
            bonds += self.positions.values()
            unknowns += [shifts[self.multipliers[k]] for k in self.positions]
        motion = motion._replace(rate=x + move, unknowns=vector(unknowns))
        moved = self._at(motion.rate)
        return self.solved(motion, residuals + [moved(bond.zero) for bond in bonds]).rate

    def _lossless(self, effort: np.ndarray) -> np.ndarray:
        plan = self._plan
        return np.asarray(plan.J @ effort + plan.g @ (self._coupling.direct @ (plan.g.T @ effort)))
