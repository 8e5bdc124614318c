"""To and from pyMOR's `PHLTIModel`, whose input matrix G is our g:

E dx/dt = (J − R) Q x + (G − P) u,    y = (G + P)ᵀ Q x + (S − N) u,    H = ½ xᵀ Qᵀ E x.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse

from ..analysis.linearization import port_positions
from ..analysis.null_space import left_null
from ..analysis.scaling import solve
from ..declarations.states import real_array
from ..errors import ModelError, optional
from ..model.linear import LinearPHS
from ..model.system import StochasticPHS
from ..parts.hooks import DESCRIPTOR
from ..plan.planning import snapshot_of
from .linearity import nonlinearity

_MOST_DENSE = 500  # pyMOR chooses its algorithms by the format
_MOST_INVERTED = 100  # states, if E is sparse


def from_pymor(model: Any, noise: Any = None, mu: Any = None) -> LinearPHS:
    """The same system, with the same states, ports and energy.

    A singular E, or a large sparse one, is kept. Any other is multiplied out.

    `noise` is a matrix F, (states, channels), that adds F dW to E dx. `mu` gives the values of a
    parametric model's parameters.
    """
    if not isinstance(model, optional("pymor.models.iosys", "interop").PHLTIModel):
        raise ModelError(f"from_pymor takes a PHLTIModel, not a {type(model).__name__}.")
    if model.sampling_time:
        raise ModelError("This PHLTIModel is in discrete time. Give one with sampling_time=0.")
    try:
        mu = model.parameters.parse(mu) if model.parametric else None
    except (ValueError, AssertionError):
        raise ModelError(
            f"This model has the parameters {dict(model.parameters)}, and mu is {mu!r:.60}. "
            "Give their values, as mu={name: value}."
        ) from None
    matrices = zip("JRGPSNEQ", model.to_matrices(mu=mu), strict=True)
    given = {name: _sparse(name, matrix) for name, matrix in matrices if matrix is not None}
    n, m = model.order, model.dim_input
    E, Q = (given.get(name, scipy.sparse.eye_array(n, format="csr")) for name in "EQ")
    S, N = (given.get(name, scipy.sparse.csr_array((m, m))) for name in "SN")
    J, R, inverse = given["J"], given["R"], _inverse(E)
    for name, matrix, sign, beside in (
        ("J", J, -1, R),
        ("R", R, 1, J),
        ("S", S, 1, N),
        ("N", N, -1, S),
        ("QᵀE", Q.T @ E, 1, 0 * J),
    ):
        _require_mirrored(name, matrix, sign, beside)
    if noise is not None:
        noise = _sparse("noise", noise)
        if noise.shape[0] != n:
            raise ModelError(f"noise has shape {noise.shape}, but must have shape ({n}, channels).")
    if inverse is None:
        J, R, S, N = (_mirrored(*pair) for pair in ((J, -1), (R, 1), (S, 1), (N, -1)))
        return LinearPHS(J, R, Q, given["G"], noise, given.get("P"), S, N, E=E)
    return LinearPHS(
        J=_mirrored(inverse @ J @ inverse.T, -1),
        R=_mirrored(inverse @ R @ inverse.T, 1),
        Q=_mirrored(Q.T @ E, 1),
        g=inverse @ given["G"],
        G=None if noise is None else inverse @ noise,
        P=inverse @ given["P"] if "P" in given else None,
        S=_mirrored(S, 1),
        N=_mirrored(N, -1),
    )


def to_pymor(system: StochasticPHS) -> Any:
    """A linear system without its noise, as a `PHLTIModel` with E = I, unless it has its own.

    Its inputs are the system's ports in order; on a network that exposes none, its nodes'.
    """
    iosys, snapshot = optional("pymor.models.iosys", "interop"), snapshot_of(system, warn=False)
    plan = snapshot.plan
    system.validate()
    if isinstance(system, LinearPHS) and DESCRIPTOR in vars(system):
        own, square = system._matrices, vars(system)[DESCRIPTOR]
        if "g" in own:
            given = {"R": 0 * square["E"], **own, "G": own["g"], "E": square["E"], "Q": square["Q"]}
            sparse = {k: scipy.sparse.csc_array(given[k]) for k in "JRGPSNEQ" if k in given}
            keeps = "JREQ" if plan.states.size > _MOST_DENSE else ""
            matrices = {k: a if k in keeps else a.toarray() for k, a in sparse.items()}
            return iosys.PHLTIModel.from_matrices(**matrices, name=type(system).__name__)
    if reason := nonlinearity(snapshot):
        raise ModelError(
            f"pyMOR's PHLTIModel is linear, but {reason}. Write a linear model, in states measured "
            "from rest; ph.linearize gives the matrices A, B, C and D of any."
        )
    if plan.wiring.has_one_way:
        raise ModelError(
            "pyMOR's PHLTIModel is passive, but a one-way edge supplies power. ph.linearize gives "
            "the matrices A, B, C and D for an LTIModel."
        )
    zero, ports = np.zeros(plan.states.size), port_positions(plan)
    if not (len(zero) and len(ports)):
        raise ModelError("pyMOR needs a state and a port. Give the system both.")
    whole = snapshot.assembled(zero)
    B, C, D = (matrix.toarray() for matrix in snapshot.between(zero, ports))
    Q = snapshot.jacobian(plan.effort, plan.states, zero)
    J, R, Q = (a.tocsc() if len(zero) > _MOST_DENSE else a.toarray() for a in (whole.J, whole.R, Q))
    return iosys.PHLTIModel.from_matrices(
        J=J,
        R=R,
        G=(C.T + B) / 2,
        P=(C.T - B) / 2,
        S=(D.T + D) / 2,
        N=(D.T - D) / 2,
        Q=Q,
        name=type(system).__name__,
    )


def _sparse(name: str, matrix: Any) -> Any:
    values = real_array(matrix.tocoo().data if scipy.sparse.issparse(matrix) else matrix, name)
    if np.ndim(matrix) != 2:
        raise ModelError(f"{name} has shape {np.shape(matrix)}. Give a matrix, a row a state.")
    return scipy.sparse.csr_array(matrix if values.ndim == 1 else values, dtype=float)


def _inverse(E: Any) -> Any:
    n, diagonal = E.shape[0], E.diagonal()
    if diagonal.all() and E.count_nonzero() == n:
        return scipy.sparse.diags_array(1 / diagonal, format="csr")
    if n > _MOST_INVERTED and 4 * E.count_nonzero() < n * n:
        return None
    E = E.toarray()
    if len(left_null(E, np.abs(E), 1e-14)):
        return None
    return scipy.sparse.csr_array(solve(E, np.eye(n)))


def _mirrored(matrix: Any, sign: int) -> Any:
    return (matrix + sign * matrix.T) / 2


def _require_mirrored(name: str, matrix: Any, sign: int, beside: Any) -> None:
    """pyMOR does not check this, and its projections keep it only to round-off."""
    fault = (matrix - sign * matrix.T).tocoo()
    if fault.nnz:
        sizes = np.sqrt((abs(matrix) + abs(matrix.T) + abs(beside)).sum(axis=1))
        wrong = np.abs(fault.data) > 1e-8 * sizes[fault.row] * sizes[fault.col]
        if wrong.any():
            i, j = fault.row[wrong][0], fault.col[wrong][0]
            raise ModelError(
                f"This model is not port-Hamiltonian: {name} is not {'skew-' * (sign < 0)}"
                f"symmetric, with {matrix[i, j]:.6g} at [{i}, {j}] and {matrix[j, i]:.6g} at "
                f"[{j}, {i}]. Check the order of the arguments that it was built with."
            )
