"""The extension point: a scheme in ordinary Python."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np

from ..errors import ModelError
from ..expressions.expr import vector
from .phases import Explicit, Phase
from .problem import Problem, Scheme, over


class SDE(Protocol):
    """dx = drift(x, t) dt + diffusion(x) dW, in the calculus of the solver that is given it."""

    #: The number of noise channels.
    channels: int
    #: Whether the diffusion is the same at every state.
    is_additive: bool

    def drift(self, x: np.ndarray, t: float) -> np.ndarray:
        """The drift, with the inputs."""

    def noise(self, x: np.ndarray, dW: np.ndarray) -> np.ndarray:
        """diffusion(x) @ dW, without forming the matrix."""

    def diffusion(self, x: np.ndarray) -> np.ndarray:
        """The noise matrix, (states, channels)."""

    def gradient(self, x: np.ndarray) -> np.ndarray:
        """∇H."""


class Solver:
    """Subclass this and write `step`. Seeds, saving, inputs and the energy balance come with it."""

    #: The reading of G dW that the scheme converges to: "ito" or "stratonovich". The drift that
    #: `step` sees is converted to it, so any model can be solved.
    calculus = "ito"

    #: Whether an Itô step contains Milstein's term, whose energy belongs to the martingale.
    #: A Stratonovich step always does.
    milstein = False

    def step(self, sde: SDE, x: np.ndarray, t: float, dt: float, dW: np.ndarray) -> Any:
        """The state at t + dt, from the state x at t and the Brownian increments dW."""
        raise NotImplementedError

    def _for(self, additive: bool, channels: int) -> Solver:
        """The solver to use for a kind of noise."""
        return self

    def _advance(
        self, sde: SDE, x: np.ndarray, times: np.ndarray, dt: float, dW: np.ndarray, seed: list[int]
    ) -> np.ndarray:
        """The states after the steps that start at `times`, or after the first few of them."""
        states = np.full((len(times), len(x)), np.nan)
        for k, t in enumerate(times.tolist()):
            try:
                result = self.step(sde, x.copy(), t, dt, dW[k].copy())
                if np.shape(result) != x.shape:
                    raise ModelError(
                        f"{type(self).__name__}.step returned {result!r:.40}, "
                        f"but must return the new state, of shape {x.shape}."
                    )
                states[k] = result
            except Exception:
                if k:  # the path may stop before it gets here; if not, this step comes again
                    return states[:k]
                raise
            x = states[k]
            if not np.isfinite(x).all():
                break
        return states

    def __repr__(self) -> str:
        arguments = (
            f"{k}={v!r}" for k, v in vars(self).items() if isinstance(v, str | float | int)
        )
        return f"{type(self).__name__}({', '.join(arguments)})"


def replaying(solver: Solver) -> Scheme:
    """The scheme that reads each new state from the timetable, and only sums the energy."""
    milstein = solver.milstein or solver.calculus == "stratonovich"

    def step(problem: Problem) -> list[Phase]:
        plan, dt, timetable = problem.plan, problem.dt, problem.timetable
        energy = over(dt, problem.flow())
        marks, drifts = (np.ones(len(plan.x), bool), 0.5) if milstein else (None, 1.0)
        energy |= problem.noise_terms(marks, drifts)
        first = timetable.reserve("states", plan.states.size)
        places = zip(plan.states.positions, plan.states.domains, strict=True)
        end = vector(timetable.columns(at, domain, first) for at, domain in places)
        return [Explicit(problem.update(end, energy, dt * plan.integrands))]

    return Scheme(repr(solver), step, order=1, premises=lambda snapshot, dt: milstein)
