"""From a graph to a `Wiring`. Nested networks are flattened."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from operator import itemgetter
from typing import Any

import numpy as np

from ..compact import compact
from ..declarations.nearby import Nearby
from ..errors import ModelError
from ..expressions.pairs import refusal
from ..expressions.sparse_jacobian import from_triplets
from ..labels import Labels, Layout, lay_out
from ..plan.wiring import Nested, Placement, Positions, Wiring
from .edges import Edges, are
from .elements import Elements
from .kinds import Kind, kinds_in, sockets_of
from .kirchhoff import coupling
from .nearby import read, with_pairs
from .sockets import Sockets


def assemble(
    graph: Any, node: Any, edge: Any, node_params: Any, edge_params: Any, expose: Any
) -> tuple[Wiring, Edges]:
    is_nearby = isinstance(graph, Nearby)
    if is_nearby and edge_params:
        raise refusal("edge_params", "Set the parameters on the link itself.")
    nodes, on_edges, edges = read(graph, node) if is_nearby else _read(graph, node, edge)
    links = list(itertools.compress(edges.labels, edges.linked.tolist()))
    labels = Labels(nodes.labels.nodes, links, on_edges.labels.directed)
    kinds = kinds_in(labels, nodes, on_edges, edges, (node_params, edge_params))
    sockets = sockets_of(kinds, labels)
    wiring = _wired(kinds, sockets, edges, are(nodes.systems, type(None)), expose)
    return (with_pairs(wiring, sockets, graph, edge) if is_nearby else wiring).compacted(), edges


def _read(graph: Any, node: Any, edge: Any) -> tuple[Elements, Elements, Edges]:
    import networkx

    if not isinstance(graph, networkx.Graph):
        raise ModelError(
            f"The graph must be a networkx graph, not a {type(graph).__name__}. "
            "From a list of edges, make one with networkx.DiGraph(edges)."
        )
    if not len(graph):
        raise ModelError("The graph has no nodes. Add at least one.")
    labels, data = list(graph), list(map(itemgetter(1), graph.nodes(data=True)))
    systems = [attributes.get("system", node) for attributes in data]
    edges = Edges.of(graph, dict(zip(labels, itertools.count())), edge)
    on_edges = Elements(
        "edge", Labels((), edges.labels, graph.is_directed()), edges.data, edges.systems
    )
    return Elements("node", Labels(labels), data, systems), on_edges, edges.without_data()


def _wired(
    kinds: list[Kind], sockets: Sockets, edges: Edges, is_bare: np.ndarray, expose: Any
) -> Wiring:
    """Number the entries of all elements, note their offsets in `sockets`, and join the ports."""
    labels, linked = sockets.labels, np.flatnonzero(edges.linked)
    states, at_states = lay_out([(k.owners, k.inner.shape.states) for k in kinds], len(linked))
    integrals, at_integrals = lay_out(
        [(k.owners, k.inner.shape.integrals) for k in kinds], len(linked)
    )
    at_noise, channels = _consecutive(kinds, [kind.inner.channels for kind in kinds], len(labels))
    at_ports, width = _consecutive(kinds, [kind.inner.width for kind in kinds], len(labels))
    at_extra, extra = _consecutive(kinds, [kind.inner.extra for kind in kinds], len(labels))
    at_parts, _ = _consecutive(kinds, [kind.inner.count for kind in kinds], len(labels))

    placements, inner_couplings, nested = [], [], []

    def states_of(elements: np.ndarray) -> np.ndarray:
        k = sockets.kind_of[elements[0]]
        return np.asarray(at_states[k][kinds[k].owners.searchsorted(elements)])

    for k, kind in enumerate(kinds):
        reads = at_states[k]
        if kind.owners[0] < len(linked) and edges.interacts[linked[kind.owners[0]]]:
            ends = (len(linked) + end[linked[kind.owners]] for end in (edges.tails, edges.heads))
            reads = np.hstack([states_of(end) for end in ends])
        outer = Positions(
            at_states[k], at_integrals[k], at_noise[k], at_ports[k], at_parts[k], reads
        )
        placements += [_placed(kind, outer, placement) for placement in kind.inner.placements]
        nested += [Nested(kind.network, outer)] * (kind.network is not None)
        inner = kind.inner.K.tocoo()
        weights = np.tile(inner.data, len(kind.owners))
        at = np.hstack([outer.ports, width + at_extra[k]])
        inner_couplings.append((at[:, inner.row], at[:, inner.col], weights))
        sockets.offsets[kind.owners] = outer.ports[:, 0] if outer.ports.size else 0
    triplets, size = coupling(edges, sockets, is_bare, width + extra)
    K = from_triplets([*inner_couplings, *triplets], (size, size))
    K.eliminate_zeros()

    node_ports, node_port_positions = _node_ports(kinds, at_ports, len(linked))
    junctions = [at[:, k.inner.junctions] for k, at in zip(kinds, at_ports, strict=True)]
    return Wiring(
        placements=placements,
        states=states,
        integrals=integrals,
        channels=channels,
        K=K,
        exposed=_exposed(expose, sockets),
        node_ports=node_ports,
        node_port_positions=node_port_positions,
        labels=labels,
        element_names=[kind.name for kind in kinds],
        element_kinds=sockets.kind_of,
        element_ports=[(kind.inner.width, kind.inner.exposed) for kind in kinds],
        nested=nested,
        terminals={
            n: sockets.terminal(labels.node(at[0]), at[1]) for n, at in (expose or {}).items()
        },
        junctions=np.sort(np.concatenate(junctions, axis=None)),
        extra=size - width,
        has_one_way=any(not all(reach) for own in set(edges.one_way.values()) for _, reach in own)
        or any(kind.inner.has_one_way for kind in kinds),
    )


def _node_ports(
    kinds: list[Kind], at_ports: list[np.ndarray], links: int
) -> tuple[Layout, np.ndarray]:
    """The nodes' ports, grouped by name, and where u holds each of their entries."""
    own = [(kind, at) for kind, at in zip(kinds, at_ports, strict=True) if kind.owners[0] >= links]
    layout, among = lay_out([(kind.owners, kind.inner.shape.ports) for kind, _ in own], 0)
    positions = np.empty(sum(here.size for here in among), int)
    for (kind, at), here in zip(own, among, strict=True):
        positions[here] = at[:, np.concatenate([np.zeros(0, int), *kind.inner.exposed.values()])]
    return layout, compact(positions)


def _consecutive(kinds: list[Kind], sizes: list[int], count: int) -> tuple[list[np.ndarray], int]:
    """Number some entries element by element. Returns each kind's numbers, and how many in all."""
    each = np.zeros(count, int)
    for kind, size in zip(kinds, sizes, strict=True):
        each[kind.owners] = size
    starts = np.cumsum(each) - each
    at = (starts[k.owners, None] + np.arange(size) for k, size in zip(kinds, sizes, strict=True))
    return list(map(compact, at)), int(each.sum())


def _placed(kind: Kind, outer: Positions, inner: Placement) -> Placement:
    """Some parts of a kind's wiring, in all of its copies."""
    copies, parts = len(kind.owners), len(inner.members)
    positions = [
        compact(whole[:, local].reshape(copies * parts, local.shape[1]))
        for whole, local in zip(outer, inner.positions, strict=True)
    ]
    members = np.tile(inner.members, copies) if kind.members is None else kind.members
    owners = compact(np.repeat(kind.owners, parts))
    nested = kind.network is not None
    return Placement(inner.batch, inner.shape, members, owners, Positions(*positions), nested)


def _exposed(expose: Any, sockets: Sockets) -> dict[str, np.ndarray]:
    form = 'expose must have the form {"name": (node label, "port")}'
    if not isinstance(expose, Mapping | None):
        raise ModelError(f"{form}, not {expose!r:.60}.")
    found = {}
    for name, target in (expose or {}).items():
        if not (isinstance(name, str) and isinstance(target, tuple | list) and len(target) == 2):
            raise ModelError(f"{form}, but it has {name!r}: {target!r:.60}.")
        found[name] = sockets.positions(np.array([sockets.labels.node(target[0])]), target[1])[0]
    return found
