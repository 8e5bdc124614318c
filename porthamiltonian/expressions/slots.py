"""A flat numeric vector seen as slots: one entry of every member of a domain."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from .expr import Domain, Expr, Weights, gather, vector


class Slots:
    """Slot k covers the entries `positions[k]`, one for each member of `domains[k]`."""

    def __init__(self, blocks: Iterable[tuple[Domain, np.ndarray]]) -> None:
        """Each block is a domain and its positions, as (members, slots)."""
        self.blocks = list(blocks)
        self.domains = [domain for domain, at in self.blocks for _ in range(at.shape[1])]
        self.positions = [column for _, at in self.blocks for column in at.T]
        ends = np.cumsum([0, *(at.shape[1] for _, at in self.blocks)]).tolist()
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
        slot, member = np.empty((2, self.size), dtype=np.int64)
        for (_, at), span in zip(self.blocks, self.spans, strict=True):
            slot[at] = np.arange(span.start, span.stop)
            member[at] = np.arange(len(at))[:, None]
        return slot, member

    def split(self, flat: np.ndarray) -> list[np.ndarray]:
        return [flat[..., at] for at in self.positions]

    def join(self, values: Sequence[Any], batch: tuple[int, ...] = ()) -> np.ndarray:
        flat = np.empty((*batch, self.size))
        for at, value in zip(self.positions, values, strict=True):
            flat[..., at] = value
        return flat


class Routes:
    """A constant sparse matrix between two vectors, cut into `Weights` from slot to slot."""

    def __init__(self, matrix: Any, targets: Slots, sources: Slots) -> None:
        self.into: list[list[tuple[Weights, int]]] = [[] for _ in range(len(targets))]
        if not matrix.nnz:
            return
        entries = scipy.sparse.coo_array(matrix)
        target, row = (owner[entries.row] for owner in targets.owners)
        source, column = (owner[entries.col] for owner in sources.owners)
        pair = target * len(sources) + source
        order = np.argsort(pair, kind="stable")
        for like in np.split(order, np.flatnonzero(np.diff(pair[order])) + 1):
            i, j = int(target[like[0]]), int(source[like[0]])
            domains = targets.domains[i], sources.domains[j]
            self.into[i].append((Weights(row[like], column[like], entries.data[like], *domains), j))

    def entry(self, slot: int, values: Any) -> Expr:
        return gather((weights, values[j]) for weights, j in self.into[slot])

    def __matmul__(self, values: Any) -> np.ndarray:
        return vector(self.entry(slot, values) for slot in range(len(self.into)))
