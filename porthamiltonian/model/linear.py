"""The ready-made linear model."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse

from ..declarations.port import Port
from ..declarations.states import real_array
from ..errors import ModelError
from ..expressions.tables import as_sparse
from ..parts import hooks
from ..tracing.arrays import matmul
from .pencil import algebraic_part
from .system import StochasticPHS


class LinearPHS(StochasticPHS):
    """dx = [(J − R) Q x + (g − P) u] dt + G dW,    y = (g + P)ᵀ Q x + (S − N) u,    H = ½ xᵀQx.

    Q defaults to the identity, the rest to zero. The state is named "x" and the port "u"; without
    g, P, S and N there is no port. The matrices, dense or sparse, are copied.

    With `E`, the left side is E dx, and H = ½ xᵀEᵀQx. E may be singular, and is never inverted.
    """

    def __init__(
        self,
        J: Any,
        R: Any = None,
        Q: Any = None,
        g: Any = None,
        G: Any = None,
        P: Any = None,
        S: Any = None,
        N: Any = None,
        *,
        E: Any = None,
    ) -> None:
        given = {"J": J, "R": R, "Q": Q, "g": g, "G": G, "P": P, "S": S, "N": N}
        self._matrices = {name: _copy(name, a) for name, a in given.items() if a is not None}
        if J is None:
            raise ModelError("LinearPHS needs J. For a model without one, pass a zero matrix.")
        n = np.shape(self._matrices["J"])[0] if np.ndim(self._matrices["J"]) else 1
        self.states = {"x": n}
        Q = self._matrices.get("Q", scipy.sparse.eye_array(n))
        if (np.shape(Q) or (1, 1)) != (n, n):
            raise ModelError(f"Q has shape {np.shape(Q)}, but J makes it ({n}, {n}).")
        self._Q = Q = as_sparse(Q.reshape(n, n))
        if E is not None:
            self._describe(_copy("E", E), Q)
        elif n and abs(Q - Q.T).max() > 1e-9 * abs(Q).max():
            raise ModelError("Q is not symmetric, so Qx is not ∇H. Pass (Q + Q.T) / 2.")
        StochasticPHS.validate(self)

    def _describe(self, E: Any, Q: Any) -> None:
        n = Q.shape[0]
        if (np.shape(E) or (1, 1)) != (n, n):
            raise ModelError(f"E has shape {np.shape(E)}, but J makes it ({n}, {n}).")
        E = scipy.sparse.csr_array(E.reshape(n, n))
        energy = E.T @ Q
        if abs(energy - energy.T).max() > 1e-9 * abs(energy).max():
            raise ModelError("EᵀQ is not symmetric, so ½ xᵀEᵀQx is not the model's energy.")
        self._Q = scipy.sparse.csr_array((energy + energy.T) / 2)
        for hook in ("J", "R", "G", "ports"):  # it refuses a wrong shape
            hooks.call(self, hook, np.zeros(n))
        own = {
            k: scipy.sparse.csr_array(a.reshape(n, -1))
            for k, a in self._matrices.items()
            if k in "JRgPG"
        }
        drives = {"the noise": own["G"]} if "G" in own else {}
        if own.keys() & {"g", "P"}:
            drives["the input"] = own.get("g", 0) - own.get("P", 0)
        found = algebraic_part(E, (own["J"] - own.get("R", 0)) @ Q, drives)
        vars(self)[hooks.DESCRIPTOR] = {"E": E, "Q": Q, **found}

    def __setattr__(self, name: str, value: Any) -> None:
        if name in ("J", "R", "Q", "g", "G", "P", "S", "N", "E"):
            raise ModelError(f"A LinearPHS keeps its matrices. Build a new one to change {name}.")
        super().__setattr__(name, value)

    def hamiltonian(self, x: Any) -> Any:
        x = np.asanyarray(x)
        return x @ (matmul(self._Q, x) if x.dtype == object else self._Q @ x) / 2

    def J(self, x: Any) -> Any:
        return self._matrices["J"].copy()

    def R(self, x: Any) -> Any:
        if "R" in self._matrices:
            return self._matrices["R"].copy()
        J = self._matrices["J"]
        return scipy.sparse.csr_array(J.shape) if scipy.sparse.issparse(J) else super().R(x)

    def G(self, x: Any) -> Any:
        return self._matrices["G"].copy() if "G" in self._matrices else super().G(x)

    def ports(self, x: Any) -> dict[str, Port]:
        given = {name: self._matrices[name].copy() for name in "gPSN" if name in self._matrices}
        return {"u": Port(**{"g": None, **given})} if given else {}


def _copy(name: str, matrix: Any) -> Any:
    if scipy.sparse.issparse(matrix):
        real_array(matrix.tocoo().data, name)
        return scipy.sparse.csr_array(matrix, dtype=float, copy=True)
    return real_array(matrix, name)
