"""Kirchhoff's laws as sparse matrices: what follows from them at assembly, and what is left.

A free port, such as a bare junction, has u = 0 and whatever y that takes. Each combination of the
free outputs is of one of four kinds, by the first sort of port that it acts on:

- constant feedthrough. It follows from a linear equation, as the voltage in a divider does;
- a law, or feedthrough that varies. It follows from a nonlinear equation;
- storage. It is the multiplier of a constraint, as the current in a loop of capacitors is;
- none, as the potential of a floating circuit. It is taken as zero.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .loops import block_inverse
from .null_vectors import null_vectors

_MOST_FILL = 2e5  # entries that the elimination of one junction may bring


class Ports(NamedTuple):
    """For each entry of u: how its part answers, besides by constant feedthrough."""

    is_nonlinear: np.ndarray
    stores: np.ndarray
    is_source: np.ndarray


class Topology:
    """The combinations that constant feedthrough does not determine, as columns over the ports."""

    def __init__(self, lossless: Any, S: Any, free: np.ndarray, ports: Ports) -> None:
        """u = lossless @ y in the network without its dissipation S."""
        acts = scipy.sparse.csr_array(lossless[:, free])
        basis, pivots = null_vectors(scipy.sparse.vstack([acts[free], product(S, acts)]))
        basis, kinds = picking(free, lossless.shape[0]).T @ basis, []
        #: The free ports that constant feedthrough determines, given the rest.
        self.resistive = np.delete(free, pivots)
        for marked in (ports.is_nonlinear, ports.stores):
            within, own = null_vectors(product(lossless, basis)[np.flatnonzero(marked)])
            kinds.append(basis[:, np.delete(np.arange(basis.shape[1]), own)])
            basis = product(basis, within)
        self.nonlinear, self.constraining, self.idle = *kinds, basis
        self.lossless, self.free = lossless, free
        #: The nonlinear ports that alone determine some free output.
        acted_on = abs(product(lossless, self.nonlinear)).sum(axis=1) > 0
        self.cut_ports = np.flatnonzero(acted_on & ports.is_nonlinear)
        #: The free ports at which an input would break a constraint, or have nowhere to go.
        self.barred = np.flatnonzero(abs(self.constraining).sum(axis=1) + abs(basis).sum(axis=1))

    def widest_spread(self, S: Any) -> tuple[float, int, int]:
        """Among ports whose S is summed at junctions that they share: a ratio, and its ports."""
        from scipy.sparse.csgraph import connected_components

        ports = np.flatnonzero((sizes := S.diagonal()) > 0)
        acts = scipy.sparse.csr_array(self.lossless[ports][:, self.resistive] != 0)
        if not acts.nnz:
            return 1.0, 0, 0
        meets = scipy.sparse.block_array([[None, acts], [acts.T, None]])
        block = connected_components(meets, directed=False)[1][: len(ports)]
        order = np.lexsort((sizes[ports], block))
        firsts = np.flatnonzero(np.diff(block[order], prepend=-1))
        weak, strong = ports[order[firsts]], ports[order[np.roll(firsts, -1) - 1]]
        k = np.argmax(ratios := sizes[strong] / sizes[weak])
        return float(ratios[k]), int(weak[k]), int(strong[k])

    def conflict(self, is_source: np.ndarray) -> np.ndarray:
        """The ports of some sources that prescribe each other's outputs, if there are any."""
        acts = scipy.sparse.coo_array(product(self.lossless, self.idle))
        rows, columns = (at[is_source[acts.row]] for at in acts.coords)
        return np.asarray(rows[columns == columns[0]] if len(rows) else rows)


class Reduction:
    """With y what the parts give apart from constant feedthrough, and w the unknowns that are left,

        u = inputs (y, external, w),    the free ports' y = outputs (...),    0 = equations (...).

    Each of these is three matrices, over the parts' ports alone.

    The last of the unknowns, with no row in `equations`, are multipliers that keep `left`ᵀ y = 0.
    The constraints `kept`ᵀ y = 0 are kept by the matrices themselves.
    """

    def __init__(
        self,
        M: Any,
        topology: Topology,
        elastance: Callable[[], tuple[Any, np.ndarray]],
        largest: int,
        width: int,
        spares_hubs: bool,
    ) -> None:
        """u = M y with the free outputs among y. `elastance` gives Γ in dy/dt = Γ u, and marks the
        ports for which that is not the whole truth. No block above `largest` is inverted, nor, if
        it `spares_hubs`, one with a junction that would couple hundreds of ports with each other.
        """
        n, resistive, free = M.shape[0], topology.resistive, topology.free
        self.topology = topology
        eye, onto_free = scipy.sparse.eye_array(n), picking(free, n)
        X = scipy.sparse.block_array([[M, eye], [onto_free.T @ onto_free, None]], format="csr")
        rest, cuts = resistive, topology.nonlinear
        for invert in (partial(block_inverse, largest=largest), _pinned_inverse) * 2:
            if len(rest):
                inverse, done = invert(X[rest][:, rest])
                values = product(inverse, X[rest])
                fill = np.diff(X[:, rest].tocsc().indptr) * np.diff(values.indptr).astype(float)
                if fill.max() > _MOST_FILL and invert is not _pinned_inverse and spares_hubs:
                    inverse, done = block_inverse(X[rest][:, rest], largest, fill > _MOST_FILL)
                    values = product(inverse, X[rest])
                X, rest = product(X[:, rest], values, X), rest[~done]
        cut_rows = scipy.sparse.hstack([-product(topology.lossless, cuts).T, cuts.T])
        equations = scipy.sparse.vstack([X[rest], cut_rows], format="csr")
        given = scipy.sparse.diags_array(np.isin(np.arange(2 * n), free, invert=True) * 1.0)
        X = given @ X

        loops = topology.constraining
        b = scipy.sparse.csc_array(product(topology.lossless, loops))
        moves, done = scipy.sparse.vstack([b, loops], format="csc"), np.zeros(b.shape[1], bool)
        if b.shape[1]:
            gamma, is_irregular = elastance()
            rates = scipy.sparse.csr_array(b.T @ gamma)
            inverse, done = block_inverse(rates @ b, largest, abs(b).T @ is_irregular > 0)
            shares = scipy.sparse.hstack([inverse @ rates, scipy.sparse.csr_array(rates.shape)])
            X = product(moves, product(shares, X), X)
            # Off the constraints, y counts as its projection. So the network stays passive there.
            wide = scipy.sparse.vstack([b, scipy.sparse.csr_array(b.shape)])
            X, equations = (product(product(A, shares.T), wide.T, A) for A in (X, equations))
        self.kept, self.left = b[:width][:, done], b[:width][:, ~done]

        directions = scipy.sparse.hstack([picking(rest, n).T, cuts], format="csr")

        def split(A: Any, last: Any) -> list[Any]:
            unknown = scipy.sparse.hstack([product(A[:, :n], directions), last], format="csr")
            A = product(A, given)
            return [A[:, :width], A[:, n : n + width], unknown]

        moves = scipy.sparse.csr_array(moves[:, ~done])
        self.inputs, self.outputs = (split(X[k : k + width], moves[k : k + width]) for k in (0, n))
        self.equations = split(
            equations, scipy.sparse.csr_array((equations.shape[0], moves.shape[1]))
        )


def _pinned_inverse(A: Any) -> tuple[Any, np.ndarray]:
    """As `block_inverse`, within the pairs in which one equation gives the other's unknown.

    So a capacitor to the ground gives its junction's voltage, in a block of any size.
    """
    rows, columns, n = scipy.sparse.csr_array(A), scipy.sparse.csc_array(A), A.shape[0]
    i = np.flatnonzero((np.diff(rows.indptr) == 1) & (np.diff(columns.indptr) == 1))
    j = rows.indices[rows.indptr[i]]
    is_pair = (j == columns.indices[columns.indptr[i]]) & ~np.isin(j, i)
    j, first = np.unique(j[is_pair], return_index=True)
    i = i[is_pair][first]
    given, taken = (
        scipy.sparse.csr_array((1 / each.data[each.indptr[i]], at), shape=(n, n))
        for each, at in ((rows, (j, i)), (columns, (i, j)))
    )
    return given + taken - taken @ rows @ given, np.isin(np.arange(n), [i, j])


def picking(rows: np.ndarray, size: int) -> Any:
    at = np.arange(len(rows)), rows
    return scipy.sparse.csr_array((np.ones(len(rows)), at), shape=(len(rows), size))


def product(A: Any, B: Any, start: Any = None) -> Any:
    """A B, or start − A B, with exact zeros where the terms cancel."""
    found, sizes = A @ B, abs(A) @ abs(B)
    if start is not None:
        found, sizes = start - found, sizes + abs(start)
    found = scipy.sparse.csr_array(found.multiply(abs(found) > 4e-15 * sizes))
    found.eliminate_zeros()
    return found
