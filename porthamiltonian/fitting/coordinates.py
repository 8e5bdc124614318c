"""The vector that is filtered: the states that are not tied, and the integrals that matter."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..declarations.states import real_array
from ..errors import ModelError, Named, unknown
from ..plan.wiring import Wiring
from .data import Measurables, Measured

MOST_STATES = 200
_FAR = 2.0**30  # a tie is probed far out, where its constant term costs its slopes no digits


def require_few(count: int) -> None:
    if count > MOST_STATES:
        raise ModelError(
            f"The filter keeps a dense covariance, so it takes {MOST_STATES} states at most, "
            f"measured integrals included; this model has {count:,}. Fit a part of the system."
        )


class Coordinates:
    """All states and then all integrals are  spread @ z + offset,  where z is filtered."""

    def __init__(
        self, wiring: Wiring, names: Measurables, series: list[Measured], ties: Any
    ) -> None:
        self.states = wiring.size
        self.size = size = self.states + sum(section.size for section in wiring.integrals)
        self.named = {k: at for k, at in names.positions.items() if np.all(at < size)}
        if not isinstance(ties, Mapping | None):
            raise ModelError(f"ties must map the names of states to functions, not {ties!r:.60}.")
        self.ties: dict[str, np.ndarray] = {}
        ties = ties or {}
        for name in ties:
            if name not in (own := [section.name for section in wiring.states]):
                raise unknown("state", name, own, "model")
            self.ties[name] = self.named[name].ravel()
        tied = np.concatenate([np.zeros(0, int), *self.ties.values()])
        require_few(self.states - len(tied))
        spread, self.offset = np.eye(size), np.zeros(size)
        for name, at in self.ties.items():
            spread[at], self.offset[at] = self._affine(name, ties[name], len(at))
        needed = [*range(self.states), *(s.position for s in series if s.position < size)]
        self.kept = np.flatnonzero(spread[needed].any(axis=0))
        self.spread, self.n = spread[:, self.kept], len(self.kept)
        #: The integrals that the filter leaves out.
        self.absent = np.setdiff1d(np.arange(self.states, size), self.kept)
        require_few(self.n)
        if not self.n:
            raise ModelError("The model has no state, so there is nothing to filter.")

    def _affine(self, name: str, function: Any, count: int) -> tuple[np.ndarray, np.ndarray]:
        def value(z: np.ndarray) -> np.ndarray:
            free = {k: z[at] for k, at in self.named.items() if k not in self.ties}
            found = real_array(function(Named("untied state or integral", free)), what).ravel()
            if len(found) != count:
                raise ModelError(f"{what} gives {len(found)} values, but {name} has {count}.")
            return found

        what = f"ties[{name!r}]"
        if not callable(function):
            raise ModelError(f"{what} must be a function of the other states and integrals.")
        offset = value(np.zeros(self.size))
        slopes = np.transpose([value(z) - offset for z in _FAR * np.eye(self.size)]) / _FAR
        z = np.random.default_rng(0).normal(size=self.size)
        if np.any(
            abs(value(z) - slopes @ z - offset) > 1e-9 * (abs(slopes) @ abs(z) + abs(offset))
        ):
            raise ModelError(f"{what} must be linear in the other states, apart from a constant.")
        return slopes, offset

    def whole(self, z: np.ndarray) -> np.ndarray:
        return z @ self.spread.T + self.offset

    def of_state(self, x: np.ndarray) -> np.ndarray:
        """With the integrals at zero."""
        return np.append(x, np.zeros(self.size - self.states))[self.kept]
