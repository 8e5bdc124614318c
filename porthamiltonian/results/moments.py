"""Means and variances over paths."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..tables import Table
from .contents import Contents


@dataclass(frozen=True, eq=False, repr=False)
class Moments:
    """The `mean` of a quantity over some `paths`, and its unbiased `variance`."""

    paths: int
    mean: np.ndarray
    _squares: np.ndarray  # of the deviations, summed

    @property
    def variance(self) -> np.ndarray:
        return self._squares / (self.paths - 1)

    @property
    def standard_error(self) -> np.ndarray:
        """Of the mean."""
        return np.sqrt(self.variance / self.paths)

    def __repr__(self) -> str:
        if np.ndim(self.mean):
            return f"<Moments of shape {self.mean.shape}, over {self.paths:,} paths>"
        return f"{self.mean:.6g} ± {self.standard_error:.2g}"


def moments_of(values: np.ndarray) -> Moments:
    mean = values.mean(axis=0)
    deviations = values - mean
    return Moments(len(values), mean, np.einsum("i...,i...->...", deviations, deviations))


def merged(a: Moments, b: Moments) -> Moments:
    """By the update of Chan, Golub and LeVeque, which does not cancel."""
    paths, gap = a.paths + b.paths, b.mean - a.mean
    squares = a._squares + b._squares + gap**2 * (a.paths * b.paths / paths)
    return Moments(paths, a.mean + gap * (b.paths / paths), squares)


def packed(moments: Mapping[str, Moments]) -> dict[str, np.ndarray]:
    arrays = {name: np.stack([m.mean, m._squares]) for name, m in moments.items()}
    return arrays | {"paths": np.array(moments["x"].paths)} if moments else {}


def unpacked(arrays: Mapping[str, np.ndarray]) -> dict[str, Moments]:
    return {k: Moments(int(arrays["paths"]), *pair) for k, pair in arrays.items() if k != "paths"}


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
        return Moments(
            self.paths, *(section.of_all(a, network) for a in (whole.mean, whole._squares))
        )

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
