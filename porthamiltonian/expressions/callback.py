"""Python functions inside an expression, and their numerical derivatives."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .expr import Domain

VectorMap = Callable[[np.ndarray], np.ndarray]


class Callback:
    """A function of whole arrays, one for each argument, whose derivative is not known."""

    def __init__(
        self,
        function: Callable[[list[np.ndarray]], Sequence[Any]],
        sources: Sequence[Domain],
        targets: Sequence[Domain],
    ) -> None:
        self.function, self.sources, self.targets = function, list(sources), list(targets)

    def partial(self, argument: int) -> Callback | None:
        return None


class MemberCallback(Callback):
    """One function for each member of a domain, from its state vector to a vector."""

    def __init__(
        self,
        functions: Sequence[VectorMap],
        domain: Domain,
        inputs: int,
        outputs: int,
        along: tuple[int, ...] = (),
    ) -> None:
        super().__init__(self._each, [domain] * max(inputs, 1), [domain] * outputs)
        self._functions, self._inputs, self._along = functions, inputs, along
        self._family = {along: self}

    def _each(self, arguments: list[np.ndarray]) -> Any:
        states = np.array(arguments).T[:, : self._inputs]
        pairs = zip(self._functions, states, strict=True)
        return np.array([derivative(f, x, self._along) for f, x in pairs]).T

    def partial(self, argument: int) -> Callback | None:
        along = tuple(sorted((*self._along, argument)))
        if len(along) > 2:  # only Newton's matrix asks, and it need not be exact
            return None
        if along not in self._family:
            sizes = self._inputs, len(self.targets)
            self._family[along] = MemberCallback(self._functions, self.sources[0], *sizes, along)
            self._family[along]._family = self._family
        return self._family[along]


def derivative(f: VectorMap, x: np.ndarray, along: tuple[int, ...]) -> np.ndarray:
    """The derivative of f along none, one or two coordinates, by central differences."""
    centre = f(x.copy())
    if not along:
        return centre
    h, ahead, behind = _stencil(f, x, along[0], centre, len(along))
    if len(along) == 1:
        return (ahead - behind) / (2 * h)
    i, j = along
    if i == j:
        return (ahead - 2 * centre + behind) / h**2
    k = _stencil(f, x, j, centre, 2)[0]
    corners = (a * b * f(_moved(_moved(x, i, a * h), j, b * k)) for a in (1, -1) for b in (1, -1))
    return np.asarray(sum(corners)) / (4 * h * k)


def _moved(x: np.ndarray, i: int, h: float) -> np.ndarray:
    moved = x.copy()
    moved[i] += h
    return moved


def _stencil(
    f: VectorMap, x: np.ndarray, i: int, centre: np.ndarray, order: int
) -> tuple[float, np.ndarray, np.ndarray]:
    """A step that suits the model's units, and f on both sides.

    The step starts as a fraction of the coordinate, and grows until the differences stand clear
    of the round-off in f. The fraction is less for a large coordinate, which may be an angle.
    """
    size = abs(float(x[i]))
    h = (1e-7 if order == 1 else 1e-5) * (size or 1e-30) / min(max(size, 1.0), 1e4) ** 0.5
    widest = (1e-4 if order == 1 else 1e-3) * max(size, 1.0)
    wanted = (1e-6 if order == 1 else 1e-8) * np.abs(centre)
    while True:
        h = (x[i] + h) - x[i] or widest
        ahead, behind = f(_moved(x, i, h)), f(_moved(x, i, -h))
        signal = np.abs(ahead - 2 * centre + behind)
        if order == 1:
            signal = signal + np.abs(ahead - behind)
        moving = signal > 0
        lack = float(np.min(wanted[moving] / signal[moving])) if moving.any() else 1e12
        if not lack > 1 or h >= 0.99 * widest:
            return h, ahead, behind
        h = min(widest, h * min(max(2 * lack**0.5, 10.0), 1e3))
