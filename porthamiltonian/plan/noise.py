"""The noise that reaches each state, from its own G and through its ports, and its energy."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from ..errors import ModelError
from ..expressions.degree import degree
from ..expressions.derivatives import directional
from ..expressions.evaluate import Values
from ..expressions.expr import ZERO, Expr, apply, dot, summed, total, vector, where
from ..expressions.matrix import Matrix
from ..expressions.slots import Routes
from ..parts.pairs import Pairs
from .blocks import Blocks
from .channels import Channels
from .coupling import Coupling
from .diagonals import TooDeep, trace
from .large import LargePart
from .local_time import at_kinks


class Noise:
    """Expressions in the plan's states and in dW. Lists have one entry for each group."""

    def __init__(self, plan: Blocks, coupling: Coupling, values: Values) -> None:
        self._plan = plan
        self._all = Channels(plan, *_port_routes(plan, coupling), plan.G, plan.F)
        #: G dW, for the whole network's G.
        self.kick = self._all @ plan.dW
        self.is_additive = degree(self.kick, plan.x, values) == 0
        self._none = vector([ZERO] * len(plan.x))

    @cached_property
    def is_sampled(self) -> bool:
        """Whether `injected` is an energy that depends on dW, and not a power."""
        try:
            return bool(self._plan.large) and not self._half_trace
        except TooDeep:
            return True

    @property
    def factors(self) -> list[tuple[Matrix, Matrix]]:
        """Pairs (A, A W), such that within a part the states' covariance rate is Σ A W Aᵀ."""
        return self._all.factors

    @cached_property
    def conversion(self) -> np.ndarray:
        """½ Σₖ (Gₖ · ∇) Gₖ: the Itô drift minus the Stratonovich drift of one process."""
        return self._none if self.is_additive else self._all.conversion

    @cached_property
    def _by_source(self) -> tuple[Channels, Channels]:
        """The port noise of kinetic parts, which is kinetic wherever it arrives, and the rest."""
        plan = self._plan
        kinetic = [
            part.form.calculus == "kinetic" for part in plan.parts for _ in range(part.F.shape[0])
        ]
        own, rest = (
            Matrix.summing(plan.F.shape, (t for t in plan.F.terms() if kinetic[t[0]] == wanted))
            for wanted in (True, False)
        )
        return self._all.only(Matrix(plan.G.shape, {}), own), self._all.only(plan.G, rest)

    @cached_property
    def stratonovich(self) -> np.ndarray:
        """The states that obey  dx = (rate + surplus) dt + G ∘ dW.  The others obey Itô's
        dx = rate dt + G dW.
        """
        plan, kinetic = self._plan, self._by_source[0]
        touched = self._none if self.is_additive else kinetic.conversion + kinetic.expansion
        marks = [
            part.form.calculus != "ito" or any(v is not ZERO for v in touched[span])
            for part, span in zip(plan.parts, plan.states.spans, strict=True)
        ]
        return np.repeat(np.array(marks, bool), [len(part.x) for part in plan.parts])

    @cached_property
    def surplus(self) -> np.ndarray:
        """What kinetic noise adds to the Stratonovich drift of the `stratonovich` states."""
        plan, (kinetic, rest), found = self._plan, self._by_source, self._none.copy()
        for part, span in zip(plan.parts, plan.states.spans, strict=True):
            if self.is_additive or not self.stratonovich[span].any():
                continue
            found[span] = (self._all if part.form.calculus == "kinetic" else kinetic).expansion[
                span
            ]
            if part.form.calculus == "ito":
                found[span] -= rest.conversion[span]
        return found

    @cached_property
    def correction(self) -> np.ndarray:
        """What the model's drift lacks to be the Itô drift."""
        if not self.stratonovich.any():
            return self._none
        return np.where(self.stratonovich, self.conversion + self.surplus, self._none)

    @cached_property
    def _hessians(self) -> list[Matrix]:
        """Each group's own ∇²H, among the states that get noise."""
        plan = self._plan
        return [
            group.traced.hessian([i for i, v in enumerate(kick) if v is not ZERO]).map(at)
            for group, kick, at in zip(
                plan.groups, self._seen(self.kick), plan.placing, strict=True
            )
        ]

    def _seen(self, v: np.ndarray) -> list[np.ndarray]:
        return self._plan.interactions.by_group(v)

    @cached_property
    def _half_trace(self) -> list[Expr]:
        rows = [[Matrix(A.shape, A.entries).rows() for A in pair] for pair in self._all.factors]

        def covariance(i: int, j: int) -> Expr:
            return total(
                value * right[j][k]
                for left, right in rows
                for k, value in left.get(i, {}).items()
                if k in right.get(j, ())
            )

        plan, found = self._plan, []
        terms: Iterator[Expr]
        for k, H in enumerate(self._hessians):
            if plan.parts[k].form.is_interaction:
                if H and plan.large:
                    raise TooDeep
                reads = plan.interactions.read.into[plan.interactions.slots.spans[k]]
                terms = (h * self._all.covariance(reads[i], reads[j]) for i, j, h in H.terms())
            elif plan.parts[k] in plan.large:
                first = plan.states.spans[k].start
                terms = self._traces(Matrix.of_blocks(plan.J.shape, [(H, first, first)]))
            else:
                first = plan.states.spans[k].start
                terms = (h * covariance(i, j) for i, j, h in H.terms(first, first))
            found.append(0.5 * total(terms))
        return found

    def _traces(self, H: Matrix) -> Iterator[Expr]:
        for A, weighted in self._all.factors:
            for i, j, chain in H.product(weighted).product(A.T).chains():
                if i == j:
                    yield trace(chain, self._plan.states.domains[i])

    @cached_property
    def injected(self) -> list[Expr]:
        """½ tr(Gᵀ ∇²H G), plus the power of the `correction`; or what one kick brings."""
        if self.is_sampled:
            each = zip(self._curvatures, self._plan.efforts, self._seen(self.bend), strict=True)
            return [0.5 * curvature + dot(effort, bend) for curvature, effort, bend in each]
        return list(vector(self._half_trace) + vector(self.corrected))

    @cached_property
    def _curvatures(self) -> list[Expr]:
        """vᵀ ∇²H v, for the kick v."""
        each = zip(self._plan.parts, self._hessians, self._seen(self.kick), strict=True)
        return [
            part.curvature(v)
            if isinstance(part, Pairs)
            else dot(v, H @ v)
            if isinstance(part, LargePart)
            else total(h * (v[i] * v[j]) for i, j, h in H.terms())
            for part, H, v in each
        ]

    def at_kinks(self, drift: np.ndarray) -> list[tuple[Expr, Expr]]:
        """What a kick adds to `injected` and to the martingale, after a move by `drift`."""
        plan, moves = self._plan, map(self._seen, (drift, self.kick))
        each = zip(plan.groups, *moves, self._curvatures, strict=True)
        found = (
            (ZERO, ZERO) if group.part is plan.pairs else at_kinks(group.traced, *rest)
            for group, *rest in each
        )
        return [(at(a), at(b)) for at, (a, b) in zip(plan.placing, found, strict=True)]

    @property
    def corrected(self) -> list[Expr]:
        """The power of the `correction`."""
        return list(map(dot, self._plan.efforts, self._seen(self.correction)))

    def injected_over(self, dt: Expr) -> np.ndarray:
        if self.is_sampled:
            return np.asarray(vector(self.injected) + dt * vector(self.corrected))
        return np.asarray(dt * vector(self.injected))

    @cached_property
    def bend(self) -> np.ndarray:
        """The move that brings a kick back onto curved constraints."""
        return self._none

    def moved(self, dt: Expr, milstein: np.ndarray | None) -> np.ndarray:
        """The kick v, and in the marked states Milstein's term: ½ (v · ∇) v less its mean."""
        plan, v = self._plan, self.kick
        if milstein is None or self.is_additive or not milstein.any():
            return v
        bend = 0.5 * vector(directional(v, dict(zip(plan.x, v, strict=True))))
        return np.where(milstein, v + (bend - dt * self.conversion), v)

    def martingale(self, dt: Expr, milstein: np.ndarray | None = None) -> list[Expr]:
        """∇Hᵀ G ΔW, plus the zero-mean terms of order dt, which include Milstein's if it is used.

        Noise that moves along the contours of H has no martingale. What a scheme then makes of
        those terms is its own error, and is left to the residual.
        """
        if self.is_sampled:
            return list(map(dot, self._plan.efforts, self._seen(self.moved(dt, milstein))))
        moves, found = map(self._seen, (self.kick, self.moved(dt, milstein))), []
        for curvature, mean, effort, v, moved in zip(
            self._curvatures, self._half_trace, self._plan.efforts, *moves, strict=True
        ):
            second = 0.5 * curvature - dt * mean
            amount = dot(effort, moved) + second
            powers = [power for power in effort * v if power is not ZERO]
            is_many = len(powers) > 1 or any(p.domain and p.domain.whole for p in powers)
            if is_many and not self.is_additive:
                gross, net = summed(apply("abs", p) for p in powers), apply("abs", summed(powers))
                amount = where(apply("positive", 1e-12 * gross - net), 0, amount)
            found.append(amount)
        return found


def _port_routes(plan: Blocks, coupling: Coupling) -> tuple[Any, Routes]:
    """The matrix from the noise in y to the noise in u, and the same between slots."""
    noisy = np.zeros(plan.ports.size)
    for i, _ in plan.F.entries:
        noisy[plan.ports.positions[i]] = 1
    for at in plan.ports.positions[plan.span_of_pairs(plan.ports)]:
        noisy[at] = plan.pairs is not None and plan.pairs.is_noisy
    spread = scipy.sparse.csr_array((1, 1))
    if noisy.any():
        spread = coupling.through_constant @ scipy.sparse.diags_array(noisy)
        spread.eliminate_zeros()
    routes = Routes(spread, plan.ports, plan.ports)
    varying = {j for _, j in coupling.varying.entries}
    for slot in sorted(varying.union(*plan.law_inputs)):
        for weights, _ in routes.into[slot]:
            reached = plan.ports.positions[slot][weights.rows[:1]]
            raise refusal(plan.holders(reached), slot not in varying)
    return spread, routes


def refusal(parts: str, has_law: bool) -> ModelError:
    if has_law:
        return ModelError(
            f"Port noise reaches the law of {parts}, and white noise has no finite value to put "
            "into a law. Give that junction a capacitance or a mass, however small."
        )
    return ModelError(
        f"Port noise reaches {parts}, whose feedthrough S depends on its state, or on a parameter "
        "that varies. Make that S constant, or put a part with a state between them."
    )
