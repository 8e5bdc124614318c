"""A plan with the values of its parameters, and its quantities as NumPy arrays."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse

from ..declarations.port import Port
from ..declarations.states import one_state, state_array
from ..errors import ModelError
from ..expressions.degree import degree
from ..expressions.evaluate import Evaluator, Values
from ..expressions.expr import ZERO, Domain, Expr, field, vector
from ..expressions.limits import Limits
from ..expressions.matrix import Matrix
from ..expressions.pairs import refusal
from ..expressions.round_off import magnitudes
from ..expressions.slots import Routes, Slots
from ..expressions.solution import like
from ..expressions.sparse_jacobian import SparseJacobian
from ..kernels.matmul import matmul
from .assembled import Assembled, tidy
from .coupling import sparse_of
from .flow import Flow, Point
from .plan import Plan

_MOST_DENSE = 2**28


class Snapshot:
    """A system as it was at one moment: later changes to the user's objects do not reach it.

    `key` is equal for two snapshots only if their traces and their values are; it leaves out the
    signals in `feeds`.

    In `values`, a parameter that varies has its value at the start of the first path, so every
    method here answers for that. For other values use `at`.
    """

    def __init__(self, plan: Plan, values: Values, key: Hashable) -> None:
        self.plan, self.values, self.key = plan, values, key
        #: The number of paths that have their own parameters, and these as (paths, 1 or members).
        self.paths: int | None = None
        self.per_path: dict[Expr, np.ndarray] = {}
        #: A name for messages, positions in `plan.tuned_slots` as (parts, size), and their signal.
        self.feeds: list[tuple[str, np.ndarray, Any]] = []
        #: The starting states at which it has passed validation.
        self.validated: set[bytes] = set()
        #: What the layers above derive from it.
        self.derived: dict[Hashable, Any] = {}

    def at(self, tuned: np.ndarray | None = None, paths: Any = None) -> Snapshot:
        """The snapshot at other values of the parameters that vary.

        `tuned` is laid out as `plan.tuned_slots`, and `paths` indexes the arrays of `per_path`.
        Both may have the leading axes of an array of states. For x of shape (samples, states):

            snapshot.at(tuned_at_each_sample, path_of_each_sample).hamiltonian(x)

        and likewise `evaluate`, `gradient` and `drift`.
        """
        plan, values = self.plan, dict(self.values)
        if tuned is not None:
            values |= zip(plan.tuned, plan.tuned_slots.split(tuned), strict=True)
        if paths is not None:
            values |= {leaf: every[paths] for leaf, every in self.per_path.items()}
        return Snapshot(plan, values, None)

    def degree(self, outputs: Iterable[Expr]) -> float:
        """The degree of some expressions, as polynomials in the states."""
        return degree(outputs, self.plan.x, self.values)

    def evaluate(
        self,
        what: Evaluator | Iterable[Expr],
        x: np.ndarray,
        more: Values | None = None,
    ) -> list[Any]:
        """Expressions at x, which is one state or an array of them."""
        evaluator = what if isinstance(what, Evaluator) else Evaluator(what)
        return evaluator(self._leaves(x, more), x.shape[:-1])

    def limits(self, outputs: Iterable[Expr], x: np.ndarray, more: Values | None = None) -> Limits:
        """Expressions as the state tends to x."""
        return Limits(list(outputs), self._leaves(x, more), list(self.plan.x))

    def _leaves(self, x: np.ndarray, more: Values | None) -> Values:
        leaves = dict(zip(self.plan.x, self.plan.states.split(x), strict=True))
        return {**self.values, **leaves, **(more or {})}

    def summed(self, values: Iterable[Any], x: np.ndarray) -> Any:
        """The sum over all parts, of one value for each group."""
        result = np.zeros(x.shape[:-1])
        for value, domain in zip(values, self.plan.domains, strict=True):
            result += np.broadcast_to(value, (*x.shape[:-1], domain.count)).sum(axis=-1)
        return result[()]

    def sparse(self, matrix: Matrix, rows: Slots, columns: Slots, x: np.ndarray) -> Any:
        return sparse_of(matrix, self.evaluate(matrix.values, x), rows, columns)

    def jacobian(
        self,
        outputs: np.ndarray,
        slots: Slots,
        x: np.ndarray,
        more: Values | None = None,
    ) -> Any:
        """The sparse derivative of a vector by the states."""
        pattern = SparseJacobian.of(outputs, slots, self.plan.x, self.plan.states)
        slopes = self.limits((e.value for e in pattern.entries), x, more).settled()
        return pattern.reduced(slopes, matmul)

    @cached_property
    def _energies(self) -> Evaluator:
        return Evaluator(part.H for part in self.plan.parts)

    @cached_property
    def _effort(self) -> Evaluator:
        return Evaluator(self.plan.effort)

    @cached_property
    def _effort_limits(self) -> Evaluator:
        return Evaluator(e.args[1] for e in self.plan.effort if e.op == "limit")

    @cached_property
    def _drift(self) -> Evaluator:
        return Evaluator(Point(self.plan).flow().drift)

    def states(self, x: Any) -> np.ndarray:
        return state_array(x, self.plan.sizes, "x", finite=False)

    def hamiltonian(self, x: Any) -> Any:
        x = self.states(x)
        return self.summed(self.evaluate(self._energies, x), x)

    def gradient(self, x: Any) -> np.ndarray:
        x, join = self.states(x), self.plan.states.join
        effort = join(self.evaluate(self._effort, x), x.shape[:-1])
        for at in map(tuple, np.argwhere(self.is_singular(x) & np.isfinite(effort).all(axis=-1))):
            effort[at] = join(self.limits(self.plan.effort, x[at]).settled(sides=2))
        return effort

    def is_singular(self, x: np.ndarray) -> np.ndarray:
        """For each state, whether a kernel finds no limit of ∇H there, as for 0/0."""
        found = np.zeros(x.shape[:-1], bool)
        for limit in self.evaluate(self._effort_limits, x):
            found |= ~np.isfinite(limit).all(axis=-1)
        return found

    def drift(self, x: Any) -> np.ndarray:
        x, plan = self.states(x), self.plan
        terms = [self.evaluate(self._drift, x)]
        if any(move is not ZERO for move in plan.noise.bend):
            terms += self._by_channel(plan.noise.bend, x)
        return np.sum([plan.states.join(term, x.shape[:-1]) for term in terms], axis=0)

    def integrands(self, x: Any) -> dict[str, np.ndarray]:
        plan, x = self.plan, self.states(x)
        rates = plan.integrals.join(self.evaluate(plan.integrands, x), x.shape[:-1])
        return {section.name: section.of_all(rates, True) for section in plan.wiring.integrals}

    def hessian(self, x: Any) -> np.ndarray:
        x = one_state(x, self.plan.sizes, "x")
        return dense(self.jacobian(self.plan.effort, self.plan.states, x), "The Hessian")

    def diffusion(self, x: Any) -> np.ndarray:
        plan, x = self.plan, one_state(x, self.plan.sizes, "x", finite=False)
        if plan.noise.is_sampled:
            n, both = len(plan.x), [*plan.noise.kick, *magnitudes(list(plan.noise.kick))]
            columns = [map(plan.states.join, (v[:n], v[n:])) for v in self._by_channel(both, x)]
            return np.array([np.where(np.abs(v) < 1e-14 * size, 0, v) for v, size in columns]).T
        if plan.wiring.labels or plan.large:
            return dense(self.noise_matrix(x), "The noise matrix", " Use the sparse system.G(x).")
        G = np.zeros(plan.G.shape)
        for at, value in zip(plan.G.entries, self.evaluate(self._own_noise, x), strict=True):
            G[at] = np.ravel(value)[0]
        return G

    def noise_matrix(self, x: Any) -> Any:
        """G, as a sparse matrix."""
        plan, x = self.plan, one_state(x, self.plan.sizes, "x", finite=False)
        if plan.pairs:
            raise refusal("The noise matrix of the whole network")
        if plan.noise.is_sampled:
            return scipy.sparse.csr_array(self.diffusion(x))
        return self.free_noise(x)

    def free_noise(self, x: np.ndarray) -> Any:
        """G₀ + B M F, with the M of the constant feedthrough, before any constraint answers."""
        plan = self.plan
        found = self.sparse(plan.G, plan.states, plan.channels, x)
        if plan.F:
            spread = plan.coupling.through_constant @ self.sparse(
                plan.F, plan.ports, plan.channels, x
            )
            found = found + self.sparse(plan.B, plan.states, plan.ports, x) @ spread
        return tidy(found)

    def _by_channel(self, outputs: Iterable[Expr], x: np.ndarray) -> Iterator[list[Any]]:
        """The outputs for a unit increment of each noise channel in turn."""
        evaluator, count = Evaluator(outputs), self.plan.wiring.channels
        for k in range(count):
            yield self.evaluate(evaluator, x, {self.plan.increments: np.eye(1, count, k)[0]})

    def injected(self, x: np.ndarray) -> Any:
        """The power of the noise."""
        noise = self.plan.noise
        if not noise.is_sampled:
            return self.summed(self.evaluate(noise.injected, x), x)
        kicks = self._by_channel(noise.injected, x)
        return sum(self.summed(v, x) for v in [*kicks, self.evaluate(noise.corrected, x)])

    @cached_property
    def _own_noise(self) -> Evaluator:
        return Evaluator(self.plan.G.entries.values())

    def between(
        self, x: np.ndarray, at: np.ndarray, flow: Flow | None = None, more: Values | None = None
    ) -> tuple[Any, Any, Any]:
        """The slopes B = ∂ẋ/∂u, C = ∂y/∂∇H and D = ∂y/∂u, for some entries of u and y.

        If they are to be taken around the inputs of a `flow`, there is no C.
        """
        plan, given = self.plan, Slots.row(Domain("inputs", len(at)))
        plan.constraints.require_open(at, "The input of the linearization" if flow else "The port")
        placing = scipy.sparse.eye_array(plan.ports.size, format="csc")[:, at]
        v, e = field("u", given.domains[0]), vector(like(plan.x))
        u = Routes(placing, plan.ports, given) @ [v]
        moved = Point(plan).flow(flow.external + u) if flow else Point(plan, effort=e).flow(u)
        leaves = {**(more or {}), **dict.fromkeys([v, *e], 0.0)}

        def slopes(outputs: np.ndarray, slots: Slots, by: Any, places: Slots) -> Any:
            pattern = SparseJacobian.of(outputs, slots, by, places)
            return pattern.reduced(self.evaluate((k.value for k in pattern.entries), x, leaves))

        B, D = (slopes(*o, [v], given) for o in ((moved.rate, plan.states), (moved.y, plan.ports)))
        return B, None if flow else slopes(moved.y, plan.ports, e, plan.states)[at], D[at]

    def ports(self, x: Any) -> dict[str, Port]:
        """The ports that a network exposes."""
        self.assembled(x)  # it refuses a system that has no such matrices
        found, x = {}, self.states(x)
        for name, positions in self.plan.wiring.exposed.items():
            B, C, D = self.between(x, positions)
            g, P, S, N = map(tidy, ((B + C.T) / 2, (C.T - B) / 2, (D + D.T) / 2, (D.T - D) / 2))
            found[name] = Port(g, S, P=P, N=N)
        return found

    def assembled(self, x: Any, only_pattern: bool = False) -> Assembled:
        x = one_state(x, self.plan.sizes, "x", finite=False)
        return Assembled(self.plan, partial(self.sparse, x=x), only_pattern)


def dense(matrix: Any, what: str, remedy: str = "") -> np.ndarray:
    rows, columns = matrix.shape
    if rows * columns > _MOST_DENSE:
        raise ModelError(f"{what} is {rows:,} × {columns:,}, too large for a dense array.{remedy}")
    return np.asarray(matrix.toarray())
