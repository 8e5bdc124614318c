"""The arrays that a run fills."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any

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
    #: Pieces of the log of events. A row has a path, the event's number in it, its code and time.
    events: list[np.ndarray] = field(default_factory=list)

    @classmethod
    def empty(cls, paths: int, samples: int, widths: tuple[int, int, int], kept: int) -> Samples:
        states, integrals, ledger = (np.zeros((paths, samples, width)) for width in widths)
        counts = np.zeros(paths, np.int64)
        gauges, cells = np.zeros((paths, 2)), np.zeros((paths, kept))
        return cls(states, integrals, ledger, gauges, counts, counts - 1, cells, counts - 1)

    def arrays(self) -> dict[str, np.ndarray]:
        """Those with an axis of paths."""
        return {each.name: getattr(self, each.name) for each in fields(self)[:-1]}

    def log(self) -> np.ndarray:
        """By path, and then in order. A path that went on from what it had kept repeated some."""
        if not self.events:
            return np.zeros((0, 4))
        rows = np.concatenate(self.events)
        paths, numbers = rows[:, :2].T.astype(np.int64)
        return rows[np.unique(paths << 31 | numbers, return_index=True)[1]]

    def part(self, start: int, end: int) -> Samples:
        """A copy of some paths."""
        arrays: dict[str, Any] = {k: array[start:end].copy() for k, array in self.arrays().items()}
        own = (rows[(start <= rows[:, 0]) & (rows[:, 0] < end)] for rows in self.events)
        return Samples(**arrays, events=[rows - np.array([start, 0, 0, 0]) for rows in own])

    def insert(self, first: int, block: Samples) -> None:
        for name, array in block.arrays().items():
            getattr(self, name)[first : first + len(array)] = array
        self.events += [rows + np.array([first, 0, 0, 0]) for rows in block.events]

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
