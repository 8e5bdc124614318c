"""The events that fired in a run."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..labels import Labels
from ..tables import Table


class Firings(NamedTuple):
    """Arrays in order of time. Event k is `names[kinds[k]]`, of the element `owners[k]`."""

    t: np.ndarray
    paths: np.ndarray
    kinds: np.ndarray
    owners: np.ndarray
    names: list[str]
    most: int | None = None  # that are listed for a path, if any path had more


NO_FIRINGS = Firings(np.zeros(0), np.zeros(0, int), np.zeros(0, int), np.zeros(0, int), [])


class Firing(NamedTuple):
    """`label` is None in a lone model, and `path` is None outside an ensemble."""

    t: float
    name: str
    label: Any
    path: int | None


class EventList(Sequence[Firing]):
    """Entries with `.t`, `.name`, `.label` and `.path`. The arrays `t` and `path` cover all."""

    def __init__(self, firings: Firings, labels: Labels, is_ensemble: bool) -> None:
        self._firings, self._labels = firings, labels
        self.t, self.path = firings.t, firings.paths if is_ensemble else None

    def __len__(self) -> int:
        return len(self.t)

    def __getitem__(self, k: Any) -> Any:
        if isinstance(k, slice):
            return [self[i] for i in range(len(self))[k]]
        own, labels = self._firings, self._labels
        label = labels[int(own.owners[k])] if labels else None
        path = None if self.path is None else int(self.path[k])
        return Firing(float(own.t[k]), own.names[own.kinds[k]], label, path)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and len(self) == len(other) and list(self) == list(other)

    def _table(self) -> Table:
        columns = [
            "t",
            "name",
            *["label"] * bool(self._labels),
            *["path"] * (self.path is not None),
        ]

        def row(k: int) -> list[str]:
            return [f"{self[k].t:.10g}", *(str(getattr(self[k], name)) for name in columns[1:])]

        return Table(columns, row, len(self))

    def __repr__(self) -> str:
        return repr(self._table()) if len(self) else "no events"

    def _repr_html_(self) -> str:
        return self._table()._repr_html_()
