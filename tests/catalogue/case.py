"""What a case holds, and how a run is compared with its answer."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np


@dataclass
class Case(ABC):
    """A model, a task for `ph.simulate`, and the answer.

    `settings` holds no step and no method. At the step `dt`, the better second-order methods are
    roughly 1% wrong.
    """

    name: str
    build: Callable
    settings: dict
    dt: float

    noisy: ClassVar[bool]

    def error(self, run):
        """The run's relative error, and the standard error of that figure.

        The run may be sampled at any times that end at `t_end`. One that is not finite has an
        infinite error.
        """
        with np.errstate(over="ignore", invalid="ignore"):
            error, uncertainty = self._compare(run)
        if not np.isfinite([error, uncertainty]).all():
            return np.inf, 0.0
        return float(error), float(uncertainty)

    @abstractmethod
    def _compare(self, run): ...


@dataclass
class PathCase(Case):
    """A case without noise. The error is the largest of any state at any sample.

    `path(t)` gives the true states, shaped (states, times). Each is measured against its own range
    over the true path, or against `scale` in a case where nothing moves.
    """

    path: Callable
    scale: float | None = None

    noisy = False

    @cached_property
    def ranges(self):
        # The geometric grid catches a transient that is over before the even grid's first point.
        grid = np.union1d(np.linspace(0, 1, 50_001), np.geomspace(1e-9, 1, 500))
        return np.ptp(self.path(grid * self.settings["t_end"]), axis=1)

    def _compare(self, run):
        difference = run.x - np.transpose(self.path(run.t))
        return np.max(np.abs(difference) / (self.scale or self.ranges)), 0


@dataclass
class Moments:
    """The true mean and variance of a quantity.

    `of` is the name of a state, or a function of the run. Its values are shaped (paths, times), or
    (paths, times, columns) for quantities of one law, which are pooled. `travel` is the range of
    the true mean since the start; it matters only where it exceeds the standard deviation.
    """

    of: str | Callable
    mean: float
    variance: float
    travel: float = 0.0

    def errors(self, run, window, weights):
        """The (error, standard error) of the mean, and then those of the variance."""
        values = run[self.of] if isinstance(self.of, str) else self.of(run)
        deviation = np.atleast_3d(values)[:, window] - self.mean
        means = deviation.mean(axis=2) @ weights
        squares = ((deviation - means.mean()) ** 2).mean(axis=2) @ weights
        return [
            _over_paths(means / max(self.variance**0.5, self.travel)),
            _over_paths(squares / self.variance - 1),
        ]


@dataclass
class Conserved:
    """A function of the run that has one value on every true path, and so no variance."""

    of: Callable
    value: float

    def errors(self, run, window, weights):
        """The (error, standard error) of its mean relative distance from that value."""
        return [_over_paths(np.abs(self.of(run)[:, window] / self.value - 1) @ weights)]


@dataclass
class NoisyCase(Case):
    """A case with noise. The error is the largest among the known means and variances.

    `moments()` lists them. They are stationary from the time `settled` on, and the run is averaged
    over its paths and those times. Without `settled` they hold at `t_end` alone. The uncertainty
    is that of the worst moment, from the scatter between the paths.
    """

    moments: Callable[[], list[Moments | Conserved]]
    settled: float | None = None

    noisy = True

    @cached_property
    def known(self):
        return self.moments()

    def errors(self, run):
        """Rows of (error, standard error), for everything that is known."""
        first = -1 if self.settled is None else np.searchsorted(run.t, self.settled)
        window = slice(first, None)
        weights = _time_weights(run.t[window])
        return np.concatenate([known.errors(run, window, weights) for known in self.known])

    def _compare(self, run):
        errors = self.errors(run)
        return errors[np.argmax(errors[:, 0])]


def _over_paths(errors):
    return abs(errors.mean()), errors.std(ddof=1) / np.sqrt(errors.size)


def _time_weights(t):
    """The trapezoidal weights of a time average, so that crowded samples count for no more."""
    if len(t) == 1:
        return np.ones(1)
    gaps = np.diff(t, prepend=t[0], append=t[-1])
    return (gaps[:-1] + gaps[1:]) / (2 * (t[-1] - t[0]))
