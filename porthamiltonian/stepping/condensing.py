"""The Jacobian of an implicit phase with dense matrices, without a variable for each product."""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np

from ..expressions.chains import Chain, applied, slopes
from ..expressions.expr import ONE, Expr, ordered
from ..expressions.sparse_jacobian import Entries
from ..kernels.dense import is_dense
from ..plan.diagonals import of_numbers
from ..solvers.phases import Implicit

_SPARSEST = 20  # entries of the condensed matrix, for each number in the dense ones


def condensed(phase: Implicit) -> Implicit:
    """The same phase, if a term of its Jacobian varies between two matrices or at both ends."""
    nodes, unknowns = ordered(phase.residuals), list(phase.unknowns)
    dense = {w for node in nodes for w, _ in node.terms if w.target.whole and is_dense([w])}
    if phase.jacobian.rows**2 > _SPARSEST * sum(len(w.values) for w in dense):
        return phase
    terms = []
    for i, j, chain in slopes(phase.residuals, unknowns):
        if (parts := _apart(chain)) is None:
            return phase
        terms.append((i, j, *parts))
    starts = np.cumsum([0, *(z.domain.count for z in unknowns)])
    jacobian, products = copy.copy(phase.jacobian), {}
    jacobian.added, jacobian.entries = 0, []
    for i, j, numbers, value, is_left in terms:
        if (key := (numbers, unknowns[i].domain)) not in products:
            products[key] = of_numbers(*key).tocoo()
        own = products[key]
        at = (unknowns[i].domain, own.row) if is_left else (unknowns[j].domain, own.col)
        jacobian.entries.append(
            Entries(starts[i] + own.row, starts[j] + own.col, own.data, value, *at)
        )
    return replace(phase, jacobian=jacobian)


def _apart(chain: Chain) -> tuple[Chain, Expr, bool] | None:
    """Its constant factors, the product of the others, and whether that stands on their left."""
    at = [k for k, f in enumerate(chain) if not isinstance(f, Expr)] or [len(chain)]
    loose = {
        k: f for k, f in enumerate(chain) if isinstance(f, Expr) and not (f.domain and f.is_number)
    }
    varying = [k for k, factor in loose.items() if factor.domain]
    is_left = all(k < at[0] for k in varying)
    if not is_left and not all(k > at[-1] for k in varying):
        return None
    numbers = tuple(factor for k, factor in enumerate(chain) if k not in loose)
    return numbers, applied(tuple(loose.values()), ONE), is_left
