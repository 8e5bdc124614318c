"""Standard errors from the curvature at the optimum, and what stands against trusting them."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import numpy as np

from ..errors import ModelError
from .search import Search

#: A direction with less information than this share of its variables' own has none.
_NULL = 1e-10
#: The search has converged if the optimum is nearer than this many standard errors.
_NEAR = 0.05


class Uncertainty:
    """An error is NaN for a parameter on a bound, and infinite if the data do not determine it."""

    def __init__(self, search: Search) -> None:
        self._search, objective = search, search.objective
        self._titles, self._held = objective.titles, search.held
        self._moving = moving = search.matters & ~search.held
        information = search.slope.information[np.ix_(moving, moving)]
        self._scale = scale = np.sqrt(information.diagonal())
        strengths, directions = np.linalg.eigh(information / scale / scale[:, None])
        is_null = strengths < _NULL
        self._confused = np.zeros((len(moving),) * 2, bool)
        self._confused[np.ix_(moving, moving)] = (
            np.abs(directions[:, is_null] @ directions[:, is_null].T) > 1e-7
        )
        T = np.zeros((len(moving), np.count_nonzero(~is_null)))
        T[moving] = directions[:, ~is_null] / scale[:, None] / np.sqrt(strengths[~is_null])

        curvature = self._curvature(T)
        self._is_peak = curvature is not None and bool(np.all(np.linalg.eigvalsh(curvature) > 0))
        inverse = (
            np.linalg.inv(curvature)
            if curvature is not None and self._is_peak
            else np.eye(T.shape[1])
        )
        covariance, pull = T @ inverse @ T.T, search.slope.gradient @ T
        self._distance = float(np.sqrt(pull @ inverse @ pull))
        self._errors = errors = np.sqrt(covariance.diagonal())
        self._is_cornered = any(
            search.edge_moves(k, errors) for k in np.flatnonzero(self._held).tolist()
        )
        self.converged = self._is_peak and self._distance < _NEAR and not self._is_cornered

        known, rates = moving & ~self._confused.diagonal(), objective.rates(search.u)
        self.errors = np.where(known, np.abs(rates) * errors, np.where(self._held, np.nan, np.inf))
        signed = np.where(known, np.sign(rates) * errors, np.nan)
        self.correlations = covariance / signed / signed[:, None]
        #: The number of combinations of the parameters that were estimated.
        self.count = T.shape[1] + int(self._held.sum())

    def _curvature(self, T: np.ndarray) -> np.ndarray | None:
        """Of minus the log-likelihood along the columns of T, by differences of its gradient."""
        search, u, rows = self._search, self._search.u, []
        sizes = np.maximum(np.abs(u[self._moving]), 1 / self._scale)
        for direction in T.T:
            step = 1e-3 * min(1.0, 1 / np.abs(direction[self._moving] / sizes).max())
            for h in step, -step, step / 100, -step / 100:
                there = u + h * direction
                inside = np.all((there >= search.lower) & (there <= search.upper))
                if inside and search.objective.is_valid(there):
                    with contextlib.suppress(ModelError):
                        change = search.objective.slope(there).gradient - search.slope.gradient
                        rows.append(-change @ T / h)
                        break
            else:
                return None
        found = np.reshape(rows, (len(rows), len(rows)))
        return (found + found.T) / 2

    def notes(self, values: np.ndarray) -> Iterator[str]:
        search, titles = self._search, self._titles
        if not self.converged:
            why = f"it stopped about {self._distance:.2g} standard errors from the optimum"
            remedy = "Start from other values, or free fewer parameters."
            if search.detours or self._is_cornered:
                why = "it ran into an edge of the valid models that several parameters set"
                remedy = "Write the model so that each limit is on one parameter, as R = L Lᵀ does."
            elif self._distance < _NEAR:
                why = "it stopped where the likelihood has no peak"
            yield (
                f"The search has not converged: {why}. Neither the values nor their errors can be "
                f"trusted. {remedy}"
            )
        for k in np.flatnonzero(self._held):
            yield (
                f"{titles[k]} is on its bound, {values[k]:.6g}, so it has no standard error. The "
                "other errors take it as fixed there."
            )
        for k in np.flatnonzero(~search.matters):
            yield f"{titles[k]} has no effect on what was measured, so it is not determined."
        for group in dict.fromkeys(
            tuple(np.flatnonzero(row)) for row in self._confused if row.any()
        ):
            yield (
                f"{_listed([titles[k] for k in group])} cannot be told apart: the data determine "
                "only a combination of them. Fix one, or measure something more."
            )
        for i, j in np.argwhere(np.triu(np.abs(self.correlations) > 0.99, 1))[:5]:
            yield (
                f"{titles[i]} and {titles[j]} can hardly be told apart: their correlation is "
                f"{self.correlations[i, j]:.4f}."
            )
        reaches = (search.u - 2 * self._errors < search.lower) | (
            search.u + 2 * self._errors > search.upper
        )
        if near := [titles[k] for k in np.flatnonzero(reaches & np.isfinite(self.errors))]:
            yield f"The error of {_listed(near)} is rough, since a bound is within its reach."


def _listed(names: list[str]) -> str:
    names = names if len(names) <= 8 else [*names[:7], f"{len(names) - 7} more"]
    return " and ".join([", ".join(names[:-1]), names[-1]] if len(names) > 1 else names)
