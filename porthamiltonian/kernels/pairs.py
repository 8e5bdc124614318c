"""Sums over near pairs in a kernel: a generated function for the terms, and a routine around it."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..expressions.expr import Domain, Expr, Substitution, downstream, field, ordered
from ..expressions.pairs import CHUNK, FARTHEST, Pair, PairSums, Space
from .memory import Memory
from .records import Floats, Record, Words
from .schedule import Call, Update

#: The list holds the pairs that are up to this share of the radius too far apart.
_SKIN = 0.16
#: Cells of workspace for each node, besides the list.
PER_NODE = 14


class Neighbours(Record):
    """One pass over the pairs. Places are counted in cells of a path's memory."""

    terms: int  # the generated function
    count: int
    dimension: int
    chunk: int
    radius: float
    skin: float
    farthest: float
    periods: Floats  # three, with zero for an open axis
    positions: Words
    separations: Words
    read_count: int
    reads: Words  # for each: from where, to where, and whether at the head
    sum_count: int
    sums: Words  # for each: from where, to where, and the sign at the tail
    workspace: int
    capacity: int  # of the list


class Passes:
    """The sums of some updates, joined so that one pass serves all that can be had at once."""

    def __init__(self) -> None:
        #: The functions that compute the terms, by name.
        self.updates: dict[str, Update] = {}
        self._names: dict[Any, str] = {}
        self._lists: dict[Space, tuple[Expr, int, float]] = {}

    def joined(self, update: Update) -> Update:
        while True:
            order = ordered([*update.assign.values(), *update.add.values()])
            left = [n for n in order if n.sums_pairs and n.callback not in self._names]
            if not left:
                return update
            later, alike = downstream(order, left), {}  # type: ignore[var-annotated]
            for node in (node for node in left if later.isdisjoint(node.args)):
                alike.setdefault(node.args[: len(node.callback.space.box)], []).append(node)
            new = (each for item in alike.items() for each in self._one_pass(*item))
            update = update.map(Substitution(new))

    def _one_pass(self, positions: Any, nodes: list[Expr]) -> Iterator[tuple[Expr, Expr]]:
        space = nodes[0].callback.space
        pair, within = Pair(space, positions), functools.cache(PairSums.within)
        terms = [within(n.callback, pair, n.args)(n.callback.terms[n.value[1]]) for n in nodes]
        sums = pair.as_they_are(terms, [n.callback.signs[n.value[1]] for n in nodes])
        self._names[sums[0].callback] = name = f"pairs{len(self._names)}"
        self.updates[name] = Update({field("term", space.pairs): term for term in terms})
        if space not in self._lists:
            self._lists[space] = _workspace(space)
        return zip(nodes, sums, strict=True)

    @property
    def fields(self) -> list[Expr]:
        return [f for space, (own, *_) in self._lists.items() for f in (own, *space.separation)]

    def name(self, call: Call) -> str:
        return self._names[call.callback]

    def pairs(self, call: Call) -> float:
        """About how many a pass takes."""
        return float(call.callback.space.nodes.count * (self._lists[call.callback.space][2] + 2))

    def record(self, call: Call, memory: Memory) -> Neighbours:
        """All but its `terms`, which are not compiled yet."""
        sums, at = call.callback, memory.offsets
        space, d = sums.space, len(sums.space.box)
        reads = [
            (at[value], at[leaf], side)
            for ends, value in zip(sums.ends, call.arguments[d:], strict=True)
            for side, leaf in enumerate(ends)
            if leaf in at
        ]
        added = zip(self.updates[self.name(call)].assign, call.results, sums.signs, strict=True)
        workspace, capacity, _ = self._lists[space]
        return Neighbours(
            count=space.nodes.count,
            dimension=d,
            chunk=CHUNK,
            radius=space.radius,
            skin=_SKIN * space.radius,
            farthest=FARTHEST * space.radius,
            periods=np.pad(space.periods, (0, 3 - d)),
            positions=np.array([at[place] for place in call.arguments[:d]], np.int64),
            separations=np.array([at[leaf] for leaf in space.separation], np.int64),
            read_count=len(reads),
            reads=np.array(reads, np.int64),
            sum_count=len(call.results),
            sums=np.array([(at[term], at[to], sign) for term, to, sign in added], np.int64),
            workspace=at[workspace],
            capacity=capacity,
        )


def _workspace(space: Space) -> tuple[Expr, int, float]:
    """With room for a crowd somewhat denser than at the start. A denser one takes more time."""
    n, crowding = space.nodes.count, space.crowding((1 + _SKIN) * space.radius)
    wanted = max(n * (1.25 * min(crowding, 400) + 8), 2**17)
    capacity = int(min(wanted, n * (n - 1) // 2)) + n + 2
    cells = 64 + 2 * CHUNK + PER_NODE * n + capacity
    return field("neighbours", Domain("neighbours", cells)), capacity, crowding
