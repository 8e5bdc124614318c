"""The surface on which a system's constraints hold."""

from __future__ import annotations

import itertools

import numpy as np

from ..expressions.expr import vector
from ..expressions.slots import Slots
from ..plan.consistency import nearest
from .dynamics import Dynamics
from .expansion import Expansion
from .scaling import equilibration


class Surface:
    def __init__(self, dynamics: Dynamics) -> None:
        self._snapshot, bonds = dynamics.snapshot, dynamics.plan.constraints.every
        ends = np.cumsum([0, *(bond.domain.count for bond in bonds)])
        rows = (np.arange(a, b)[:, None] for a, b in itertools.pairwise(ends))
        slots = Slots(zip((bond.domain for bond in bonds), rows, strict=True))
        self._bonds = Expansion(self._snapshot, vector(bond.zero for bond in bonds), slots)

    def normals(self, x: np.ndarray) -> np.ndarray:
        """Independent rows across the surface at x."""
        if not self._snapshot.plan.constraints.every:
            return np.zeros((0, len(x)))
        N = self._bonds.slopes(x, {}).values
        r, c = equilibration(N)
        from scipy.linalg import qr

        triangle, order = qr((r * N * c).T, mode="r", pivoting=True)
        sizes = np.abs(triangle.diagonal())
        return np.asarray((r * N)[order[: np.sum(sizes > 1e-10 * sizes.max())]])

    def projector(self, x: np.ndarray, units: np.ndarray) -> np.ndarray:
        """Onto the tangents at x."""
        N = self.normals(x)
        found = np.eye(len(x)) - np.linalg.pinv(N * units) @ (N * units)
        return np.asarray(np.where(np.abs(found) < 1e-14, 0, found) * units[:, None] / units)

    def slide(self, x: np.ndarray, move: np.ndarray, units: np.ndarray) -> np.ndarray | None:
        """Where a move that starts along the surface ends on it."""
        end = nearest(self._snapshot, (x + move)[None])[0]
        return end if np.isfinite(end).all() else None
