"""Sorting a graph's elements, its links and nodes, into kinds that have the same layout."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..compact import compact
from ..declarations.model import is_network
from ..declarations.states import start_of
from ..errors import ModelError
from ..expressions.pairs import refusal
from ..labels import Labels
from ..parts.batches import Batch
from ..parts.families import MemberError
from ..parts.part import Shape
from ..parts.recording import Tracer
from ..plan.wiring import Wiring, alone
from .bare import junctions
from .edges import Edges, are
from .elements import Elements
from .interactions import between_like_nodes
from .sockets import Sockets


@dataclass
class Kind:
    """The elements `owners` are copies of one wiring, each with its own member of a batch."""

    owners: np.ndarray
    members: np.ndarray | None  # None for a nested network, which has its own batches
    inner: Wiring
    name: str
    network: Any = None


def kinds_in(
    labels: Labels, nodes: Elements, on_edges: Elements, edges: Edges, parameters: tuple[Any, Any]
) -> list[Kind]:
    """`parameters` are the user's `node_params` and `edge_params`."""
    links, link_of = len(labels.links), np.cumsum(edges.linked) - 1
    kinds, interactions = [], []
    for chosen, batch in on_edges.batches(parameters[1]):
        if edges.interacts[chosen[0]]:
            interactions.append((chosen, batch))
        else:
            kinds += _by_shape(link_of[chosen], batch, labels)
    for chosen, batch in nodes.batches(parameters[0]):
        kinds += _by_shape(links + chosen, batch, labels)
    for chosen, batch in interactions:
        kind_of, start = sockets_of(kinds, labels).kind_of[links:], partial(_start, kinds, links)
        for like, own in between_like_nodes(chosen, batch, edges, kind_of, start):
            kinds += _by_shape(link_of[like], own, labels)
    is_bare = are(nodes.systems, type(None))
    if is_bare.any():
        for chosen, junction in junctions(is_bare, edges, sockets_of(kinds, labels)):
            (kind,) = _by_shape(links + chosen, Batch([junction], len(chosen)), labels)
            kind.inner.junctions = np.arange(kind.inner.width)
            kind.inner.terminals = {
                name: terminal._replace(has_polarity=True, is_ground=False)
                for name, terminal in kind.inner.terminals.items()
            }
            kinds.append(kind)
    return kinds


def sockets_of(kinds: list[Kind], labels: Labels) -> Sockets:
    """Their offsets are still zero. An element of none of the kinds has the kind −1."""
    kind_of = np.full(len(labels), -1)
    for k, kind in enumerate(kinds):
        kind_of[kind.owners] = k
    ports, terminals = [k.inner.exposed for k in kinds], [k.inner.terminals for k in kinds]
    return Sockets(labels, ports, terminals, kind_of, np.zeros(len(labels), int))


def _by_shape(owners: np.ndarray, batch: Batch, labels: Labels) -> list[Kind]:
    """A batch may hold several kinds, since a parameter can change the sizes of states or ports."""
    name = type(batch.models[0]).__name__
    if is_network(batch.models[0]):
        if batch.models[0]._wiring.nearby:
            raise refusal("A network as a part of another")
        return [Kind(owners, None, batch.models[0]._wiring, name, batch.models[0])]
    by_shape: dict[Shape, list[np.ndarray]] = {}
    try:
        for members, recording in batch.each(Tracer()):
            by_shape.setdefault(Shape.of(recording.form), []).append(members)
    except MemberError as error:
        raise ModelError(
            f"In {labels.describe(owners[error.member])}: {error}"
        ) from error.__cause__
    merged = {shape: np.sort(np.concatenate(parts)) for shape, parts in by_shape.items()}
    return [
        Kind(compact(owners[members]), compact(members), alone(batch, shape, name), name)
        for shape, members in merged.items()
    ]


def _start(kinds: list[Kind], links: int, node: int) -> np.ndarray:
    """A node's initial state."""
    kind = next(kind for kind in kinds if links + node in kind.owners)
    if kind.members is None:
        return start_of(kind.network)
    member = kind.members[kind.owners.searchsorted(links + node)]
    return start_of(kind.inner.placements[0].batch.model(member))
