"""The generic backend. sdeint is under the GPL, version 3, and is imported nowhere else."""

from __future__ import annotations

import numpy as np

from ..errors import ModelError, unknown
from .levy_areas import levy_areas, normals_for
from .solver import SDE, Solver

_ALGORITHMS = ("itoEuler", "stratHeun", "itoSRI2", "stratSRS2")
_MOST_FOR_AREAS = 64  # channels; the areas of one step are channels² numbers


class SdeintBackend(Solver):
    """One of sdeint's algorithms: "itoEuler", "stratHeun", "itoSRI2" or "stratSRS2".

    The default has strong order 1 where that is affordable: Heun's scheme for additive noise or
    one channel, and SRI2, with Lévy areas, for up to 16 channels. Beyond that it is Heun's again.
    """

    def __init__(self, algorithm: str | None = None) -> None:
        if algorithm is not None and algorithm not in _ALGORITHMS:
            raise unknown("sdeint algorithm", algorithm, _ALGORITHMS)
        self.algorithm = algorithm
        self.calculus = "stratonovich" if str(algorithm).startswith("strat") else "ito"
        self.milstein = algorithm != "itoEuler"

    def _for(self, additive: bool, channels: int) -> Solver:
        if self.algorithm is None:
            return SdeintBackend("itoSRI2" if not additive and 1 < channels <= 16 else "stratHeun")
        if self.algorithm.endswith("2") and channels > _MOST_FOR_AREAS:
            raise ModelError(
                f"{self.algorithm} needs the {channels:,} × {channels:,} Lévy areas of every step, "
                f'and takes {_MOST_FOR_AREAS} noise channels at most. Use "stratHeun".'
            )
        return self

    def _advance(
        self, sde: SDE, x: np.ndarray, times: np.ndarray, dt: float, dW: np.ndarray, seed: list[int]
    ) -> np.ndarray:
        import sdeint

        assert self.algorithm is not None
        silent = np.zeros((len(x), 1))  # sdeint needs at least one channel
        dW = dW if sde.channels else np.zeros((len(times), 1))
        options = {"dW": dW}
        if self.algorithm.endswith("2"):
            ito = self.calculus == "ito"
            repeated = (dW[:, :, None] * dW[:, None] - ito * dt * np.eye(dW.shape[1])) / 2
            if sde.channels > 1 and not sde.is_additive:
                run, path, first = seed
                for k, t in enumerate(times):
                    normals = normals_for(run, path, first + k, t, sde.channels)
                    repeated[k] += levy_areas(dW[k], dt, normals)
            options["I" if ito else "J"] = repeated
        # Time counts from the chunk's start, since sdeint takes its step from the times.
        start = times[0]
        states = getattr(sdeint, self.algorithm)(
            lambda y, t: sde.drift(y, start + t),
            lambda y, t: sde.diffusion(y) if sde.channels else silent,
            x,
            dt * np.arange(len(times) + 1),
            **options,
        )
        return np.asarray(states[1:])

    def __repr__(self) -> str:
        return f"SdeintBackend({self.algorithm!r})"
