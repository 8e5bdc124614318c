"""Python functions inside an expression, and their numerical derivatives."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .differences import Differences, VectorMap
from .expr import Domain

#: Besides one state for each member, so many more are remembered, with so many derivatives.
_MOST_STATES, _MOST_NUMBERS = 256, 2**22


class Callback:
    """A function of whole arrays, one for each argument, whose derivative is not known."""

    #: Whether it is a `Solution`, which takes a whole batch at once, and which a kernel compiles.
    is_solution = False
    #: Whether a kernel must call Python for it, and whether it is a `PairSums`.
    in_python, sums_pairs = True, False
    #: Of one call, in rough nanoseconds.
    cost = 5e4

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
        self.cost += len(functions) * 1e5 * (0.1 + len(along) * (1 + inputs / 4))
        #: The differences at the latest states. A step, and all of the family, come back to these.
        spare = min(_MOST_STATES, _MOST_NUMBERS // ((inputs + 1) * (outputs + 1)))
        self._differences = functools.lru_cache(len(functions) + spare)(self._new)

    def _each(self, arguments: list[np.ndarray]) -> Any:
        states, at = np.array(arguments, float).T[:, : self._inputs], self._family[()]._differences
        return np.array([at(k, x.tobytes())(self._along) for k, x in enumerate(states)]).T

    def _new(self, member: int, x: bytes) -> Differences:
        return Differences(self._functions[member], np.frombuffer(x))

    def partial(self, argument: int) -> Callback | None:
        along = tuple(sorted((*self._along, argument)))
        if len(along) > 2:  # only Newton's matrix asks, and it need not be exact
            return None
        if along not in self._family:
            sizes = self._inputs, len(self.targets)
            self._family[along] = MemberCallback(self._functions, self.sources[0], *sizes, along)
            self._family[along]._family = self._family
        return self._family[along]
