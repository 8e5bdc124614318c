"""The Jacobian of an implicit phase with dense matrices, without a variable for each product."""

from __future__ import annotations

import copy
import functools
from dataclasses import replace
from typing import Any

import numpy as np

from ..expressions.chains import Chain, applied, slopes
from ..expressions.expr import ONE, Domain, Expr, ordered
from ..expressions.sparse_jacobian import Entries
from ..kernels.dense import is_dense
from ..kernels.matmul import matmul
from ..plan.diagonals import of_numbers
from ..solvers.phases import Implicit

_SPARSEST = 20  # entries of the condensed matrix, for each number in the dense ones


def condensed(phase: Implicit) -> Implicit:
    """The phase with its dense matrices multiplied out in the Jacobian.

    It stays as it is if that is sparse, or if a term varies between two matrices or at both ends.
    """
    nodes, unknowns = ordered(phase.residuals), list(phase.unknowns)
    dense = {w for node in nodes for w, _ in node.terms if w.target.whole and is_dense([w])}
    if phase.jacobian.rows**2 > _SPARSEST * sum(len(w.values) for w in dense):
        return phase
    alike: dict[tuple[int, int, tuple[Expr, ...], bool], list[tuple[float, Chain]]] = {}
    for i, j, chain in slopes(phase.residuals, unknowns):
        if (parts := _apart(chain)) is None:
            return phase
        numbers, loose, is_left = parts
        scale, factors = _factors(loose)
        alike.setdefault((i, j, factors, is_left), []).append((scale, numbers))
    starts = np.cumsum([0, *(z.domain.count for z in unknowns)]).tolist()
    jacobian, summed = copy.copy(phase.jacobian), functools.cache(_summed)
    jacobian.added, jacobian.entries = 0, []
    for (i, j, factors, is_left), terms in alike.items():
        own, value = summed(tuple(terms), unknowns[i].domain).tocoo(), applied(factors, ONE)
        at = (unknowns[i].domain, own.row) if is_left else (unknowns[j].domain, own.col)
        jacobian.entries.append(
            Entries(starts[i] + own.row, starts[j] + own.col, own.data, value, *at)
        )
    return replace(phase, jacobian=jacobian)


def _apart(chain: Chain) -> tuple[Chain, list[Expr], bool] | None:
    """Its constant factors, the others, and whether these stand on their left."""
    at = [k for k, f in enumerate(chain) if not isinstance(f, Expr)] or [len(chain)]
    loose = {
        k: f for k, f in enumerate(chain) if isinstance(f, Expr) and not (f.domain and f.is_number)
    }
    varying = [k for k, factor in loose.items() if factor.domain]
    is_left = all(k < at[0] for k in varying)
    if not is_left and not all(k > at[-1] for k in varying):
        return None
    return tuple(f for k, f in enumerate(chain) if k not in loose), list(loose.values()), is_left


def _factors(pending: list[Expr]) -> tuple[float, tuple[Expr, ...]]:
    """A product, as a number and the rest. So the terms of J and of R are seen to be alike."""
    scale, rest = 1.0, []
    while pending:
        node = pending.pop()
        if node.is_number and not node.domain:
            scale *= node.value
        elif node.op == "multiply" and not node.args[0].domain:
            pending += node.args
        else:
            rest.append(node)
    return scale, tuple(rest)


def _summed(terms: tuple[tuple[float, Chain], ...], domain: Domain) -> Any:
    """Σ scale × chain. Chains that end alike share their last product."""
    by_end: dict[Chain, list[tuple[float, Chain]]] = {}
    for scale, chain in terms:
        by_end.setdefault(chain[1:][-1:], []).append((scale, chain[: max(len(chain) - 1, 1)]))
    found = []
    for end, starts in by_end.items():
        if not end:
            found += [scale * of_numbers(chain, domain) for scale, chain in starts]
        else:
            left = _summed(tuple(starts), domain)
            found.append(matmul(left, of_numbers(end, Domain("inner", left.shape[1]))))
    return sum(found[1:], found[0])
