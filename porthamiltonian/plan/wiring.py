"""A system as a flat list of parts and one matrix between their ports."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from ..compact import compact, counting
from ..declarations.nearby import Nearby
from ..declarations.port import Terminal
from ..declarations.states import NetworkSizes
from ..errors import ModelError
from ..labels import Labels, Layout, lay_out, size_of
from ..parts.batches import Batch
from ..parts.families import Action, MemberError, Result
from ..parts.part import Shape


class Positions(NamedTuple):
    """Where the entries of some parts lie in the whole system's vectors, as (parts, entries)."""

    states: np.ndarray
    integrals: np.ndarray
    noise: np.ndarray
    ports: np.ndarray
    parts: np.ndarray  # each part's own number, in graph order
    reads: np.ndarray  # the states of an interaction's two ends

    def rows(self, which: Any) -> Positions:
        return Positions(*(array[which] for array in self))

    def compacted(self) -> Positions:
        return Positions(*map(compact, self))


@dataclass(eq=False)
class Placement:
    """Parts of one shape. Part k is the batch's member `members[k]`, in the element `owners[k]`."""

    batch: Batch
    shape: Shape
    members: np.ndarray
    owners: np.ndarray
    positions: Positions
    nested: bool = False
    is_pairs: bool = False  # the batch is the link of a `Nearby`, once for each node

    def take(self, rows: np.ndarray) -> Placement:
        """Some of the parts, in their order, with a batch of their own."""
        is_all = len(rows) == len(self.members)
        return Placement(
            self.batch.take(self.members[rows]),
            self.shape,
            np.arange(len(rows)),
            self.owners[rows],
            self.positions if is_all else self.positions.rows(rows),
            self.nested,
            self.is_pairs,
        )

    def kinds(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The numbers of the parts and their members, for each of `Batch.kinds`."""
        for _, rows, _, _ in _placed(self, [(members, None) for members in self.batch.kinds()]):
            yield self.positions.parts[rows, 0], self.members[rows]


class Nested(NamedTuple):
    """Copies of one network within another, with a row of `positions` for each."""

    network: Any
    positions: Positions


@dataclass(eq=False)
class Lineage:
    """What a wiring shares with its copies that have other parameters."""

    #: The arguments that the network's constructor was seen to pass on to its parts, and no more.
    passed_on: set[str] = field(default_factory=set)


@dataclass(eq=False)
class Wiring:
    """The port inputs are u = K y, plus whatever is supplied from outside.

    K is skew, unless the wiring `has_one_way` edges. Then it supplies the power yᵀ K y.

    A `free` port has u = 0, and whatever y that takes. Such are the ports of bare junctions, and
    the `extra` ones that follow all the parts' in K, which Kirchhoff's laws have brought.
    """

    placements: list[Placement]
    states: Layout
    integrals: Layout
    channels: int  # of noise
    K: Any
    exposed: dict[str, np.ndarray]  # positions in u, by port name
    node_ports: Layout = ()  # every node's ports, by name ...
    node_port_positions: np.ndarray = field(default_factory=lambda: np.zeros(0, int))  # ... in u
    labels: Labels = field(default_factory=Labels)
    element_names: list[str] = field(default_factory=list)  # of classes
    element_kinds: np.ndarray = field(default_factory=lambda: np.zeros(1, int))  # into those
    #: For each kind of element, its width in u, and where its ports lie within that.
    element_ports: list[tuple[int, dict[str, np.ndarray]]] = field(default_factory=list)
    nested: list[Nested] = field(default_factory=list)
    lineage: Lineage = field(default_factory=Lineage)
    terminals: dict[str, Terminal] = field(default_factory=dict)  # of the exposed ports
    junctions: np.ndarray = field(default_factory=lambda: np.zeros(0, int))  # positions in u
    extra: int = 0
    has_one_way: bool = False
    nearby: Nearby | None = None

    @property
    def width(self) -> int:
        """The size of u, without the `extra` ports."""
        return int(self.K.shape[0]) - self.extra

    @property
    def free(self) -> np.ndarray:
        return np.concatenate([self.junctions, self.width + np.arange(self.extra)])

    @property
    def size(self) -> int:
        return size_of(self.states)

    @property
    def sizes(self) -> dict[str, int]:
        """The size of each state, by name."""
        return (NetworkSizes if self.labels else dict)(self.shape.states)

    @property
    def count(self) -> int:
        """The number of parts."""
        return sum(len(placement.members) for placement in self.placements)

    @property
    def owners(self) -> np.ndarray:
        """The element that holds each part. These ascend."""
        found = np.empty(self.count, int)
        for placement in self.placements:
            found[placement.positions.parts[:, 0]] = placement.owners
        return found

    @property
    def shape(self) -> Shape:
        return Shape(
            tuple((section.name, section.size) for section in self.states),
            tuple((section.name, section.size) for section in self.integrals),
            tuple((name, len(at)) for name, at in self.exposed.items()),
            self.channels,
        )

    def compacted(self) -> Wiring:
        """The same, in as little memory as its tables allow."""
        # The longest range comes first, so that all views are of that one.
        _shared = counting(max(self.size, self.width, self.channels, self.count, len(self.labels)))

        def layout(sections: Layout) -> Layout:
            return tuple(
                replace(s, owners=compact(s.owners), sizes=compact(s.sizes)) for s in sections
            )

        return replace(
            self,
            placements=[
                replace(
                    each,
                    members=compact(each.members),
                    owners=compact(each.owners),
                    positions=each.positions.compacted(),
                )
                for each in self.placements
            ],
            states=layout(self.states),
            integrals=layout(self.integrals),
            node_ports=layout(self.node_ports),
            node_port_positions=compact(self.node_port_positions),
            element_kinds=compact(self.element_kinds),
            nested=[each._replace(positions=each.positions.compacted()) for each in self.nested],
        )

    def without_parts(self) -> Wiring:
        """A copy that refers to none of the user's objects but the labels."""
        return replace(self, placements=[], nested=[], lineage=Lineage())

    def each(self, action: Action[Result]) -> Iterator[tuple[Placement, Any, Any, Result]]:
        """Apply an action to all parts.

        Yields a placement, some of its rows, their places in the result's arrays, and the result.
        """
        done: dict[Batch, list[tuple[np.ndarray, Result]]] = {}
        for placement in self.placements:
            batch = placement.batch
            if batch not in done:
                try:
                    done[batch] = list(batch.each(action))
                except MemberError as error:
                    owners = placement.owners[placement.members == error.member]
                    raise self.blame(owners[0] if len(owners) else None, error) from error.__cause__
            yield from _placed(placement, done[batch])

    def blame(self, element: int | None, error: Exception | str) -> ModelError:
        """An error that names the node or link, if there is one."""
        named = self.labels and element is not None
        return ModelError(
            f"In {self.labels.describe(element or 0)}: {error}" if named else str(error)
        )


def _placed(placement: Placement, results: list[tuple[np.ndarray, Any]]) -> Iterator[Any]:
    """As `Wiring.each` yields them, from a result for each set of the batch's members."""
    if len(results) == 1:
        yield placement, slice(None), placement.members, results[0][1]
        return
    which, place = np.empty((2, placement.batch.count), int)
    for k, (members, _) in enumerate(results):
        which[members], place[members] = k, np.arange(len(members))
    chosen = which[placement.members]
    order = np.argsort(chosen, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(chosen[order])) + 1):
        yield placement, rows, place[placement.members[rows]], results[chosen[rows[0]]][1]


def alone(batch: Batch, shape: Shape, name: str) -> Wiring:
    """One part, with all its ports exposed."""
    zero = np.zeros(1, int)
    states, (at_states,) = lay_out([(zero, shape.states)], 0)
    integrals, (at_integrals,) = lay_out([(zero, shape.integrals)], 0)
    ports, (at_ports,) = lay_out([(zero, shape.ports)], 0)
    at_noise = np.arange(shape.channels)[None]
    reads = np.arange(sum(map(len, batch.ends or ())))[None]
    positions = Positions(at_states, at_integrals, at_noise, at_ports, zero[None], reads)
    return Wiring(
        [Placement(batch, shape, zero, zero, positions)],
        states,
        integrals,
        shape.channels,
        scipy.sparse.csr_array((size_of(ports), size_of(ports))),
        {port.name: port.start + np.arange(port.size) for port in ports},
        element_names=[name],
        terminals={port[0]: own for port, own in zip(shape.ports, shape.terminals, strict=True)},
    )
