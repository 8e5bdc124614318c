"""The arrays that a run fills."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np


@dataclass(eq=False)
class Samples:
    """The leading axis is the path. Only a path's first `filled` samples have been written."""

    states: np.ndarray
    integrals: np.ndarray
    ledger: np.ndarray
    gauges: np.ndarray
    filled: np.ndarray
    stop: np.ndarray  # the leg at which a path stopped, or −1
    kept: np.ndarray  # all that a path needs to go on ...
    kept_leg: np.ndarray  # ... from this leg; −1 if it is to begin

    @classmethod
    def empty(cls, paths: int, samples: int, widths: tuple[int, int, int], kept: int) -> Samples:
        states, integrals, ledger = (np.zeros((paths, samples, width)) for width in widths)
        counts, gauges, cells = (
            np.zeros(paths, np.int64),
            np.zeros((paths, 2)),
            np.zeros((paths, kept)),
        )
        return cls(states, integrals, ledger, gauges, counts, counts - 1, cells, counts - 1)

    def arrays(self) -> dict[str, np.ndarray]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def part(self, start: int, end: int) -> Samples:
        """A copy of some paths."""
        return Samples(*(array[start:end].copy() for array in self.arrays().values()))

    def insert(self, first: int, block: Samples) -> None:
        for name, array in block.arrays().items():
            getattr(self, name)[first : first + len(array)] = array

    def padded(self, count: int) -> list[np.ndarray]:
        """The first samples of the states, the integrals and the ledger.

        A path that has stopped keeps its last values. What a path has not reached is NaN.
        """
        arrays = [array[:, :count] for array in (self.states, self.integrals, self.ledger)]
        if (self.filled < count).any():
            missing = (np.arange(count) >= self.filled[:, None])[:, :, None]
            stopped, ends = (self.stop >= 0)[:, None], np.minimum(self.filled, count) - 1
            for array in arrays:
                last = array[np.arange(len(ends)), ends]
                np.copyto(array, np.where(stopped, last, np.nan)[:, None], where=missing)
        return arrays

    @property
    def finished(self) -> np.ndarray:
        return (self.filled == self.states.shape[1]) | (self.stop >= 0)
