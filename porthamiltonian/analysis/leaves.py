"""The surfaces to which J − R confines the motion, such as the sphere of a spin."""

from __future__ import annotations

import numpy as np

from ..expressions.matrix import Matrix
from ..expressions.round_off import magnitudes
from .dynamics import Dynamics
from .scaling import equilibration

_MOST_STEPS = 12  # of a slide; a move that needs more is too long


class Leaves:
    """A move along the columns of J − R keeps every Casimir function, without knowing one."""

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics, own = dynamics, dynamics.plan.J - dynamics.plan.R
        sizes = magnitudes(list(own.entries.values()))  # a large part's links count as they are
        self._sizes = Matrix(own.shape, dict(zip(own.entries, sizes, strict=True)))

    def _structure(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(
            self._dynamics.snapshot.assembled(x, only_pattern=True).structure.toarray()
        )

    def normals(self, x: np.ndarray) -> np.ndarray:
        """Rows across the leaf through x."""
        plan, M = self._dynamics.plan, self._structure(x)
        own = self._dynamics.snapshot.sparse(self._sizes, plan.states, plan.states, x)
        sizes = np.fmax(own.toarray(), np.abs(M))
        if not (M.size and np.isfinite(sizes + M).all()):
            return M[:0]
        r, c = equilibration(sizes)
        U, strengths, _ = np.linalg.svd(r * M * c)
        U[np.abs(U) < 1e-14] = 0
        return (r * U[:, strengths < 1e-12]).T

    def constraints(self, x: np.ndarray) -> int:
        """How many directions are barred; none if inputs or noise give the drift a way out."""
        N, (f, sizes) = self.normals(x), self._dynamics.drift(x)
        return len(N) * bool(np.all(np.abs(N @ f) <= 1e-6 * np.abs(N) @ sizes))

    def slide(self, x: np.ndarray, move: np.ndarray, units: np.ndarray) -> np.ndarray | None:
        """Where a move that starts along the leaf ends, if it bends with the leaf."""
        from scipy.integrate import DOP853

        M = self._structure(x) / units / units[:, None]
        effort = np.linalg.lstsq(M, move / units, rcond=1e-10)[0] / units
        allowed = 1e-13 * units * np.abs(move / units).max() + 1e-15 * np.abs(x)
        path = DOP853(
            lambda _, z: self._structure(x + z) @ effort,
            0,
            0 * x,
            1,
            rtol=1e-12,
            atol=allowed,
            first_step=1,
        )
        for _ in range(_MOST_STEPS):
            if path.status == "running":
                path.step()
        return x + path.y if path.status == "finished" else None
