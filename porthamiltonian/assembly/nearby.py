"""Joining the nodes of a `Nearby` to their positions, and through these to each other."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..compact import compact
from ..declarations.interaction import Interaction
from ..declarations.model import Model, is_network
from ..declarations.nearby import Nearby
from ..errors import ModelError
from ..expressions.pairs import refusal
from ..expressions.sparse_jacobian import from_triplets
from ..labels import Labels, Section
from ..parts.batches import Batch
from ..parts.families import MemberError
from ..parts.part import Shape
from ..parts.recording import Tracer
from ..plan.wiring import Placement, Positions, Wiring
from .edges import Edges
from .elements import Elements
from .sockets import Sockets


def read(nearby: Nearby, node: Any) -> tuple[Elements, Elements, Edges]:
    """Its nodes, as those of a graph without edges."""
    count, none = len(nearby.positions), np.zeros(0, int)
    systems = [node] * count
    for k, system in nearby.systems.items():
        systems[k] = system
    if any(system is None for system in systems):
        raise ModelError("Every node of a Nearby needs a system. Give one as node=.")
    nodes = Elements("node", Labels(range(count)), [{}] * count, systems)
    edges = Edges([], none, none, none > 0, none > 0, {}, {}, {}, [], [])
    return nodes, Elements("edge", Labels(), [], []), edges


def with_pairs(wiring: Wiring, sockets: Sockets, nearby: Nearby, edge: Any) -> Wiring:
    """Each node gets one more part, whose state is its position. See `parts.pairs`."""
    (count, d), width = nearby.positions.shape, wiring.width
    if len(wiring.free):
        raise refusal("A node with bare junctions in it")
    if any(section.name == "position" for section in (*wiring.states, *wiring.integrals)):
        raise ModelError('Nearby gives each node the state "position". Rename the node\'s own.')
    nodes, batch = compact(np.arange(count)), Batch([edge], count)
    shape, each = _shape_of_link(edge, d), compact(np.arange(count * d).reshape(count, d))

    owners = wiring.owners
    number = np.arange(len(owners)) + owners  # of each part, once the new ones are among them
    added = np.searchsorted(owners, nodes, "right") + nodes
    channels = np.full(len(owners) + count, shape.channels)
    for placement in wiring.placements:
        channels[number[placement.positions.parts[:, 0]]] = placement.shape.channels
    first = np.cumsum(channels) - channels

    def renumbered(placement: Placement) -> Placement:
        parts = number[placement.positions.parts]
        noise = first[parts] + np.arange(placement.shape.channels)
        positions = placement.positions._replace(parts=compact(parts), noise=compact(noise))
        return replace(placement, positions=positions)

    nothing, noise = each[:, :0], first[added, None] + np.arange(shape.channels)
    at = Positions(wiring.size + each, nothing, noise, width + each, added[:, None], nothing)
    at = at.compacted()
    section = Section("position", "position", wiring.size, nodes, np.full(count, d))
    return replace(
        wiring,
        placements=[
            *map(renumbered, wiring.placements),
            Placement(batch, shape, nodes, nodes, at, is_pairs=True),
        ],
        nested=[
            each._replace(positions=each.positions._replace(parts=number[each.positions.parts]))
            for each in wiring.nested
        ],
        states=(*wiring.states, section),
        channels=int(channels.sum()),
        K=_with_joins(wiring.K, at.ports, sockets),
        nearby=nearby,
    )


def _with_joins(K: Any, added: np.ndarray, sockets: Sockets) -> Any:
    """K, with a direct join from each moving node to its position, whose port lies at `added`."""
    moving, ports = _ports(sockets, added.shape[1])
    old, size, joined = K.tocoo(), K.shape[0] + added.size, compact(added[moving])
    there, back = (np.broadcast_to(sign, ports.shape) for sign in (1.0, -1.0))
    triplets = [(old.row, old.col, old.data), (joined, ports, there), (ports, joined, back)]
    return from_triplets(triplets, (size, size))


def _shape_of_link(edge: Any, dimension: int) -> Shape:
    if isinstance(edge, Interaction) or (isinstance(edge, Model) and is_network(edge)):
        raise refusal("An Interaction or a network as the link")
    if not isinstance(edge, Model):
        raise ModelError(
            f"Nearby needs a link, an instance of StochasticPHS, as edge=; it is {edge!r:.60}."
        )
    try:
        ((_, recording),) = Batch([edge], 1).each(Tracer())
    except MemberError as error:
        raise ModelError(f"In the link: {error}") from error.__cause__
    shape = Shape.of(recording.form)
    states, ports = sum(size for _, size in shape.states), [size for _, size in shape.ports]
    if states != dimension or ports != [dimension] or shape.terminals[0].takes == "through":
        raise ModelError(
            f"On Nearby in {dimension} dimensions, a link has a state of size {dimension}, the "
            "separation, and one port of that size, which takes a velocity. "
            f"{type(edge).__name__} has the states {dict(shape.states)} and the ports "
            f"{dict(shape.ports)}."
        )
    return shape


def _ports(sockets: Sockets, dimension: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes that are not grounds, and where their first ports lie."""
    own = np.full((len(sockets.ports), dimension), -1)
    for kind, (ports, terminals) in enumerate(zip(sockets.ports, sockets.terminals, strict=True)):
        name = next(iter(ports), "")
        if name and terminals[name].is_ground:
            continue
        if not name or len(ports[name]) != dimension or terminals[name].takes == "across":
            who = sockets.labels.describe(int(np.argmax(sockets.kind_of == kind)))
            sizes = {name: len(at) for name, at in ports.items()}
            raise ModelError(
                f"On Nearby, a node's first port takes a force of size {dimension}, and gives its "
                f"velocity. The system on {who} has the ports {sizes}."
            )
        own[kind] = ports[name]
    moving = np.flatnonzero(own[sockets.kind_of, 0] >= 0)
    return moving, compact(sockets.offsets[moving, None] + own[sockets.kind_of[moving]])
