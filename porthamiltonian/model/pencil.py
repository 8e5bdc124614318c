"""The algebraic part of  E dx = (A x + B u) dt + G dW."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse

from ..analysis.null_space import left_null
from ..errors import ModelError
from ..expressions.sparse_jacobian import regular_factors
from ..plan.junctions import picking, product

_MOST_DENSE = 3000


def algebraic_part(E: Any, A: Any, drives: dict[str, Any]) -> dict[str, Any]:
    """The matrices "free" and "bonds" of `plan.descriptors`. `drives` has B and G by name."""
    n = E.shape[0]
    (V, free), (W, rows) = null_space(E), null_space(E.T)
    unsolved, own = null_space(product(product(W.T, A), V).T)
    W, rows = product(W, unsolved), rows[own]
    for name, drive in drives.items():
        if product(W.T, drive).nnz:
            raise ModelError(
                f"With this E, {name} enters a constraint on the states, which would then need "
                "its derivative. Give that equation some dissipation."
            )
    found = {"free": V @ picking(free, n), "bonds": picking(rows, n).T @ product(W.T, A)}
    moving, kept = (
        scipy.sparse.diags_array(~np.isin(np.arange(n), at) * 1.0) for at in (free, rows)
    )
    if not regular_factors(kept @ (E @ moving - A @ found["free"]) + found["bonds"] @ moving):
        raise ModelError(
            "With this E the equations do not determine x: E and (J − R) Q share a null vector, or "
            "the index is above 2. Remove the states or the equations that are repeated."
        )
    return found


def null_space(A: Any) -> tuple[Any, np.ndarray]:
    """Of a square matrix: a basis as columns, and for each the entry where it alone is nonzero."""
    A = scipy.sparse.csr_array(A)
    rows, columns = (np.flatnonzero(abs(A).sum(axis=axis)) for axis in (1, 0))
    core, empty = A[rows][:, columns], np.delete(np.arange(A.shape[1]), columns)
    found = picking(empty, A.shape[1]).T
    if len(rows) == len(columns) and (not len(rows) or regular_factors(core)):
        return found, empty
    if len(columns) > _MOST_DENSE:
        raise ModelError(
            f"E is singular by more than its zero rows and columns, and has over {_MOST_DENSE:,} "
            "others. Choose states in which the algebraic equations are zero rows of E."
        )
    basis = left_null(dense := core.toarray().T, np.abs(dense), 1e-14)
    if not len(basis):
        return found, empty
    from scipy.linalg import qr

    own = qr(basis, mode="r", pivoting=True)[1][: len(basis)]
    basis = np.linalg.solve(basis[:, own], basis)
    basis[np.abs(basis) < 1e-14] = 0
    more = picking(columns, A.shape[1]).T @ scipy.sparse.csr_array(basis.T)
    return scipy.sparse.hstack([found, more], format="csr"), np.concatenate([empty, columns[own]])
