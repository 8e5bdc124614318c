"""The search for the maximum: SciPy's SLSQP, in rounds.

Each round works in variables in which the information matrix is the identity, so units do not
matter and its first step is one of Fisher's scoring. Far from the optimum that matrix changes
quickly, so rounds are short and stay within a box. A trial point that is no valid model is never
filtered: the search finds where the valid ones end, and takes that as a bound.
"""

from __future__ import annotations

import contextlib
import warnings

import numpy as np

from ..errors import ModelError
from .likelihood import Slope
from .objective import Objective

MOST_ROUNDS = 150
_MOST_DETOURS = 25
#: Twice the gain in log-likelihood that is still expected: at the end, and far from it.
_DONE, _FAR = 1e-8, 30.0
_RIDGE = 1e-9
#: The cost of any step that fails badly. At this height SLSQP about halves the step.
_WORST = 0.25


class _NewBound(Exception):
    pass


class Search:
    """`lower` and `upper` are the user's bounds, narrowed by the edges of the valid models."""

    def __init__(self, objective: Objective) -> None:
        self.objective, self.u = objective, objective.start
        self.lower, self.upper = objective.lower.copy(), objective.upper.copy()
        #: How often it met an edge that is no bound, since it depends on several variables.
        self.detours = 0

    @property
    def slope(self) -> Slope:
        return self.objective.slope(self.u)

    @property
    def matters(self) -> np.ndarray:
        """Whether a variable has any effect beyond round-off."""
        sizes = np.maximum(self.objective.sizes, np.abs(self.u))
        return np.sqrt(self.slope.information.diagonal()) * sizes > 1e-9

    @property
    def held(self) -> np.ndarray:
        """Whether a variable is on a bound, and would go beyond."""
        g = self.slope.gradient
        return self.matters & (
            ((self.u <= self.lower) & (g <= 0)) | ((self.u >= self.upper) & (g >= 0))
        )

    @property
    def decrement(self) -> float:
        """The squared distance to the optimum, in standard errors."""
        moving = self.matters & ~self.held
        return float(np.sum((self.slope.gradient @ self._whitening(moving)) ** 2))

    def _whitening(self, moving: np.ndarray) -> np.ndarray:
        information = self.slope.information[np.ix_(moving, moving)]
        scale = np.sqrt(information.diagonal())
        strengths, directions = np.linalg.eigh(information / scale / scale[:, None])
        found = np.zeros((len(moving), len(scale)))
        found[moving] = directions / scale[:, None] / np.sqrt(np.abs(strengths) + _RIDGE)
        return found

    def run(self) -> None:
        reach = 1.0
        for _ in range(MOST_ROUNDS):
            self._release()
            if (decrement := self.decrement) < _DONE:
                return
            before = self.u
            with contextlib.suppress(_NewBound):
                self._round(reach, 1 if decrement > _FAR else 12)
                reach = reach / 30 if self.u is before else min(1.0, 3 * reach)
            if (
                self.detours > _MOST_DETOURS
                or reach < 1e-6
                or (self.u is before and decrement < 1e-5 and reach < 1)
            ):
                return

    def _round(self, reach: float, iterations: int) -> None:
        from scipy.optimize import minimize

        objective, centre, first, moving = self.objective, self.u, self.slope, self.matters
        T = self._whitening(moving)
        with np.errstate(divide="ignore"):
            errors = 3 / np.sqrt(first.information.diagonal())
        factor, size = np.where(objective.squared, 100.0, 10.0), np.abs(centre)
        outward = reach * np.where(centre == 0, np.inf, np.maximum((factor - 1) * size, errors))
        inward = reach * np.where(centre == 0, np.inf, np.maximum((1 - 1 / factor) * size, errors))
        low = np.maximum(self.lower, centre - np.where(centre > 0, inward, outward))
        high = np.minimum(self.upper, centre + np.where(centre > 0, outward, inward))
        unit = max(
            1.0, float(np.linalg.norm(first.gradient @ T))
        )  # of z, so that steps are of size 1
        rows = np.vstack([T, -T]) * unit
        room = np.append(centre - low, high - centre)
        kept = np.isfinite(room) & np.tile(moving, 2)
        norms = np.linalg.norm(rows[kept], axis=1)
        rows, room = rows[kept] / norms[:, None], room[kept] / norms

        def cost(z: np.ndarray) -> tuple[float, np.ndarray]:
            u = centre + unit * T @ z
            for edge in (low, high) if z.any() else ():  # SLSQP reaches one only to round-off
                nearness = 1e-7 * np.minimum(errors, np.abs(centre - edge) + 1e-3 * errors)
                u = np.where(moving & (np.abs(u - edge) < nearness), edge, u)
            u = u.clip(low, high)
            if z.any() and not objective.is_valid(u):
                self._narrow(centre, u)
                return _WORST, 0 * z
            try:
                found = objective.slope(u)
            except ModelError:
                return _WORST, 0 * z
            if found.value > self.slope.value:
                self.u = u
            loss = (objective.slope(centre).value - found.value) / unit**2
            return min(loss, _WORST), -found.gradient @ T / unit

        within = {"type": "ineq", "fun": lambda z: room + rows @ z, "jac": lambda z: rows}
        with warnings.catch_warnings(action="ignore"):
            minimize(
                cost,
                np.zeros(T.shape[1]),
                jac=True,
                method="SLSQP",
                constraints=[within] * bool(len(room)),
                options={"maxiter": iterations, "ftol": _DONE / 10 / unit**2},
            )

    def _narrow(self, good: np.ndarray, bad: np.ndarray) -> None:
        """Find a variable that alone leads out of the valid models, and where it does."""
        for k in np.flatnonzero(good != bad).tolist():

            def is_valid(value: float, k: int = k) -> bool:
                return self.objective.is_valid(_with(good, k, value))

            inside, outside = good[k], bad[k]
            if is_valid(outside):
                continue
            tiny = 1e-20 * outside
            if inside * outside <= 0 and is_valid(0.0) and not is_valid(tiny):
                inside = 0.0
            else:
                for _ in range(40):
                    middle = (inside + outside) / 2
                    inside, outside = (middle, outside) if is_valid(middle) else (inside, middle)
            (self.lower if bad[k] < good[k] else self.upper)[k] = inside
            self.u = self.u if self.lower[k] <= self.u[k] <= self.upper[k] else good
            raise _NewBound
        self.detours += 1

    def _release(self) -> None:
        """Drop a bound that was an edge only for other values of the other variables."""
        objective = self.objective
        for own, given, side in (self.lower, objective.lower, -1), (self.upper, objective.upper, 1):
            for k in np.flatnonzero((own != given) & (self.u == own)).tolist():
                beyond = own[k] + side * 1e-6 * (abs(own[k]) or objective.sizes[k])
                if objective.is_valid(_with(self.u, k, beyond)):
                    own[k] = given[k]
                    self.detours += 1

    def edge_moves(self, k: int, errors: np.ndarray) -> bool:
        """Whether variable k is held by an edge that other variables could push away."""
        objective, u = self.objective, self.u
        if u[k] in (0, objective.lower[k], objective.upper[k]):
            return False
        beyond = _with(u, k, u[k] + np.sign(self.slope.gradient[k]) * 1e-6 * abs(u[k]))
        others = (j for j in np.flatnonzero(errors).tolist() if j != k)
        moves = ((j, u[j] + side * errors[j]) for j in others for side in (-1, 1))
        return any(objective.is_valid(_with(beyond, j, value)) for j, value in moves)


def _with(u: np.ndarray, k: int, value: float) -> np.ndarray:
    return np.where(np.arange(len(u)) == k, value, u)
