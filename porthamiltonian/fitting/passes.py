"""One recording, ready to be filtered with any values of the unknowns."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..errors import ModelError
from .data import Recording
from .equations import Equations
from .grid import grid_for
from .kernel import Linearizer
from .records import FLAT, MOST_SUBSTEPS, NO_VARIANCE, NOT_FINITE, TOO_STIFF, Filter
from .routines import run_filter
from .starts import Start

_MOST_ITERATIONS = 50
_FAULTS = {
    NOT_FINITE: "the model or the filter is not finite there. Check the model's values and the "
    "units of the data.",
    NO_VARIANCE: "the model predicts a measurement with no uncertainty at all. Give the model "
    "some noise, or a measurement_noise above zero.",
    TOO_STIFF: f"it needs more than {MOST_SUBSTEPS:,} substeps since the sample before, so the "
    "model is too stiff or too fast for this sampling. Check its values and the unit of time.",
}


class Pass:
    """After `run`, the arrays hold that run's results, with a row for each time of the `grid`."""

    def __init__(
        self, recording: Recording, equations: Equations, kernel: Linearizer, start: Start
    ) -> None:
        self.recording, self.equations, self.kernel, self._start = (
            recording,
            equations,
            kernel,
            start,
        )
        if start.is_stationary and not equations.is_linear:
            raise ModelError(
                "The stationary law is known only for a linear model with additive noise. Use "
                'start="flat", or start=(mean, covariance).'
            )
        #: The samples before this one are all missing, and a flat start is made after them.
        self.first = int(np.isfinite(recording.measured).any(axis=1).argmax()) * start.is_flat
        self.grid = grid = grid_for(recording.t[self.first :], equations.knots, equations.table)
        n, series = len(equations.z), recording.measured.shape[1]
        times, orders, width = grid.polynomials.shape
        self.measured = np.full((times, series), np.nan)
        self.measured[grid.samples] = recording.measured[self.first :]
        self.spent, self.kinds = np.zeros(times, np.int64), np.zeros(n, np.int64)
        self.means, self.sizes = np.zeros((times, 2, n)), np.zeros((n, n))
        shapes = {
            "motion": kernel.shapes["move"],
            "sight": kernel.shapes["look"],
            "noise": (series,),
            "mean": (n,),
            "covariance": (n, n),
            "columns": (n, n),
            "step": (1 if equations.is_linear else 9, 2 * n + 1, n),
            "response": (2, orders, n, 1 + width),
            "squares": (4, n, n),
            "vectors": (5, n),
            "gains": (series, n + 1),
            "innovations": (times, series),
            "variances": (times, series),
        }
        self._arrays = {name: np.zeros(shape, complex) for name, shape in shapes.items()}
        self.innovations, self.variances = self._arrays["innovations"], self._arrays["variances"]
        self._filter = Filter(
            n=n,
            channels=equations.channels,
            width=width,
            series=series,
            times=times,
            orders=orders,
            durations=grid.durations,
            polynomials=np.ascontiguousarray(grid.polynomials),
            signals=grid.signals,
            measured=self.measured,
            kinds=self.kinds,
            sizes=self.sizes,
            spent=self.spent,
            means=self.means,
            **kernel.settings(),
            **{name: array.view(float) for name, array in self._arrays.items()},
        )

    def run(self, theta: np.ndarray, noise: np.ndarray) -> None:
        """`noise` holds the variances of the measurements. Both may carry a derivative."""
        from scipy.linalg import matrix_balance

        arrays, start, record, n = self._arrays, self._start, self._filter, len(self.kinds)
        self.kernel.take(theta)
        motion = self.kernel("move", np.zeros(n), self.grid.signals[0])
        if self.equations.is_linear:
            if not np.isfinite(motion).all():
                raise self._failure(0, NOT_FINITE)
            record.rate = np.abs(matrix_balance(motion[:, :n].real, False)[0]).sum(axis=1).max()
        arrays["mean"][:], arrays["covariance"][:] = start.law(motion, self.equations.channels)
        if start.is_flat and self.equations.is_sight_curved:
            arrays["mean"][:] = self._matching_first_sample(start.mean)
        arrays["columns"][:] = self.sizes[:] = np.diag(start.flat)
        arrays["noise"][:], self.kinds[:] = noise, FLAT * start.flat
        self.variances[:] = self.spent[:] = record.substep = record.has_settled = 0
        if fault := run_filter(self.equations.is_linear)(record.address):
            raise self._failure(record.reached, fault)

    def _matching_first_sample(self, guess: np.ndarray) -> np.ndarray:
        """A state near `guess` that gives the first sample, or else `guess`, by Gauss and Newton.

        A flat start may have any mean, but the filter linearizes the measurement there.
        """
        seen, z = np.isfinite(self.measured[0]), guess

        def look(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            sight = self.kernel("look", z, self.grid.signals[0])[seen]
            return self.measured[0, seen] - sight[:, -1], sight[:, :-1].real

        with np.errstate(all="ignore"):
            miss, slopes = look(z)
            for _ in range(_MOST_ITERATIONS):
                if not np.isfinite(slopes.sum() + miss.sum()):
                    break
                step = np.linalg.pinv(slopes) @ miss
                if np.all(np.abs(step.real) <= 1e-7 * (np.abs(z) + np.abs(z - guess))):
                    return np.asarray(z + step)  # whose imaginary part is its derivative
                for share in 0.5 ** np.arange(20):
                    trial = look(z + share * step.real)
                    if np.linalg.norm(trial[0].real) < np.linalg.norm(miss.real):
                        break
                else:
                    break
                z, (miss, slopes) = z + share * step.real, trial
        return guess

    def _failure(self, k: int, fault: int) -> ModelError:
        is_early = k <= self.grid.samples[: 4 * len(self.kinds)][-1] and self._start.is_flat
        hint = " A nonlinear model may need start=(mean, covariance)." * bool(
            is_early and not self.equations.is_linear
        )
        return ModelError(f"The filter stops at t = {self.grid.t[k]:g}: {_FAULTS[fault]}{hint}")

    def history(
        self, theta: np.ndarray, noise: np.ndarray, times: int | None = None
    ) -> tuple[Any, Any]:
        """Run over the first `times`, or all. Returns the `Filter`'s two arrays of history."""
        record, n = self._filter, len(self.kinds)
        record.times, record.keeps_history = times or len(self.means), 1
        record.history = matrices = np.zeros((record.times, 4, n, n))
        record.kind_history = kinds = np.zeros((record.times, n), np.int64)
        try:
            self.run(theta, noise)
        finally:
            record.times, record.keeps_history, record.history = len(self.means), 0, np.zeros(0)
        return matrices, kinds
