"""Means and variances over paths."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..encoding import encodable

_FEWEST_PATHS = 30
_MOST_SKEWNESS = 0.1  # of the mean; half of Cochran's limit, since samples understate skewness


@dataclass(frozen=True, eq=False, repr=False)
class Moments:
    """The `mean` of a quantity over some `paths`, and its unbiased `variance`."""

    paths: int
    mean: np.ndarray
    _squares: np.ndarray  # of the deviations, summed
    _cubes: np.ndarray

    @property
    def variance(self) -> np.ndarray:
        return self._squares / (self.paths - 1)

    @property
    def standard_error(self) -> np.ndarray:
        """Of the mean."""
        return np.sqrt(self.variance / self.paths)

    @property
    def reliable(self) -> np.ndarray:
        """Whether two standard errors cover the true mean about 95% of the time.

        It is false for fewer than 30 paths, where a few paths carry the mean, and where all paths
        agree, since they may all have missed a rare event.
        """
        with np.errstate(over="ignore"):
            is_even = np.abs(self._cubes) < _MOST_SKEWNESS * self._squares**1.5
        return is_even & (self.paths >= _FEWEST_PATHS)

    def __repr__(self) -> str:
        if np.ndim(self.mean):
            return f"<Moments of shape {self.mean.shape}, over {self.paths:,} paths>"
        remark = " (too few paths to trust the error)" if self._squares > 0 else ""
        text = encodable(f"{self.mean:.6g} ± {self.standard_error:.2g}")
        return text if self.reliable else text + remark


def moments_of(values: np.ndarray) -> Moments:
    mean = values.mean(axis=0)
    deviations = values - mean
    squares = np.einsum("i...,i...->...", deviations, deviations)
    cubes = np.einsum("i...,i...,i...->...", deviations, deviations, deviations)
    return Moments(len(values), mean, squares, cubes)


def merged(a: Moments, b: Moments) -> Moments:
    """By the update of Chan, Golub and LeVeque, which does not cancel."""
    paths, gap = a.paths + b.paths, b.mean - a.mean
    squares = a._squares + b._squares + gap**2 * (a.paths * b.paths / paths)
    with np.errstate(over="ignore", invalid="ignore"):
        shift = gap**2 * (a.paths * b.paths * (a.paths - b.paths) / paths)
        shift += 3 * (a.paths * b._squares - b.paths * a._squares)
        cubes = a._cubes + b._cubes + gap * shift / paths
    return Moments(paths, a.mean + gap * (b.paths / paths), squares, cubes)


def packed(moments: Mapping[str, Moments]) -> dict[str, np.ndarray]:
    arrays = {name: np.stack([m.mean, m._squares, m._cubes]) for name, m in moments.items()}
    return arrays | {"paths": np.array(moments["x"].paths)} if moments else {}


def unpacked(arrays: Mapping[str, np.ndarray]) -> dict[str, Moments]:
    """Older checkpoints hold no cubes, so their errors are not called reliable."""
    return {
        name: Moments(int(arrays["paths"]), a[0], a[1], a[2] if len(a) > 2 else a[1] * np.nan)
        for name, a in arrays.items()
        if name != "paths"
    }


ENERGY_TERMS = ("H", "change", "supplied", "dissipated", "injected", "martingale", "residual")
