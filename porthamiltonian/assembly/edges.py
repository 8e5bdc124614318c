"""Reading the edges of a networkx graph, and their attributes."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from ..declarations.interaction import Interaction
from ..declarations.states import real_array
from ..errors import ModelError
from .one_way import TWO_WAY, Reaches, reaches


@dataclass
class Edges:
    """All edges of a graph, in its order. The dictionaries, by edge, hold only what was given.

    An edge is `linked` if it has a system. Otherwise it is a direct join.
    """

    labels: list[tuple[Any, ...]]
    tails: np.ndarray
    heads: np.ndarray
    linked: np.ndarray
    interacts: np.ndarray  # such an edge counts as a link, but joins no ports
    ports: dict[int, tuple[Any, Any]]
    gains: dict[int, np.ndarray]
    one_way: dict[int, Reaches]
    data: list[Mapping[str, Any]]
    systems: list[Any]

    @classmethod
    def of(cls, graph: Any, index: dict[Any, int], default: Any) -> Edges:
        labels, data = _listed(graph)
        tails, heads = (
            np.fromiter(map(index.__getitem__, map(itemgetter(end), labels)), int, len(labels))
            for end in (0, 1)
        )
        if not graph.is_directed():
            for k in np.flatnonzero(tails > heads).tolist():
                labels[k] = labels[k][1], labels[k][0], *labels[k][2:]
            tails, heads = np.minimum(tails, heads), np.maximum(tails, heads)
        systems = [default] * len(data)
        ports, gains, one_way = {}, {}, {}
        for k, attributes in itertools.compress(enumerate(data), data):
            systems[k] = attributes.get("system", default)
            if "ports" in attributes:
                ports[k] = _port_names(attributes["ports"], labels[k])
            if "one_way" in attributes:
                is_link = systems[k] is not None
                own = reaches(attributes["one_way"], labels[k], is_link, graph.is_directed())
                if own != TWO_WAY:
                    one_way[k] = own
            if "gain" in attributes:
                if systems[k] is not None:
                    raise ModelError(
                        f"The edge {labels[k]!r} has both a system and a gain, but a gain belongs "
                        "to a direct join. Remove the gain, or set the edge's system to None."
                    )
                gain = attributes["gain"]
                gain = gain.toarray() if scipy.sparse.issparse(gain) else gain
                gains[k] = real_array(gain, f"The gain of the edge {labels[k]!r}")
        linked, interacts = ~are(systems, type(None)), are(systems, Interaction)
        return cls(labels, tails, heads, linked, interacts, ports, gains, one_way, data, systems)

    def without_data(self) -> Edges:
        return replace(self, data=[], systems=[])


def _listed(graph: Any) -> tuple[list[tuple[Any, ...]], list[Mapping[str, Any]]]:
    """The edges and their attributes, in the order of `graph.edges`.

    That view would tie the graph to itself, and so keep its memory after the user has let it go.
    """
    labels: list[tuple[Any, ...]] = []
    data, seen, is_directed = [], set(), graph.is_directed()
    for a, ahead in graph.adjacency():
        for b in ahead:
            if is_directed or b not in seen:
                labels.append((a, b))
                data.append(ahead[b])
        if not is_directed:
            seen.add(a)
    if not graph.is_multigraph():
        return labels, data
    labels = [(*ends, key) for ends, parallel in zip(labels, data, strict=True) for key in parallel]
    return labels, [own for parallel in data for own in parallel.values()]


def are(systems: list[Any], kind: type) -> np.ndarray:
    """Which of the systems are of a kind."""
    verdicts = {cls: issubclass(cls, kind) for cls in set(map(type, systems))}
    if len(set(verdicts.values())) == 1:
        return np.full(len(systems), any(verdicts.values()))
    return np.fromiter(map(verdicts.__getitem__, map(type, systems)), bool, len(systems))


def _port_names(names: Any, label: Any) -> tuple[Any, Any]:
    pair = isinstance(names, tuple | list) and len(names) == 2
    if not pair or not all(isinstance(name, str | None) for name in names):
        raise ModelError(
            f"The edge {label!r} has ports={names!r}. Give a pair: "
            f"(port on {label[0]!r}, port on {label[1]!r})."
        )
    return names[0], names[1]


class Like(NamedTuple):
    """Edges that differ only in where they are: with the same ports on the same kinds of part."""

    edges: np.ndarray
    names: tuple[Any, Any]  # of the ports at the tails and at the heads


def alike(edges: Edges, kind_of: np.ndarray) -> Iterator[Like]:
    """All edges but the interactions. `kind_of` has the kind of each link, then of each node."""
    first_node, links = int(edges.linked.sum()), np.cumsum(edges.linked) - 1
    variants: dict[Any, int] = {((None, None), None, None): 0}
    variant = np.zeros(len(edges.tails), int)
    for k in edges.ports.keys() | edges.gains.keys() | edges.one_way.keys():
        key = edges.ports.get(k, (None, None)), edges.gains[k].shape if k in edges.gains else None
        variant[k] = variants.setdefault((*key, edges.one_way.get(k)), len(variants))
    ends = (kind_of[end + first_node] for end in (edges.tails, edges.heads))
    keys = np.array([variant, *ends, np.where(edges.linked, kind_of[links], -1)])
    order = np.lexsort(keys)
    cuts = np.flatnonzero(np.any(np.diff(keys[:, order]), axis=0)) + 1
    for like in np.split(order, cuts) if len(order) else ():
        if not edges.interacts[like[0]]:
            yield Like(like, edges.ports.get(like[0], (None, None)))
