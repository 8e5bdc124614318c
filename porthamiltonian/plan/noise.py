"""The noise that reaches each state, from its own G and through its ports, and its energy."""

from __future__ import annotations

import itertools
from functools import cached_property

import numpy as np
import scipy.sparse

from ..errors import ModelError
from ..expressions.degree import degree
from ..expressions.derivatives import directional, jacobian
from ..expressions.evaluate import Values
from ..expressions.expr import ZERO, Expr, Weights, dot, gather, total, vector
from ..expressions.matrix import Matrix
from ..expressions.slots import Routes
from .blocks import Blocks
from .coupling import Coupling


class Noise:
    """Expressions in the plan's states and in dW. Lists have one entry for each group."""

    def __init__(self, plan: Blocks, coupling: Coupling, values: Values) -> None:
        self._plan, self._coupling = plan, coupling
        self._routes = self._port_routes()
        #: G dW, for the whole network's G.
        self.kick = plan.G @ plan.dW + plan.B @ (self._routes @ (plan.F @ plan.dW))
        self.is_additive = degree(self.kick, plan.x, values) == 0
        self.stratonovich = np.array(
            [part.form.stratonovich for part in plan.parts for _ in part.x], dtype=bool
        )

    def _port_routes(self) -> Routes:
        plan = self._plan
        noisy = np.zeros(plan.ports.size)
        for i, _ in plan.F.entries:
            noisy[plan.ports.positions[i]] = 1
        if not noisy.any():
            return Routes(scipy.sparse.csr_array((1, 1)), plan.ports, plan.ports)
        spread = self._coupling.through_constant @ scipy.sparse.diags_array(noisy)
        spread.eliminate_zeros()
        routes = Routes(spread, plan.ports, plan.ports)
        varying = {j for _, j in self._coupling.varying.entries}
        for group, span in zip(plan.groups, plan.ports.spans, strict=True):
            if any(routes.into[slot] and slot in varying for slot in range(span.start, span.stop)):
                raise ModelError(
                    f"Port noise reaches {plan.describe(group)}, whose feedthrough S depends on "
                    "its state, or on a parameter that varies. Make that S constant, or put a "
                    "part with a state between them."
                )
        return routes

    @cached_property
    def _port_covariance(self) -> Matrix:
        """The covariance rate of the noise in u, between the channels of each part."""
        plan, terms = self._plan, []
        own = plan.F.product(plan.F.T).entries
        for span in plan.ports.spans:
            reached = [i for i in range(span.start, span.stop) if self._routes.into[i]]
            for i, k in itertools.product(reached, repeat=2):
                pairs = itertools.product(self._routes.into[i], self._routes.into[k])
                both = [
                    (Weights.of(a.matrix * b.matrix, a.target, a.source), own[j, m])
                    for (a, j), (b, m) in pairs
                    if (j, m) in own
                ]
                terms.append((i, k, gather(both)))
        return Matrix.summing((len(plan.ports), len(plan.ports)), terms)

    @cached_property
    def _factors(self) -> list[tuple[Matrix, Matrix]]:
        """Pairs (A, A W), such that the covariance rate of the states is the sum of A W Aᵀ."""
        plan = self._plan
        return [(plan.G, plan.G), (plan.B, plan.B.product(self._port_covariance))]

    @cached_property
    def conversion(self) -> np.ndarray:
        """½ Σₖ (Gₖ · ∇) Gₖ: the Itô drift minus the Stratonovich drift of one process."""
        plan = self._plan
        sums: list[list[Expr]] = [[] for _ in plan.x]
        if not self.is_additive:
            self._refuse_returning_noise()
            index = {x: j for j, x in enumerate(plan.x)}
            for A, weighted in self._factors:
                for (i, k), row in zip(A.entries, jacobian(A.entries.values(), index), strict=True):
                    sums[i] += [
                        d * weighted.entries.get((index[x], k), ZERO) for x, d in row.items()
                    ]
        return vector(0.5 * total(terms) for terms in sums)

    def _refuse_returning_noise(self) -> None:
        plan = self._plan
        for group, span in zip(plan.groups, plan.ports.spans, strict=True):
            routes = [r for into in self._routes.into[span] for r in into]
            returns = any(w.source is w.target and np.any(w.rows == w.columns) for w, _ in routes)
            if returns and not group.part.F.is_constant:
                raise ModelError(
                    f"The port noise of {plan.describe(group)} depends on its state and comes "
                    "back to it through feedthrough, so it has an Itô reading only. Use "
                    'calculus = "ito" and a solver such as "imex", or write that noise into G.'
                )

    @cached_property
    def correction(self) -> np.ndarray:
        """What the model's drift lacks to be the Itô drift."""
        none = vector([ZERO] * len(self.kick))
        return (
            np.where(self.stratonovich, self.conversion, none) if self.stratonovich.any() else none
        )

    @cached_property
    def _hessians(self) -> list[Matrix]:
        """∇²H among the states that get noise, indexed by slot."""
        plan, found = self._plan, []
        for part, span in zip(plan.parts, plan.states.spans, strict=True):
            local = part.hessian([i for i, v in enumerate(self.kick[span]) if v is not ZERO])
            found.append(Matrix.summing(plan.J.shape, local.terms(span.start, span.start)))
        return found

    @cached_property
    def _half_trace(self) -> list[Expr]:
        rows = [(A.rows(), weighted.rows()) for A, weighted in self._factors]

        def covariance(i: int, j: int) -> Expr:
            return total(
                value * right[j][k]
                for left, right in rows
                for k, value in left.get(i, {}).items()
                if k in right.get(j, ())
            )

        return [0.5 * total(h * covariance(i, j) for i, j, h in H.terms()) for H in self._hessians]

    @cached_property
    def injected(self) -> list[Expr]:
        """½ tr(Gᵀ ∇²H G), plus the power of the Stratonovich correction."""
        plan = self._plan
        return [
            trace + dot(plan.effort[span], self.correction[span])
            for trace, span in zip(self._half_trace, plan.states.spans, strict=True)
        ]

    def martingale(self, dt: Expr, milstein: np.ndarray | None = None) -> list[Expr]:
        """∇Hᵀ G ΔW, plus the zero-mean terms of order dt.

        `milstein` marks the states to which the solver adds Milstein's term, ½ (v · ∇) v for the
        kick v, less its mean. That term has energy too.
        """
        plan, v = self._plan, self.kick
        moved = v
        if milstein is not None and not self.is_additive:
            bend = 0.5 * vector(directional(v, dict(zip(plan.x, v, strict=True))))
            moved = np.where(milstein, v + (bend - dt * self.conversion), v)
        return [
            dot(plan.effort[span], moved[span])
            + (0.5 * total(h * (v[i] * v[j]) for i, j, h in H.terms()) - dt * trace)
            for H, trace, span in zip(
                self._hessians, self._half_trace, plan.states.spans, strict=True
            )
        ]
