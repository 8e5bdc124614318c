"""Solving the wiring:  u = K y + external,  y = y₀ + D u + law(u),  and u = 0 at a free port.

What is linear and constant is eliminated now, as long as that leaves the matrices sparse. The rest
is evaluated in some order, and what no order reaches is left as unknowns with their equations.
"""

from __future__ import annotations

import functools
import graphlib
import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from ..errors import AccuracyWarning, ModelError, outside
from ..expressions.evaluate import Evaluator, Values
from ..expressions.exponents import marked, with_marked_jump
from ..expressions.expr import ZERO, Domain, Expr, Substitution, apply, field, total, vector, where
from ..expressions.matrix import Matrix
from ..expressions.slots import Routes, Slots
from ..expressions.sparse_jacobian import from_triplets
from .blocks import Blocks
from .diagonals import evaluated
from .junctions import Reduction, Topology, product
from .loops import LARGEST_LOOP, solved
from .responses import Elastance, jumps_at_zero, marks, slope_at_zero

_LARGEST_BLOCK = 48  # of junctions that are eliminated together
_LEAK = 1e-9
_WIDEST_SPREAD = 2e12  # of conductances that are summed; the least keeps about three digits


class Wired(NamedTuple):
    """The ports' variables, in unknown leaves that must make the residuals zero."""

    u: np.ndarray
    y: np.ndarray
    law: np.ndarray  # its share of y
    unknowns: list[Expr]
    residuals: list[Expr]


class Coupling:
    """The inputs and outputs of all ports, as expressions in the outputs y₀ at u = 0.

    `direct` gives u from y₀ in the same network without its dissipation.
    """

    def __init__(self, blocks: Blocks, values: Values) -> None:
        self._blocks, self._values = blocks, values
        ports, D, wiring = blocks.ports, blocks.D, blocks.wiring
        self.has_laws = any(law is not ZERO for law in blocks.law)
        self.is_schematic = bool(len(wiring.free))
        #: The unknowns of the junctions, and the multipliers of the constraints in `left`.
        self.junctions: list[Expr] = []
        self.multipliers: list[Expr] = []
        self._eliminated, self._explicit = Matrix(D.shape, {}), D
        self._order = None
        if not self.is_schematic:
            self.direct = self._routes = Routes(wiring.K, ports, ports)
            self._order = self._ordered()
        self._is_numeric = self._order is None or bool(blocks.F.entries)
        if self._order is None:
            self._eliminated, self._explicit = self._constant, self.varying
            self._routes = Routes(self.through_constant, ports, ports)
            self._order = self._ordered()
        #: Where there is a loop, the inputs that its parts answer to are unknowns.
        self.guesses: dict[int, Expr] = {}
        if self._order is None:
            answered = sorted({k for inputs in self._answers.values() for k in inputs})
            self.guesses = {k: field("unknown", ports.domains[k]) for k in answered}
            self._order = [k for k in range(len(ports)) if k not in self.guesses]
        if self.is_schematic:
            self._cut_into_routes(self.reduction)

    @cached_property
    def unanswered(self) -> Routes:
        """U, such that yᵀ U y is the power of the reactions that one-way edges leave out."""
        K, ports = self._blocks.wiring.K, self._blocks.ports
        U = scipy.sparse.csr_array(scipy.sparse.triu(K) + scipy.sparse.triu(K.T, 1))
        U.eliminate_zeros()
        return Routes(U, ports, ports)

    def _require_reciprocal_junctions(self, lossless: Any) -> None:
        """A free port is eliminated by way of its column, which must mirror its row."""
        wiring = self._blocks.wiring
        for M in (wiring.K, lossless) if wiring.has_one_way else ():
            excess = abs(M + M.T) - 1e-12 * (abs(M) + abs(M.T))
            at, free = (excess[:, wiring.free] > 0).nonzero()
            if len(at):
                raise ModelError(
                    "A one-way edge ends at a bare junction, or at a part that leaves its voltage "
                    "or velocity to the wiring, near "
                    f"{self._blocks.holders(self._beside([at[0], wiring.free[free[0]]]))}. Give "
                    "both ends a mass or a capacitance, and let the link take velocity or voltage."
                )

    def _beside(self, ports: list[int]) -> np.ndarray:
        """Some ports, with those that are wired to them."""
        return np.union1d(ports, self._blocks.wiring.K[ports].nonzero()[1])

    def premises(self, values: Values) -> list[bytes]:
        """The numbers that `through_constant` is made from, if the equations hold that matrix."""
        entries = list(self._constant.entries.values()) if self._is_numeric else []
        entries += self._elastance.gamma.entries.values() if "_elastance" in vars(self) else ()
        return [np.asarray(value).tobytes() for value in Evaluator(entries)(values)]

    @cached_property
    def _constant(self) -> Matrix:
        D = self._blocks.D
        return Matrix(D.shape, {at: d for at, d in D.entries.items() if d.fixed})

    @cached_property
    def varying(self) -> Matrix:
        """The entries of D that depend on the state, the time or the path."""
        D = self._blocks.D
        return Matrix(D.shape, {at: d for at, d in D.entries.items() if not d.fixed})

    def _numbers(self, matrix: Matrix) -> Any:
        values = Evaluator(matrix.entries.values())(self._values)
        return sparse_of(matrix, values, self._blocks.ports, self._blocks.ports)

    @cached_property
    def through_constant(self) -> Any:
        """M in u = M y₀, counting the constant feedthrough only."""
        if self.is_schematic:
            return self.reduction.inputs[0]
        return self.closed(self._numbers(self._constant))

    def closed(self, D: Any, only_pattern: bool = False) -> Any:
        """M = (I − K D)⁻¹ K, for a numeric D. The outputs of free ports count as given."""
        K, entries = self._blocks.wiring.K, D.tocoo()
        is_fed = np.zeros(K.shape[0], bool)
        is_fed[entries.row[entries.data != 0]] = is_fed[entries.col[entries.data != 0]] = True
        fed = np.flatnonzero(is_fed)
        if not len(fed):
            return K
        if only_pattern and not np.any(np.repeat(is_fed, np.diff(K.indptr)) & is_fed[K.indices]):
            return K + K @ (D @ K)  # with no loop; its round-off is not that of the sum below
        D, into = D[fed][:, fed], K[fed]
        into = solved(into[:, fed], D, into, functools.partial(self._loop_error, fed))
        # The sum holds for every row, but in those of a strong loop its terms cancel.
        rest = scipy.sparse.diags_array(~is_fed * 1.0) @ K
        placed = scipy.sparse.eye_array(K.shape[0], format="csc")[:, fed] @ into
        return scipy.sparse.csr_array(placed + rest + rest[:, fed] @ (D @ into))

    def _loop_error(self, ports: np.ndarray, at: np.ndarray, fault: str) -> ModelError:
        return ModelError(
            f"The feedthrough of {self._blocks.holders(ports[at])} forms an algebraic loop that "
            f"{fault}. Put a part with a state and no feedthrough between them."
        )

    @cached_property
    def _elastance(self) -> Elastance:
        return Elastance.of(self._blocks)

    @cached_property
    def reduction(self) -> Reduction:
        return self.reduced(self._numbers(self._constant), is_whole=False)

    def reduced(self, D: Any, is_whole: bool = True) -> Reduction:
        """Kirchhoff's laws for a numeric D, which `is_whole` if nothing else answers to u."""
        blocks, K = self._blocks, self._blocks.wiring.K
        D = _padded(D, K.shape)
        ports = marks(blocks, Matrix(D.shape, {}) if is_whole else self.varying, not is_whole)
        lossless = self.closed((D - D.T) / 2)
        self._require_reciprocal_junctions(lossless)
        topology = Topology(lossless, (D + D.T) / 2, blocks.wiring.free, ports)
        if len(sources := topology.conflict(ports.is_source)):
            raise ModelError(
                f"The source of {blocks.holders(sources)} is in conflict with the wiring: sources "
                "of voltage or velocity form a loop, or a source of current or force has no way "
                "round but through others. Remove one, or give it a resistance."
            )

        if not is_whole:
            self._warn_of_cancellation(*topology.widest_spread((D + D.T) / 2))

        def elastance() -> tuple[Any, np.ndarray]:
            gamma, is_irregular = self._elastance
            return _padded(self._numbers(gamma), K.shape), is_irregular

        largest = LARGEST_LOOP if is_whole else _LARGEST_BLOCK
        return Reduction(
            self.closed(D), topology, elastance, largest, blocks.ports.size, not is_whole
        )

    def _warn_of_cancellation(self, ratio: float, weak: int, strong: int) -> None:
        if ratio > _WIDEST_SPREAD:
            weaker, stronger = (self._blocks.holders(np.array([port])) for port in (weak, strong))
            warnings.warn(
                f"The feedthrough of {stronger} is {ratio:.0e} times that of {weaker}, which is "
                "lost in round-off at the junctions between them, so the result may be wrong. "
                'Write one of them the other way round, as Resistor(..., input="current") does, '
                "or put a wire in place of a resistance that is too small to matter.",
                AccuracyWarning,
                stacklevel=outside(),
            )

    def _cut_into_routes(self, reduction: Reduction) -> None:
        """Make the unknowns that the reduction leaves, and gathers from its matrices."""
        ports, count = self._blocks.ports, reduction.equations[0].shape[0]
        own, left = (
            [(Domain(name, size), first + np.arange(size)[:, None])] * bool(size)
            for name, first, size in (
                ("junction", 0, count),
                ("loop", count, reduction.left.shape[1]),
            )
        )
        self.junctions, self.multipliers = (
            [field("unknown", d) for d, _ in b] for b in (own, left)
        )
        sources = ports, ports, Slots(own + left)
        self._inputs, self._outputs, self._equations = (
            [Routes(A, targets, each) for A, each in zip(matrices, sources, strict=True)]
            for matrices, targets in (
                (reduction.inputs, ports),
                (reduction.outputs, ports),
                (reduction.equations, Slots(own)),
            )
        )
        M = reduction.inputs[0]
        half = 0.5 * scipy.sparse.eye_array(M.shape[0])
        self.direct = Routes(product(half, M.T, M / 2), ports, ports)
        self._lossy = Routes(product(-half, M.T, M / 2), ports, ports)

    @property
    def _answers(self) -> dict[int, list[int]]:
        """The inputs on which each output depends, in ways that are not eliminated."""
        rows = self._explicit.rows()
        return {j: [*rows.get(j, ()), *own] for j, own in enumerate(self._blocks.law_inputs)}

    def _ordered(self) -> list[int] | None:
        """An order in which each input needs only earlier ones, if there is one."""
        answers = self._answers
        needs = {
            i: [k for _, j in into for k in answers.get(j, ())]
            for i, into in enumerate(self._routes.into)
        }
        try:
            return list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError:
            return None

    @cached_property
    def jumps(self) -> dict[int, tuple[Expr, Expr]]:
        """By slot, the values on the two sides of each law that jumps at u = 0."""
        return jumps_at_zero(self._blocks, self._values)

    @cached_property
    def cut_ports(self) -> np.ndarray:
        """The ports whose laws alone must carry a given flow, as a diode's after an inductor."""
        ports = self.reduction.topology.cut_ports if self.is_schematic else np.zeros(0, int)
        has_law = np.array([law is not ZERO for law in self._blocks.law], bool)
        return np.asarray(ports[has_law[self._blocks.ports.owners[0][ports]]])

    @cached_property
    def leaks(self) -> dict[int, Expr]:
        """By slot, a slight slope that the laws of `cut_ports` get. Otherwise the current of an
        inductor could not tell the voltage of a diode that it has shut.
        """
        found = {}
        for j in np.unique(self._blocks.ports.owners[0][self.cut_ports]).tolist():
            slope, (below, above) = slope_at_zero(self._blocks, j), self.jumps.get(j, (ZERO, ZERO))
            found[j] = _LEAK * (where(apply("finite", slope), slope, 0) + (above - below))
        return found

    @cached_property
    def _laws(self) -> np.ndarray:
        u = self._blocks.u
        laws = vector(marked(law, u) for law in self._blocks.law)
        for j, sides in self.jumps.items():
            laws[j] = with_marked_jump(laws[j], u[j], *sides)
        for j, slope in self.leaks.items():
            laws[j] += slope * u[j]
        return laws

    def wired(
        self, y0: np.ndarray, external: np.ndarray, at: Substitution, is_impulse: bool = False
    ) -> Wired:
        """The ports' variables, with D and the laws taken at the state that `at` puts in.

        To an impulse, a law answers with u itself.
        """
        blocks, w = self._blocks, [*self.junctions, *self.multipliers]
        free, rows = y0 + self._eliminated @ external, self._explicit.map(at).rows()
        u = vector(self.guesses.get(slot, ZERO) for slot in range(len(y0)))

        @functools.cache
        def law(j: int) -> Expr:
            if blocks.law[j] is ZERO or is_impulse:
                return ZERO if blocks.law[j] is ZERO else u[j]
            given = {blocks.u[k]: u[k] for k in (j, *blocks.law_inputs[j])}
            return Substitution(given)(at(self._laws[j]))

        def output(j: int) -> Any:
            return free[j] + total(d * u[k] for k, d in rows.get(j, {}).items()) + law(j)

        def entry(slot: int, routes: list[Routes]) -> Expr:
            y = {j: output(j) for _, j in routes[0].into[slot]}
            terms = [r.entry(slot, v) for r, v in zip(routes, (y, external, w), strict=False)]
            return total(terms) if self.is_schematic else terms[0] + external[slot]

        inputs = self._inputs if self.is_schematic else [self._routes]
        for slot in self._order or ():
            u[slot] = entry(slot, inputs)
        laws = vector(map(law, range(len(u))))
        y = y0 + blocks.D.map(at) @ u + laws
        residuals = [guess - entry(slot, inputs) for slot, guess in self.guesses.items()]
        if self.is_schematic:
            y += vector(entry(slot, self._outputs) for slot in range(len(u)))
            residuals += [entry(0, self._equations) for _ in self.junctions]
        return Wired(u, y, laws, [*self.guesses.values(), *self.junctions], residuals)

    def lossy_input(
        self, lossless: np.ndarray, rest: np.ndarray, external: np.ndarray, at: Substitution
    ) -> np.ndarray | None:
        """u − `direct` @ lossless for y₀ = lossless + rest, if that needs no subtraction."""
        if self.has_laws or self.guesses or (self.is_schematic and self.varying.entries):
            return None
        if self.is_schematic:
            return np.asarray(self._lossy @ lossless + self.wired(rest, external, at).u)
        fed = self._blocks.D.map(at) @ (self.direct @ lossless)
        return self.wired(rest + fed, external, at).u


def _padded(A: Any, shape: tuple[int, int]) -> Any:
    A = scipy.sparse.coo_array(A)
    return scipy.sparse.csr_array((A.data, A.coords), shape=shape)


def sparse_of(matrix: Matrix, values: Sequence[Any], rows: Slots, columns: Slots) -> Any:
    """A matrix over slots as a SciPy matrix, given the values of its `values`."""
    rest = iter(values)
    triplets = [
        (rows.positions[i], columns.positions[j], np.broadcast_to(value, rows.domains[i].count))
        for (i, j), value in zip(matrix.entries, rest, strict=False)
    ]
    for i, j, chain in matrix.links:
        own = evaluated(chain, rest, rows.domains[i].count).tocoo()
        triplets.append((rows.positions[i][own.row], columns.positions[j][own.col], own.data))
    return from_triplets(triplets, (rows.size, columns.size))
