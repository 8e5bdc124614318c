"""The steps of a run, and the cuts that divide some of them."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..errors import ModelError

#: Times that differ by less than this share are one time, as 3 × 0.1 and 0.3 are.
_SAME = 5e-14


def positive(name: str, value: Any) -> float:
    if not (isinstance(value, numbers.Real) and 0 < value < math.inf):  # type: ignore[operator]
        raise ModelError(f"{name} must be a positive, finite number, not {value!r:.60}.")
    return float(value)


class Pieces(NamedTuple):
    """The legs that are less than a step: their numbers, their steps, and their two times."""

    legs: np.ndarray
    steps: np.ndarray
    starts: np.ndarray
    ends: np.ndarray
    closes: np.ndarray  # whether the leg ends where its step does


@dataclass(frozen=True, eq=False)
class Timeline:
    """Step k begins at `origin` + (k − `origin_step`) dt, and takes the noise's k-th increments.

    The run has `steps` of them, from the step `first` on. The `cuts` divide these into legs, which
    count from 0. The run ends at `end`, which may cut its last step short. With `coarse`, each
    leg is half of one of that timeline's, whose Brownian path it follows.
    """

    end: float
    dt: float
    steps: int
    first: int = 0
    origin: float = 0.0
    origin_step: int = 0
    cuts: np.ndarray = field(default_factory=lambda: np.zeros(0))
    coarse: Timeline | None = None

    @classmethod
    def dividing(cls, end: float, dt: float, start: float = 0.0, first: int = 0) -> Timeline:
        """If dt does not divide the time, the steps are the fewest equal ones that are shorter."""
        ratio = (end - start) / dt
        if not ratio < 1e14:
            raise ModelError(f"t_end / dt is {ratio:.3g} steps, which no run can take. Raise dt.")
        steps = round(ratio)
        if abs(ratio - steps) > 1e-7 * ratio:
            steps = math.ceil(ratio)
        dt = dt if abs(ratio - steps) <= 1e-14 * end / dt else (end - start) / steps
        return cls(end, dt, steps, first, start, first)

    def until(self, end: float, first: int | None = None) -> Timeline:
        """The same grid of steps, from another of them and up to another time."""
        first = self.first if first is None else first
        last = self.origin_step + math.ceil((end * (1 - _SAME) - self.origin) / self.dt)
        return replace(self, end=end, first=first, steps=max(last - first, 1))

    def in_steps(self, dt: float) -> Timeline:
        """The same time and the same cuts, in other steps."""
        if abs(dt - self.dt) <= 1e-12 * dt:
            return self
        return Timeline.dividing(self.end, dt, self.start, self.first).cut_at(self.cuts)

    def every(self, steps: int) -> np.ndarray:
        """The times at which every so many steps begin, and the end."""
        starts = self.first + np.arange(0, self.steps, min(steps, self.steps))
        return np.append(self.at(starts), self.end)

    def cut_at(self, *times: np.ndarray) -> Timeline:
        return replace(self, cuts=np.concatenate([self.cuts, *times]))

    def halved(self) -> Timeline:
        """With every leg in two halves, on the same Brownian path."""
        if len(self.pieces.legs):
            return replace(self, coarse=self).cut_at(self.times(np.arange(self.legs), 0.5))
        first, origin = 2 * self.first, 2 * self.origin_step
        return Timeline(
            self.end, self.dt / 2, 2 * self.steps, first, self.origin, origin, coarse=self
        )

    def at(self, steps: Any) -> Any:
        """The time at which a step begins, or at a fraction of it."""
        return self.origin + (steps - self.origin_step) * self.dt

    @property
    def start(self) -> float:
        return float(self.at(self.first))

    @property
    def is_whole(self) -> bool:
        """Whether the last step is."""
        return bool(self.at(self.first + self.steps) - self.end <= _SAME * self.end)

    @cached_property
    def pieces(self) -> Pieces:
        cuts = self.cuts[(self.cuts > self.start) & (self.cuts < self.end * (1 - _SAME))]
        if not len(cuts) and self.is_whole:
            return _NO_PIECES
        cuts = np.unique(np.append(cuts, self.end))
        nearest = self.origin_step + np.rint((cuts - self.origin) / self.dt).astype(np.int64)
        gap = cuts - self.at(nearest)
        kept = (np.abs(gap) > _SAME * cuts) & (np.diff(cuts, append=np.inf) > _SAME * cuts)
        cuts, steps = cuts[kept], (nearest - (gap < 0))[kept]
        divided = np.unique(steps)
        order = np.argsort(starts := np.append(self.at(divided), cuts), kind="stable")
        starts, steps = starts[order], np.append(divided, steps)[order]
        closes = np.diff(steps, append=-1) != 0
        ends = np.where(closes, self.at(steps + 1), np.roll(starts, -1))
        legs = steps - self.first + np.cumsum(~closes) - ~closes
        count = len(legs) - (not self.is_whole)
        return Pieces(*(array[:count] for array in (legs, steps, starts, ends, closes)))

    @cached_property
    def legs(self) -> int:
        return self.steps + int(np.sum(~self.pieces.closes)) - (not self.is_whole)

    def legs_at(self, times: np.ndarray) -> np.ndarray:
        """The legs that begin at some times, each of which is a cut or the start of a step."""
        later = times * (1 + 2 * _SAME)
        steps = self.origin_step + np.floor((later - self.origin) / self.dt).astype(np.int64)
        cuts = self.pieces.ends[~self.pieces.closes]
        return np.minimum(steps - self.first + np.searchsorted(cuts, later, "right"), self.legs)

    def steps_of(self, legs: np.ndarray) -> np.ndarray:
        return self.first + legs - np.searchsorted(self.pieces.legs[~self.pieces.closes], legs)

    def times(self, legs: np.ndarray, share: Any = None) -> np.ndarray:
        """When some legs begin, or when a share of each has passed."""
        pieces, part = self.pieces, 0.0 if share is None else share
        times = self.at(self.steps_of(legs) + part)
        if len(pieces.legs):
            k = np.minimum(np.searchsorted(pieces.legs, legs), len(pieces.legs) - 1)
            within = pieces.starts[k] + part * (pieces.ends[k] - pieces.starts[k])
            times = np.where(pieces.legs[k] == legs, within, times)
        return np.where(legs == self.legs, self.end, times) if share is None else times

    def lengths(self, legs: np.ndarray) -> np.ndarray:
        is_piece = np.isin(legs, self.pieces.legs)
        return np.where(is_piece, self.times(legs, 1.0) - self.times(legs, 0.0), self.dt)


_NO_PIECES = Pieces(*(np.zeros(0, kind) for kind in (np.int64, np.int64, float, float, bool)))
