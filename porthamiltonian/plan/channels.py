"""A set of noise channels, and the drift by which the readings of their noise differ.

With Gₖ the column of the whole network's noise matrix for the channel k,

    ½ div(G Gᵀ)  =  ½ Σₖ (Gₖ · ∇) Gₖ  +  ½ Σₖ Gₖ div Gₖ.

The first sum leads from Itô's reading to Stratonovich's, and the second on to the kinetic one.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import ModelError
from ..expressions.chains import Chain, applied, slopes, transposed
from ..expressions.derivatives import jacobian
from ..expressions.expr import ZERO, Domain, Expr, Weights, gather, on, total, vector
from ..expressions.matrix import Matrix
from ..expressions.slots import Routes
from .blocks import Blocks
from .diagonals import TooDeep, diagonal

#: How an interaction reads one of its states: the weights, from each slot that holds some.
Copy = list[tuple[Weights, int]]


def _between(chain: Chain, at: int, first: Domain) -> Domain:
    """The domain after some factors of a chain that leads into `first`."""
    return next((f.source for f in chain[:at][::-1] if isinstance(f, Weights)), first)


class Channels:
    """G and F are some columns of the plan's. The matrix `spread` takes port noise from y to u."""

    def __init__(self, plan: Blocks, spread: Any, routes: Routes, G: Matrix, F: Matrix) -> None:
        self._plan, self._spread, self._routes, self._G, self._F = plan, spread, routes, G, F

    def only(self, G: Matrix, F: Matrix) -> Channels:
        return Channels(self._plan, self._spread, self._routes, G, F)

    def __matmul__(self, dW: np.ndarray) -> np.ndarray:
        """How far some increments of the channels move the states."""
        plan, in_y = self._plan, self._F @ dW
        if plan.pairs and plan.pairs.is_noisy:
            own = dW[plan.span_of_pairs(plan.channels)]
            in_y[plan.span_of_pairs(plan.ports)] = plan.pairs.noise(own)
        return self._G @ dW + plan.B @ (self._routes @ in_y)

    @cached_property
    def _port_covariance(self) -> Matrix:
        """The covariance rate of the noise in u, between the channels of each part."""
        plan, terms = self._plan, []
        own = self._F.product(self._F.T).entries
        if plan.pairs:
            first = plan.span_of_pairs(plan.ports).start
            own = own | {(i, j): v for i, j, v in plan.pairs.covariance.terms(first, first)}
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
    def factors(self) -> list[tuple[Matrix, Matrix]]:
        """Pairs (A, A W), such that the covariance rate of the states is the sum of A W Aᵀ."""
        B = self._plan.B
        return [(self._G, self._G), (B, B.product(self._port_covariance))]

    def covariance(self, left: Copy, right: Copy) -> Expr:
        """The covariance rate of two states that an interaction reads, in one part or in two."""
        plan, into, terms = self._plan, self._routes.into, []
        own, of_ports = (A.product(A.T).entries for A in (self._G, self._F))
        B = plan.B.rows()

        def shared(v: Any, w: Any, target: Any, source: Any, value: Expr) -> Expr:
            both = v.multiply(w)
            return gather([(Weights.of(both, target, source), value)] * bool(both.count_nonzero()))

        for (v, i), (w, j) in itertools.product(left, right):
            if (i, j) in own:
                terms.append(shared(v.matrix, w.matrix, v.target, v.source, own[i, j]))
            for (p, b), (q, c) in itertools.product(B.get(i, {}).items(), B.get(j, {}).items()):
                rate = total(
                    shared(
                        v.matrix @ a.matrix, w.matrix @ d.matrix, v.target, a.source, of_ports[r, s]
                    )
                    for (a, r), (d, s) in itertools.product(into[p], into[q])
                    if (r, s) in of_ports
                )
                terms.append(gather([(v, b)]) * gather([(w, c)]) * rate)
        return total(terms)

    def _slopes(self, A: Matrix) -> Iterator[tuple[int, int, int, Expr]]:
        """Each nonzero ∂Aᵢₖ/∂xⱼ, after i, k and j."""
        index = {x: j for j, x in enumerate(self._plan.x)}
        entries = {at: a for at, a in A.entries.items() if not self._plan.is_large[at[0]]}
        for (i, k), row in zip(entries, jacobian(entries.values(), index), strict=True):
            yield from ((i, k, index[x], slope) for x, slope in row.items())

    def _large_slopes(self, A: Matrix) -> Iterator[tuple[int, int, int, Chain, Chain, Chain]]:
        """The same in large parts. With Aᵢₖ = left diag(a) right, these are left, ∂a/∂xⱼ, right."""
        for i, k, chain in A.chains():
            for at, a in enumerate(chain if self._plan.is_large[i] else ()):
                if isinstance(a, Expr) and not a.known:
                    domain = _between(chain, at, self._plan.states.domains[i])
                    for _, j, slope in slopes([on(domain, a)], list(self._plan.x)):
                        yield i, k, j, chain[:at], slope, chain[at + 1 :]

    def _diagonal(self, chain: Chain, left: Chain, i: int) -> Expr:
        """That of a chain in the domain on which `left` acts."""
        domain = _between(left, len(left), self._plan.states.domains[i])
        try:
            return on(domain, diagonal(chain, domain))
        except TooDeep:
            raise ModelError(
                "The noise of a large part depends on its states through several of its matrices, "
                'so it has an Itô reading only. Use calculus = "ito" and the method "imex" or '
                '"splitting", with the drift that goes with it.'
            ) from None

    @cached_property
    def conversion(self) -> np.ndarray:
        """½ Σₖ (Gₖ · ∇) Gₖ."""
        self._refuse_returning_noise()
        sums: list[list[Expr]] = [[] for _ in self._plan.x]
        for A, weighted in self.factors:
            for i, k, j, slope in self._slopes(A) if weighted.entries else ():
                sums[i].append(slope * weighted.entries.get((j, k), ZERO))
            for i, k, j, left, chain, right in self._large_slopes(A) if weighted else ():
                for own in (own for *cell, own in weighted.chains() if cell == [j, k]):
                    moves = self._diagonal(chain + own + transposed(right), left, i)
                    sums[i].append(applied(left, moves))
        return vector(0.5 * total(terms) for terms in sums)

    @cached_property
    def expansion(self) -> np.ndarray:
        """½ Σₖ Gₖ div Gₖ. One channel may move several parts, and each adds to its divergence."""
        self._refuse_returning_noise()
        plan, divergences = self._plan, self._divergences(self._G)
        if self._F.entries:
            back = Routes(self._spread.T, plan.ports, plan.ports)
            divergences = divergences + self._F.T @ (back @ self._divergences(plan.B))
        return 0.5 * (self @ divergences)

    def _divergences(self, A: Matrix) -> np.ndarray:
        terms = [(k, 0, slope) for i, k, j, slope in self._slopes(A) if i == j]
        terms += [
            (k, 0, applied(transposed(right), self._diagonal(chain + left, left, i)))
            for i, k, j, left, chain, right in self._large_slopes(A)
            if i == j
        ]
        found = Matrix.summing((A.shape[1], 1), terms).entries
        return vector(found.get((k, 0), ZERO) for k in range(A.shape[1]))

    def _refuse_returning_noise(self) -> None:
        plan = self._plan
        varying = {i for i, _, value in self._F.terms() if not value.known}
        for group, span in zip(plan.groups, plan.ports.spans, strict=True):
            routes = [w for into in self._routes.into[span] for w, j in into if j in varying]
            if any(w.source is w.target and np.any(w.rows == w.columns) for w in routes):
                raise ModelError(
                    f"The port noise of {plan.describe(group)} depends on its state and comes "
                    "back to it through feedthrough, so it has an Itô reading only. Use "
                    'calculus = "ito" and a solver such as "imex", or write that noise into G.'
                )
