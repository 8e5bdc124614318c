"""The likelihood as a function of the variables that are searched.

A number that enters only by its square, as the strength of a noise does, has neither slope nor
information at zero, and a second optimum of the other sign. Its square is searched instead.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..errors import ModelError
from .likelihood import Likelihood, Slope

#: Stands in for zero, as a share of a variable's size. The slope of √T is finite there.
_TINY = 1e-30


class Objective:
    def __init__(self, likelihood: Likelihood, bounds: Any) -> None:
        self.likelihood, unknowns = likelihood, likelihood.unknowns
        loose, self._count = len(likelihood.loose), len(unknowns.start)
        lower, upper = unknowns.bounds(bounds)
        self.titles = [title for free in unknowns.free for title in free.titles]
        self.titles += [f"noise on {name}" for name in likelihood.loose]
        for k in np.flatnonzero((unknowns.start < lower) | (unknowns.start > upper)):
            raise ModelError(
                f"The search starts from the model's values, but {self.titles[k]} = "
                f"{unknowns.start[k]:g} is outside its bounds. Change one or the other."
            )
        start = np.append(unknowns.start, _first_noises(likelihood))
        lower, upper = np.append(lower, [0.0] * loose), np.append(upper, [np.inf] * loose)
        self.squared = np.append(_even(likelihood), [True] * loose).astype(bool)
        self._signs = np.where((start < 0) | (upper <= 0), -1.0, 1.0)
        near, far = np.sort(self._signs * [lower, upper], axis=0)
        self.start = np.where(self.squared, start**2, start)
        self.lower = np.where(self.squared, near.clip(0) ** 2, lower)
        self.upper = np.where(self.squared, far**2, upper)
        self.sizes = np.where(self.start != 0, np.abs(self.start), 1.0)
        self._known: dict[bytes, Slope] = {}

    def values(self, u: np.ndarray, exactly: bool = False) -> np.ndarray:
        """The parameters. Unless `exactly`, a zero is replaced by a tiny number."""
        u = (
            u
            if exactly
            else np.where(u == 0, _TINY * self.sizes * np.where(self.upper > 0, 1, -1), u)
        )
        return np.where(self.squared, self._signs * np.sqrt(np.abs(u)), u)

    def rates(self, u: np.ndarray) -> np.ndarray:
        """The derivative of each parameter by its variable."""
        return np.where(self.squared, 0.5 / self.values(u), 1.0)

    def is_valid(self, u: np.ndarray) -> bool:
        return self.likelihood.unknowns.is_valid(self.values(u)[: self._count])

    def slope(self, u: np.ndarray) -> Slope:
        key = u.tobytes() + b"%d" % self.likelihood.spent
        if key not in self._known:
            sizes = np.maximum(self.sizes, np.abs(u))
            found = self.likelihood.slope(self.values(u), self.rates(u), sizes)
            self._known[key := u.tobytes() + b"%d" % self.likelihood.spent] = found
        return self._known[key]


def _even(likelihood: Likelihood) -> list[bool]:
    """For each unknown, whether its sign matters to nothing that the filter sees."""
    rng, start = np.random.default_rng(0), likelihood.unknowns.start
    theta = np.where(start != 0, start, 1.0) * rng.uniform(0.9, 1.1, len(start))
    mean = likelihood.start.mean
    shares = np.logspace(-3, 3, 7)[:, None] * rng.normal(size=(7, len(mean)))
    states = mean + np.where(mean != 0, mean, 1.0) * np.vstack([shares, np.abs(shares)])
    passes = list({id(each.kernel): each for each in likelihood.passes}.values())

    def seen(values: np.ndarray) -> np.ndarray:
        found = []
        for each in passes:
            each.kernel.take(values)
            for k, z in enumerate(states):
                signals = each.grid.signals[k * len(each.grid.t) // len(states)]
                motion = each.kernel("move", z, signals).real
                G = motion[:, len(z) : len(z) + each.equations.channels]
                found += [motion[:, len(z) + G.shape[1] :], motion[:, : len(z)], G @ G.T]
                found.append(each.kernel("look", z, signals).real)
        return np.concatenate([array.ravel() for array in found])

    # A parameter in a branch that no probe reaches changes nothing, whether doubled or negated.
    with np.errstate(all="ignore"):
        first, ones = seen(theta), np.eye(len(theta))
        return [
            np.array_equal(seen(theta * (1 - 2 * one)), first, equal_nan=True)
            and not np.array_equal(seen(theta * (1 + one)), first, equal_nan=True)
            for one in ones
        ]


def _first_noises(likelihood: Likelihood) -> list[float]:
    """Half of what the roughness of each series would allow."""
    found = []
    for name in likelihood.loose:
        columns = [
            column[np.isfinite(column)]
            for each in likelihood.passes
            for column, series in zip(each.measured.T, likelihood.series, strict=True)
            if series.name == name
        ]
        sizes = (np.concatenate([np.diff(column, k) for column in columns]) for k in (2, 0))
        found.append(next((0.2 * float(np.sqrt(np.mean(v**2))) for v in sizes if v.any()), 1.0))
    return found
