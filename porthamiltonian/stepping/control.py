"""The rule by which steps are judged and shortened during a run."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from math import prod
from typing import Any

import numpy as np

#: With noise: a step beside its two halves, which are kept. The rows are as in `Control`.
_HALVES = np.array([1, 2]), np.array([[1.0, 0], [0, 1]]), np.array([[0.0, 0], [1, -1]])
_TRIALS = 6


@dataclass(frozen=True, eq=False)
class Steering:
    """A step may make an error of `tolerance` times a state's range, times its share of `span`.

    Without a span, each step may make the whole of it. The range of a state or an integral is at
    least its entry in `scales`, and at least `kind_share` of the largest that this state has had
    so far in any like part. With `extrapolates`, the scheme is of second order and has no noise.
    Otherwise each step is compared with its two halves, after it has been cut into `parts`.
    """

    tolerance: float
    span: float | None
    scales: np.ndarray
    kind_share: float
    extrapolates: bool
    parts: int = 1

    def tableau(self) -> dict[str, Any]:
        pieces, weights, errors = _extrapolation() if self.extrapolates else _HALVES
        orders = pieces + (self.span is None) if self.extrapolates else np.array([2, 2])
        return {
            "trials": len(pieces),
            "least_trials": 3 if self.extrapolates else 2,
            "first_share": 2.0**-10 if self.extrapolates else 1.0,
            "pieces": pieces * self.parts,
            "weights": weights,
            "errors": errors,
            "orders": orders,
        }


@cache
def _extrapolation() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Richardson's: from a step in 1, 2, ... k parts, the value for parts of no length.

    That has order k + 1. Its difference from the value without the first trial is the error.
    """

    def limit(parts: range) -> list[float]:
        weights = {
            n: Fraction(n ** len(parts), prod(n - m for m in parts if m != n)) for n in parts
        }
        return [
            float(weights.get(n, 0) / (sum(weights.values()) or 1)) for n in range(1, _TRIALS + 1)
        ]

    weights, lower = (
        np.array([limit(range(first, k + 1)) for k in range(1, _TRIALS + 1)]) for first in (1, 2)
    )
    return np.arange(1, _TRIALS + 1), weights, weights - lower
