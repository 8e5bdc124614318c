"""The stationary state of dx = A x dt + Σₖ (Gₖ + Nₖ x) dWₖ, or why there is none."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..errors import ModelError
from .dynamics import Dynamics
from .modes import Modes
from .multiplicative import SecondMoments
from .null_space import product
from .propagation import propagate

FREEZE = "pass freeze_noise=True to linearize, which keeps the noise at its value at x"


class Stationary(NamedTuple):
    """The same motion with every mode made to decay, and without noise in those that did not."""

    A: np.ndarray
    G: np.ndarray
    N: np.ndarray
    modes: Modes
    precision: float

    def covariance(self) -> np.ndarray:
        A, slowest = self.A, self.modes.slowest
        if len(self.N):
            return SecondMoments(A, self.N, self.precision).limit(self.G)
        horizon = (40 + 20 * len(A)) / slowest  # a cascade delays the decay by a time a stage
        return propagate(A, np.zeros(len(A)), self.G, horizon, max(self.modes.rate, slowest))[1]

    def additive_noise(self) -> np.ndarray:
        """A constant G that gives the same covariance and spectrum: G Gᵀ gains Σₖ Nₖ Σ Nₖᵀ."""
        if not len(self.N):
            return self.G
        covariance = self.covariance()
        units = np.sqrt(np.maximum(np.diag(covariance), 0))
        units[units == 0] = 1
        variances, axes = np.linalg.eigh(covariance / units / units[:, None])
        root = units[:, None] * axes * np.sqrt(np.maximum(variances, 0))
        return np.hstack([self.G, *(self.N @ root)])


def stationary(
    A: np.ndarray, G: np.ndarray, N: np.ndarray, modes: Modes, dynamics: Dynamics, project: bool
) -> Stationary:
    cancelled, noise = 100 * dynamics.precision, np.hstack([G, *N])
    if len(A) and (worst := modes.eigenvalues[0]).real > 0:
        raise ModelError(
            f"There is no stationary covariance, since the model is unstable at this state: the "
            f"eigenvalue {worst if worst.imag else worst.real:.6g} has a positive real part. "
            "Linearize at a stable equilibrium, or use moments(t) for a finite time."
        )
    driven = product(modes.left, noise, cancelled).any(axis=1)
    if driven.any() and not project:
        names = [dynamics.combination(w) for w in modes.left[driven][:3]]
        others = f" and {driven.sum() - 3:,} more directions" * int(driven.sum() > 3)
        raise ModelError(
            f"There is no stationary covariance, since noise drives {' and '.join(names)}{others}, "
            "which no linear term pulls back: it diffuses. Pass project=True for the covariance of "
            "the state with that motion taken out, or use moments(t) for a finite time."
        )
    kept = modes.moving
    W, T, V = modes.undamped()
    kicks = product(W, product(kept, noise, cancelled), 100 * cancelled)
    if kicks.any():
        values, shapes = np.linalg.eig(T)
        frequency = abs(values[np.argmax(np.abs(np.linalg.pinv(shapes) @ kicks).sum(axis=1))].imag)
        raise ModelError(
            f"There is no stationary covariance, since noise drives a mode that is undamped, to "
            f"within round-off. It has the angular frequency {frequency:.6g} and involves "
            f"{dynamics.combination(W[np.argmax(kicks.any(axis=1))])}. Add damping, or use "
            "moments(t) for a finite time."
        )
    # The modes that remain get no noise, so making them decay changes nothing.
    kept = kept - V @ (W @ kept)
    decaying = A @ kept - modes.slowest * (np.eye(len(A)) - kept)
    G = product(kept, G, cancelled)
    if N.any():
        # A conserved quantity may set the size of the noise; one that goes on moving may not.
        wandering = driven.any() or len(W) or product(modes.left, A, cancelled).any()
        if wandering and product(kept @ N, np.eye(len(A)) - kept, cancelled).any():
            raise ModelError(
                "There is no stationary covariance, since the size of the noise depends on a mode "
                f"that never settles. Use moments(t) for a finite time, or {FREEZE}."
            )
        return Stationary(decaying, G, kept @ N @ kept, modes, dynamics.precision)
    return Stationary(decaying, G, N[:0], modes, dynamics.precision)
