"""Sums over near pairs in a kernel: a generated function for the terms, and routines around it.

One *pass* computes some sums for all nodes. It divides space into *regions*, each of which keeps a
list of its pairs. A thread works on a region by copying its nodes to a *bench*, a small memory of
its own, where the generated function takes a *chunk* of pairs at a time.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..expressions.expr import Expr, Substitution, downstream, field, ordered
from ..expressions.pairs import CHUNK, FARTHEST, Pair, PairSums, Space
from .memory import Memory
from .records import Address, Floats, Record, Words
from .schedule import Call, Update

#: The list holds the pairs that are up to this share of the radius too far apart.
_SKIN = 0.16
#: By dimension: about the fewest nodes of a region, whose rim then adds a tenth to its pairs.
_REGION = {1: 1500, 2: 2000, 3: 6000}
_MOST_BENCHES = 64
#: Up to so many nodes in a region, an entry of its list takes two bytes instead of four.
_MOST_NARROW = 2**16


class Regions(Record):
    """One pass over the pairs. Places are counted in cells of a path's memory."""

    count: int
    dimension: int
    reach: float  # the radius plus the skin
    skin: float
    farthest: float  # a coordinate beyond it counts as not finite
    periods: Floats  # three, with zero for an open axis
    inputs: Words  # the positions come first
    outputs: Words
    output_count: int
    workspace: int
    depth: int  # how often space is halved
    halves: int  # the lists of members on the way down
    room: int  # for the members of a region
    regions: int
    region_size: int
    whole: int  # the one region that serves if space is not divided
    job: Address  # the routine that works on some regions
    of_part: Address  # its `Neighbours`, if space is divided
    of_whole: Address  # and if it is not


class Neighbours(Record):
    """The pass over some regions. From `positions` on, places are counted from a bench's start."""

    terms: Address  # the generated function
    dimension: int
    chunk: int
    radius: float
    reach: float
    periods: Floats
    room: int  # for nodes
    capacity: int  # of a list
    is_narrow: int  # whether its entries have two bytes
    regions: int
    region_size: int
    benches: int
    bench_size: int
    bench_count: int
    singles: int  # the cells that a bench copies from the start of the memory
    arrays: Words  # the inputs, and then the sums
    input_count: int
    positions: Words
    separations: Words
    read_count: int
    reads: Words  # for each: from where, to where, and whether at the head
    sum_count: int
    sums: Words  # for each: from where, to where, and the sign at the tail
    copies: int  # of the arrays
    workspace: int


class _Store(NamedTuple):
    """Where some regions lie in the memory, followed by their benches. Sizes are in cells."""

    regions: int
    room: int  # for the nodes of each
    capacity: int  # of each list
    start: int
    copies: int  # the cell of a bench at which its copies of the arrays begin
    arrays: int  # how many of those there are

    @property
    def is_narrow(self) -> bool:
        return self.room <= _MOST_NARROW

    @property
    def region_size(self) -> int:
        return 4 + 2 * (self.room + 1) + self.capacity // (4 if self.is_narrow else 2)

    @property
    def workspace(self) -> int:
        return self.copies + self.arrays * self.room

    @property
    def bench_size(self) -> int:
        return self.workspace + 64 + 16 * (self.room + 3) + 2 * CHUNK + self.capacity // 2

    @property
    def benches(self) -> int:
        return self.start + self.regions * self.region_size

    @property
    def end(self) -> int:
        return self.benches + min(self.regions, _MOST_BENCHES) * self.bench_size


class Passes:
    """The sums of some updates, joined so that one pass serves all that can be had at once."""

    def __init__(self) -> None:
        #: The functions that compute the terms, by name.
        self.updates: dict[str, Update] = {}
        self._names: dict[Any, str] = {}
        self._jobs: list[tuple[str, Neighbours]] = []
        self._crowding: dict[Space, float] = {}

    def joined(self, update: Update) -> Update:
        """The same update, in which sums at the same positions have become one pass."""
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
        if space not in self._crowding:
            self._crowding[space] = space.crowding((1 + _SKIN) * space.radius)
        return zip(nodes, sums, strict=True)

    @property
    def fields(self) -> list[Expr]:
        return [leaf for space in self._crowding for leaf in space.separation]

    def name(self, call: Call) -> str:
        return self._names[call.callback]

    def pairs(self, call: Call) -> float:
        """About how many pairs a pass takes."""
        return float(call.callback.space.nodes.count * (self._crowding[call.callback.space] + 2))

    def records(self, calls: list[Call], memory: Memory) -> dict[Call, Regions]:
        """A record for each pass, with all but its `job`. This reserves their room in the memory.

        The room for undivided space is not touched, so it costs nothing, unless a region overflows.
        """
        if not calls:
            return {}
        (space,) = self._crowding
        n, d, reach = space.nodes.count, len(space.box), (1 + _SKIN) * space.radius
        depth = max((n // _REGION[d]).bit_length() - 1, 0)
        room = 3 * (n >> depth)  # for a region's own nodes, and those within reach of them
        each = 1.25 * min(self._crowding[space], 400) + 8  # pairs for a node, with some to spare
        arrays = max(len(call.arguments) + len(call.results) for call in calls)
        copies = max(at for place, at in memory.offsets.items() if place.domain is space.pairs)
        copies, workspace = copies + CHUNK, memory.size
        halves = workspace + 512 + 3 * n
        capacity = int(min(max(n * each, 2**17), n * (n - 1) // 2)) + n + 2
        whole = _Store(1, n, capacity, halves + (room << depth) // 2 + 1, copies, arrays)
        # A third of the room is for a region's own nodes. A few regions can afford to spare more.
        capacity = int(room * (each * (0.6 if depth < 5 else 0.35) + 1))
        parts = _Store(bool(depth) << depth, room, capacity, whole.end, copies, arrays)
        memory.reserve(parts.end - workspace)
        found = {}
        for call in calls:
            of_part, of_whole = (self._neighbours(call, memory, store) for store in (parts, whole))
            found[call] = Regions(
                count=n,
                dimension=d,
                reach=reach,
                skin=_SKIN * space.radius,
                farthest=FARTHEST * space.radius,
                periods=of_whole.periods,
                inputs=of_whole.arrays,
                outputs=of_whole.arrays[len(call.arguments) :],
                output_count=len(call.results),
                workspace=workspace,
                depth=depth,
                halves=halves,
                room=room,
                regions=parts.start,
                region_size=parts.region_size,
                whole=whole.start,
                of_part=of_part.address,
                of_whole=of_whole.address,
            )
            self._jobs += [(self.name(call), of_part), (self.name(call), of_whole)]
        return found

    def link(self, address: Callable[[str], int]) -> None:
        """Tell the records where the generated functions are."""
        for name, record in self._jobs:
            record.terms = address(name)

    def _neighbours(self, call: Call, memory: Memory, store: _Store) -> Neighbours:
        sums, at, arrays = call.callback, memory.offsets, [*call.arguments, *call.results]
        space, d, inputs = sums.space, len(sums.space.box), len(call.arguments)
        own = store.copies + store.room * np.arange(len(arrays), dtype=np.int64)
        reads = [
            (value, at[leaf], side)
            for ends, value in zip(sums.ends, own[d:inputs], strict=True)
            for side, leaf in enumerate(ends)
            if leaf in at
        ]
        added = zip(self.updates[self.name(call)].assign, own[inputs:], sums.signs, strict=True)
        return Neighbours(
            dimension=d,
            chunk=CHUNK,
            radius=space.radius,
            reach=(1 + _SKIN) * space.radius,
            periods=np.pad(space.periods, (0, 3 - d)),
            room=store.room,
            capacity=store.capacity,
            is_narrow=store.is_narrow,
            regions=store.start,
            region_size=store.region_size,
            benches=store.benches,
            bench_size=store.bench_size,
            bench_count=min(store.regions, _MOST_BENCHES),
            singles=memory.singles,
            arrays=np.array([at[place] for place in arrays], np.int64),
            input_count=inputs,
            positions=own[:d],
            separations=np.array([at[leaf] for leaf in space.separation], np.int64),
            read_count=len(reads),
            reads=np.array(reads, np.int64),
            sum_count=len(call.results),
            sums=np.array([(at[term], to, sign) for term, to, sign in added], np.int64),
            copies=store.copies,
            workspace=store.workspace,
        )
