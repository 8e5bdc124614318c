"""From a graph to a `Wiring`. Nested networks are flattened."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np

from ..declarations.model import is_network
from ..declarations.nearby import Nearby
from ..declarations.states import start_of
from ..errors import ModelError
from ..expressions.pairs import refusal
from ..expressions.sparse_jacobian import from_triplets
from ..labels import Labels, lay_out
from ..parts.batches import Batch
from ..parts.families import MemberError
from ..parts.part import Shape
from ..parts.recording import Tracer
from ..plan.wiring import Nested, Placement, Positions, Wiring, alone
from .bare import junctions
from .edges import Edges, Sockets, are
from .elements import Elements
from .interactions import between_like_nodes
from .kirchhoff import coupling
from .nearby import read, with_pairs


@dataclass
class _Kind:
    """Elements that are copies of one wiring, each with its own member of the batch."""

    owners: np.ndarray
    members: np.ndarray | None  # None for a nested network, which has its own batches
    inner: Wiring
    name: str
    network: Any = None


def assemble(
    graph: Any, node: Any, edge: Any, node_params: Any, edge_params: Any, expose: Any
) -> tuple[Wiring, Edges]:
    is_nearby = isinstance(graph, Nearby)
    if is_nearby and edge_params:
        raise refusal("edge_params", "Set the parameters on the link itself.")
    nodes, edge_elements, edges = read(graph, node) if is_nearby else _read(graph, node, edge)
    linked = np.flatnonzero(edges.linked)
    links = list(itertools.compress(edges.labels, edges.linked.tolist()))
    labels = Labels(nodes.labels.nodes, links, edge_elements.labels.directed)
    link_of = np.cumsum(edges.linked) - 1
    kinds, interactions = [], []
    for chosen, batch in edge_elements.batches(edge_params):
        if edges.interacts[chosen[0]]:
            interactions.append((chosen, batch))
        else:
            kinds += _kinds(link_of[chosen], batch, labels)
    for chosen, batch in nodes.batches(node_params):
        kinds += _kinds(len(linked) + chosen, batch, labels)
    for chosen, batch in interactions:
        kind_of = _sockets(kinds, labels).kind_of[len(linked) :]
        start = partial(_start, kinds, len(linked))
        for like, own in between_like_nodes(chosen, batch, edges, kind_of, start):
            kinds += _kinds(link_of[like], own, labels)
    is_bare = are(nodes.systems, type(None))
    if is_bare.any():
        for chosen, junction in junctions(is_bare, edges, _sockets(kinds, labels)):
            (kind,) = _kinds(len(linked) + chosen, Batch([junction], len(chosen)), labels)
            kind.inner.junctions = np.arange(kind.inner.width)
            kind.inner.terminals = {
                n: t._replace(has_polarity=True, is_ground=False)
                for n, t in kind.inner.terminals.items()
            }
            kinds.append(kind)
    shapes = [(kind.owners, kind.inner.shape) for kind in kinds]
    states, at_states = lay_out([(o, shape.states) for o, shape in shapes], len(linked))
    integrals, at_integrals = lay_out([(o, shape.integrals) for o, shape in shapes], len(linked))
    at_noise, channels = _consecutive(kinds, [kind.inner.channels for kind in kinds], len(labels))
    at_ports, width = _consecutive(kinds, [kind.inner.width for kind in kinds], len(labels))
    at_extra, extra = _consecutive(kinds, [kind.inner.extra for kind in kinds], len(labels))
    at_parts, _ = _consecutive(kinds, [kind.inner.count for kind in kinds], len(labels))

    placements, inner_couplings, nested = [], [], []
    sockets = _sockets(kinds, labels)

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

    on_nodes = [k for k, kind in enumerate(kinds) if kind.owners[0] >= len(linked)]
    node_ports, among = lay_out([(shapes[k][0], shapes[k][1].ports) for k in on_nodes], 0)
    port_positions = np.empty(sum(a.size for a in among), int)
    for k, here in zip(on_nodes, among, strict=True):
        exposed = np.concatenate([np.zeros(0, int), *kinds[k].inner.exposed.values()])
        port_positions[here] = at_ports[k][:, exposed]
    wiring = Wiring(
        placements=placements,
        states=states,
        integrals=integrals,
        channels=channels,
        K=K,
        exposed=_exposed(expose, sockets),
        node_ports=node_ports,
        node_port_positions=port_positions,
        labels=labels,
        element_names=[kind.name for kind in kinds],
        element_kinds=sockets.kind_of,
        element_ports=[(kind.inner.width, kind.inner.exposed) for kind in kinds],
        nested=nested,
        terminals={
            n: sockets.terminal(labels.node(at[0]), at[1]) for n, at in (expose or {}).items()
        },
        junctions=np.sort(
            np.concatenate(
                [at[:, k.inner.junctions].ravel() for k, at in zip(kinds, at_ports, strict=True)]
            )
        ),
        extra=size - width,
        has_one_way=any(not all(reach) for own in set(edges.one_way.values()) for _, reach in own)
        or any(kind.inner.has_one_way for kind in kinds),
    )
    return (with_pairs(wiring, sockets, graph, edge) if is_nearby else wiring).compacted(), edges


def _start(kinds: list[_Kind], links: int, node: int) -> np.ndarray:
    kind = next(kind for kind in kinds if links + node in kind.owners)
    if kind.members is None:
        return start_of(kind.network)
    member = kind.members[kind.owners.searchsorted(links + node)]
    return start_of(kind.inner.placements[0].batch.model(member))


def _sockets(kinds: list[_Kind], labels: Labels) -> Sockets:
    """With no offsets yet. An element of none of the kinds has the kind −1."""
    kind_of = np.full(len(labels), -1)
    for k, kind in enumerate(kinds):
        kind_of[kind.owners] = k
    ports, terminals = [k.inner.exposed for k in kinds], [k.inner.terminals for k in kinds]
    return Sockets(labels, ports, terminals, kind_of, np.zeros(len(labels), int))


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


def _kinds(owners: np.ndarray, batch: Batch, labels: Labels) -> list[_Kind]:
    name = type(batch.models[0]).__name__
    if is_network(batch.models[0]):
        if batch.models[0]._wiring.nearby:
            raise refusal("A network as a part of another")
        return [_Kind(owners, None, batch.models[0]._wiring, name, batch.models[0])]
    by_shape: dict[Shape, list[np.ndarray]] = {}
    try:
        for members, recording in batch.each(Tracer()):
            by_shape.setdefault(Shape.of(recording.form), []).append(members)
    except MemberError as error:
        raise ModelError(
            f"In {labels.describe(owners[error.member])}: {error}"
        ) from error.__cause__
    merged = {shape: np.sort(np.concatenate(parts)) for shape, parts in by_shape.items()}
    return [_Kind(owners[m], m, alone(batch, shape, name), name) for shape, m in merged.items()]


def _consecutive(kinds: list[_Kind], sizes: list[int], count: int) -> tuple[list[np.ndarray], int]:
    """Number the entries element by element."""
    each = np.zeros(count, int)
    for kind, size in zip(kinds, sizes, strict=True):
        each[kind.owners] = size
    starts = np.cumsum(each) - each
    at = [starts[k.owners, None] + np.arange(size) for k, size in zip(kinds, sizes, strict=True)]
    return at, int(each.sum())


def _placed(kind: _Kind, outer: Positions, inner: Placement) -> Placement:
    copies, parts = len(kind.owners), len(inner.members)
    positions = [
        whole[:, local].reshape(copies * parts, local.shape[1])
        for whole, local in zip(outer, inner.positions, strict=True)
    ]
    members = np.tile(inner.members, copies) if kind.members is None else kind.members
    owners = np.repeat(kind.owners, parts)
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
