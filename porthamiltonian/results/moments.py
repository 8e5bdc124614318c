"""Means and variances over paths."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..encoding import encodable
from ..tables import Table
from .contents import Contents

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


class Statistics:
    """What `Run` has for each path, as `Moments` over all of them.

    These are `stats.x`, `stats["p"]` for a state, an integral or an observable, `stats.energy.H`
    and the other terms, and `stats.stop_time`, which is NaN unless every path stopped.
    """

    def __init__(
        self, t: np.ndarray, like: Contents, moments: dict[str, Moments], observables: list[str]
    ) -> None:
        self._like, self._moments = like, moments
        self._observed = {name: moments[f"observable.{k}"] for k, name in enumerate(observables)}
        self.t, self.x, self.stop_time = t, moments["x"], moments["stop_time"]
        self.energy = SimpleNamespace(**{term: moments[f"energy.{term}"] for term in ENERGY_TERMS})
        self.paths, self.seed = self.x.paths, like.settings.seed

    def __getitem__(self, name: str) -> Moments:
        if name in self._observed:
            return self._observed[name]
        section, array = self._like.section(name, self._observed)
        whole, network = self._moments[array], bool(self._like.labels)
        sums = whole.mean, whole._squares, whole._cubes
        return Moments(self.paths, *(section.of_all(a, network) for a in sums))

    def labels(self, name: str) -> list[Any]:
        """The node or link of each column of a state or an integral, as for a `Run`."""
        return self._like.labels.of_columns(self._like.section(name)[0])

    def __iter__(self) -> Iterator[str]:
        return iter([*self._like.sections(), *self._observed])

    def __repr__(self) -> str:
        shapes = ", ".join(f"{name} {np.shape(self[name].mean)}" for name in list(self)[:12])
        rows = [
            ["paths", f"{self.paths:,}, seed = {self.seed}"],
            ["samples", f"{len(self.t):,}, t = 0 to {self.t[-1]:g}"],
            ["arrays", shapes],
        ]
        return repr(Table.of(["Statistics of", self._like.model], rows))
