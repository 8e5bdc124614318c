"""Newton's method in NumPy, for many values of the arguments at once."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from .evaluate import Evaluator
from .exponents import lifted, sides_in
from .expr import Expr
from .round_off import magnitudes
from .sparse_jacobian import SparseJacobian, factorized

_EVALUATIONS, _BOLD_EVALUATIONS = 600, 30
_TOLERANCE = 16 * 2.0**-52
_MOST_AT_ONCE = 2**17  # unknowns


class Roots:
    """Maps values of the leaves `given` to those of the `unknowns`, which are NaN if none is found.

    A step is halved until the next one would be shorter, so that an exponential cannot throw it.
    Where a law jumps, whole steps are tried first.
    """

    def __init__(self, unknowns: list[Expr], given: list[Expr], residuals: list[Expr]) -> None:
        self._count = len(unknowns)
        #: A start, and whether whole steps are taken. At zero, u³ has no slope to follow.
        self._attempts = [(0.0, True)] * bool(sides_in(residuals)) + [(0.0, False), (1e-3, False)]
        exponents, residuals, _ = lifted(unknowns, residuals)
        unknowns = unknowns + exponents
        domains: list[Any] = [leaf.domain for leaf in unknowns]
        self._ends = np.cumsum([0, *(domain.count for domain in domains)])
        rows = list(map(np.arange, self._ends[:-1], self._ends[1:]))
        self._pattern = SparseJacobian(
            list(zip(residuals, domains, rows, strict=True)), dict(zip(unknowns, rows, strict=True))
        )
        self._leaves, self._size = [*given, *unknowns], self._pattern.rows + self._pattern.added
        self._residuals = Evaluator([*residuals, *magnitudes(residuals)])
        self._slopes = Evaluator(entry.value for entry in self._pattern.entries)

    def __call__(self, given: list[np.ndarray]) -> list[np.ndarray]:
        """Each array is (*batch, members)."""
        batch, most = given[0].shape[:-1], max(_MOST_AT_ONCE // self._size, 1)
        given = [values.reshape(-1, values.shape[-1]) for values in given]
        found = np.full((len(given[0]), self._ends[-1]), np.nan)
        for attempt in self._attempts:
            open_rows = np.flatnonzero(np.isnan(found[:, 0]))
            for rows in np.split(open_rows, range(most, len(open_rows), most)):
                with np.errstate(all="ignore"):
                    found[rows] = self._search([values[rows] for values in given], *attempt)
        return np.split(found.reshape(*batch, self._ends[-1]), self._ends[1:], axis=-1)[
            : self._count
        ]

    def _values(self, what: Evaluator, given: list[np.ndarray], w: np.ndarray) -> list[Any]:
        values = [*given, *np.split(w, self._ends[1:-1], axis=1)]
        return what(dict(zip(self._leaves, values, strict=True)), (len(w),))

    def _search(self, given: list[np.ndarray], start: float, is_bold: bool) -> np.ndarray:
        w = np.full((len(given[0]), self._ends[-1]), start)
        found, rows = np.full_like(w, np.nan), np.arange(len(w))
        residual, bound = self._measured(given, w)
        error, budget = _error(residual, bound), _BOLD_EVALUATIONS if is_bold else _EVALUATIONS
        going, reach = np.isfinite(error), np.full(len(w), np.inf)
        while going.any() and budget > 0:
            rows, w, residual, bound, error = (a[going] for a in (rows, w, residual, bound, error))
            given = [values[going] for values in given]
            solve = self._solver(given, w)
            step = solve(residual)
            length, earlier, before = np.abs(step).max(axis=1), error, residual
            share = np.fmin(reach[going] / length, 1)[:, None]
            while (budget := budget - 1) >= 0:
                residual, sizes = self._measured(given, w - share * step)
                error = _error(residual, np.fmax(sizes, bound))
                following = solve(residual)
                turns_back = (following * step).sum(axis=1) <= 0
                allowed = (1 + 1e-9 - share[:, 0] / 4 * turns_back) * length
                is_shorter = is_bold | (np.abs(following).max(axis=1) <= allowed)
                fails = ~((error <= 1e-8) | (is_shorter & np.isfinite(error)))
                if not (shortened := fails & (share[:, 0] > 1e-30)).any():
                    break
                share[shortened] /= np.where(np.isfinite(error[shortened, None]), 2, 16)
            is_cut = share[:, 0] < 0.1  # then the next step starts at not much more than this one
            reach = np.where(is_cut, 4 * share[:, 0] * length, np.inf)
            w, bound = w - share * step, sizes
            arrived = (error <= _TOLERANCE) | ((error <= 1e-10) & (error > 0.5 * earlier))
            is_polished = (error <= _TOLERANCE) & (
                earlier < 1e-3
            )  # so that the matrix still serves
            found[rows[arrived]] = (w - following * is_polished[:, None])[arrived]
            fails |= is_cut & (np.abs(share * step) <= 1e-9 * np.abs(w)).all(axis=1)  # at overflow
            going = ~arrived & ~fails & ((residual != before).any(axis=1) | is_cut)
        return found

    def _measured(self, given: list[np.ndarray], w: np.ndarray) -> list[np.ndarray]:
        """The residuals, and the sizes of their terms."""
        pairs = zip(
            self._values(self._residuals, given, w), [*np.diff(self._ends)] * 2, strict=True
        )
        return np.hsplit(np.hstack([np.broadcast_to(v, (len(w), n)) for v, n in pairs]), 2)

    def _solver(self, given: list[np.ndarray], w: np.ndarray) -> Callable[[Any], np.ndarray]:
        """The samples' matrices stand along the diagonal of one."""
        count, size, entries = len(w), self._size, self._pattern.entries
        first = size * np.arange(count)[:, None]
        values = [
            e.weights * np.broadcast_to(value, (count, e.domain.count))[:, e.members]
            for e, value in zip(entries, self._values(self._slopes, given, w), strict=True)
        ]
        data = np.nan_to_num(np.hstack([first[:, :0], *values]), True, 0.0, 0.0, 0.0)
        rows = first + np.concatenate([first[0, :0], *(e.rows for e in entries)])
        columns = first + np.concatenate([first[0, :0], *(e.columns for e in entries)])
        at = rows.ravel(), columns.ravel()
        solve = factorized(scipy.sparse.csr_array((data.ravel(), at), (count * size,) * 2))

        def step(residual: np.ndarray) -> np.ndarray:
            right = np.zeros((count, size))
            right[:, : w.shape[1]] = np.where(np.abs(residual) < 1e150, residual, 1e150)
            return solve(right.reshape(-1, 1)).reshape(count, size)[:, : w.shape[1]]

        return step


def _error(residual: np.ndarray, bound: np.ndarray) -> np.ndarray:
    """The largest residual of each sample, as a share of its bound."""
    shares = np.abs(residual) / np.where(np.isfinite(bound), bound, np.abs(residual))
    return np.asarray(np.where(np.abs(residual) < 1e-290, 0, shares).max(axis=1))
