"""A flat numeric vector seen as slots: one entry of every member of a domain."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from ..compact import compact
from .expr import Domain, Expr, Weights, gather, vector


class Cut(NamedTuple):
    """Some entries of a large part, which share a slot."""

    domain: Domain
    entries: np.ndarray


class Slots:
    """Slot k covers the entries `positions[k]`, one for each member of `domains[k]`."""

    def __init__(
        self, blocks: Iterable[tuple[Domain, np.ndarray]], cuts: Sequence[list[Cut] | None] = ()
    ) -> None:
        """Each block is a domain and its positions, as (members, entries).

        Each entry has a slot, unless the block has `cuts`.
        """
        self.blocks = list(blocks)
        self.cuts = [*cuts, *[None] * (len(self.blocks) - len(cuts))]
        self.domains: list[Domain] = []
        self.positions: list[np.ndarray] = []
        ends = [0]
        for (domain, at), own in zip(self.blocks, self.cuts, strict=True):
            self.domains += [cut.domain for cut in own] if own else [domain] * at.shape[1]
            self.positions += [at[:, cut.entries].ravel() for cut in own] if own else list(at.T)
            ends.append(len(self.domains))
        self.spans = list(map(slice, ends[:-1], ends[1:]))
        self.size = sum(at.size for _, at in self.blocks)

    @classmethod
    def row(cls, domain: Domain) -> Slots:
        """One slot, whose members are the entries."""
        return cls([(domain, np.arange(domain.count)[:, None])])

    def __len__(self) -> int:
        return len(self.domains)

    @cached_property
    def owners(self) -> tuple[np.ndarray, np.ndarray]:
        """The slot and the member of each entry."""
        return self.find_owners(np.int64)

    def find_owners(self, kind: type) -> tuple[np.ndarray, np.ndarray]:
        """The `owners`, without keeping them."""
        found: np.ndarray = np.empty((2, self.size), dtype=kind)
        slot, member = found
        for k, at in enumerate(self.positions):
            slot[at], member[at] = k, np.arange(len(at))
        return slot, member

    @cached_property
    def _picks(self) -> list[Any]:
        """The `positions`, with a slice for many that rise evenly."""
        return [
            slice(at[0], at[-1] + 1, at[1] - at[0])
            if len(at) > 1000 and at[1] > at[0] and np.all(np.diff(at) == at[1] - at[0])
            else at
            for at in self.positions
        ]

    @cached_property
    def kinds(self) -> list[np.ndarray]:
        """The positions of each entry of a part in all like parts, which share their units."""
        return [column for _, at in self.blocks for column in at.T]

    @cached_property
    def kind_of(self) -> np.ndarray:
        found = np.empty(self.size, np.int64)
        for k, at in enumerate(self.kinds):
            found[at] = k
        return found

    def split(self, flat: np.ndarray) -> list[np.ndarray]:
        return [flat[..., at].copy() if type(at) is slice else flat[..., at] for at in self._picks]

    def join(self, values: Sequence[Any], batch: tuple[int, ...] = ()) -> np.ndarray:
        flat = np.empty((*batch, self.size))
        for at, value in zip(self._picks, values, strict=True):
            flat[..., at] = value
        return flat


class Routes:
    """A constant sparse matrix between two vectors, cut into `Weights` from slot to slot."""

    def __init__(self, matrix: Any, targets: Slots, sources: Slots) -> None:
        self.into: list[list[tuple[Weights, int]]] = [[] for _ in range(len(targets))]
        if not matrix.nnz:
            return
        entries = scipy.sparse.coo_array(matrix)
        target, row = (owner[entries.row] for owner in targets.find_owners(np.int32))
        source, column = (owner[entries.col] for owner in sources.find_owners(np.int32))
        pair = target.astype(np.int64) * len(sources) + source
        order = np.argsort(pair, kind="stable")
        for like in np.split(order, np.flatnonzero(np.diff(pair[order])) + 1):
            i, j = int(target[like[0]]), int(source[like[0]])
            domains = targets.domains[i], sources.domains[j]
            rows, columns, values = (compact(each[like]) for each in (row, column, entries.data))
            self.into[i].append((Weights(rows, columns, values, *domains), j))

    def entry(self, slot: int, values: Any) -> Expr:
        return gather((weights, values[j]) for weights, j in self.into[slot])

    def __matmul__(self, values: Any) -> np.ndarray:
        return vector(self.entry(slot, values) for slot in range(len(self.into)))
