"""What the edges of a graph do to the ports at their ends."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse

from ..declarations.states import real_array
from ..errors import ModelError, some, unknown
from ..labels import Labels

Triplets = tuple[np.ndarray, np.ndarray, np.ndarray]


@dataclass
class Edges:
    """All edges of a graph, in its order. `ports` and `gains` hold only those that were given."""

    labels: list[tuple[Any, ...]]
    tails: np.ndarray
    heads: np.ndarray
    linked: np.ndarray
    ports: dict[int, tuple[Any, Any]]
    gains: dict[int, np.ndarray]
    data: list[Mapping[str, Any]]
    systems: list[Any]

    @classmethod
    def of(cls, graph: Any, index: dict[Any, int], default: Any) -> Edges:
        labels = list(graph.edges(keys=True) if graph.is_multigraph() else graph.edges())
        data = [attributes for *_, attributes in graph.edges(data=True)]
        tails, heads = (np.array([index[e[end]] for e in labels], dtype=int) for end in (0, 1))
        if not graph.is_directed():
            for k in np.flatnonzero(tails > heads).tolist():
                labels[k] = labels[k][1], labels[k][0], *labels[k][2:]
            tails, heads = np.minimum(tails, heads), np.maximum(tails, heads)
        systems = [attributes.get("system", default) for attributes in data]
        ports, gains = {}, {}
        for k, attributes in enumerate(data):
            if "ports" in attributes:
                ports[k] = _port_names(attributes["ports"], labels[k])
            if "gain" in attributes:
                if systems[k] is not None:
                    raise ModelError(
                        f"The edge {labels[k]!r} has both a system and a gain, but a gain belongs "
                        "to a direct join. Remove the gain, or set the edge's system to None."
                    )
                gain = attributes["gain"]
                gain = gain.toarray() if scipy.sparse.issparse(gain) else gain
                gains[k] = real_array(gain, f"The gain of the edge {labels[k]!r}")
        linked = np.array([system is not None for system in systems], dtype=bool)
        return cls(labels, tails, heads, linked, ports, gains, data, systems)

    def without_data(self) -> Edges:
        return replace(self, data=[], systems=[])


def _port_names(names: Any, label: Any) -> tuple[Any, Any]:
    pair = isinstance(names, tuple | list) and len(names) == 2
    if not pair or not all(isinstance(name, str | None) for name in names):
        raise ModelError(
            f"The edge {label!r} has ports={names!r}. Give a pair: "
            f"(port on {label[0]!r}, port on {label[1]!r})."
        )
    return names[0], names[1]


@dataclass
class Sockets:
    """Where each element's ports lie in the network's u and y."""

    labels: Labels
    ports: list[dict[str, np.ndarray]]  # for each kind of element, from the element's offset
    kind_of: np.ndarray
    offsets: np.ndarray

    def name(self, element: int, name: str | None) -> str:
        ports, who = self.ports[self.kind_of[element]], self.labels.describe(element)
        if name is None and len(ports) == 1:
            return next(iter(ports))
        if not ports:
            raise ModelError(
                f"The system on {who} has no port to connect. Give it a method ports(self, x), "
                "or, if it is a network, pass expose=."
            )
        if name is None:
            remedy = (
                "A link needs exactly one."
                if element < len(self.labels.links)
                else 'Name one on each of its edges: ports=("name on a", "name on b").'
            )
            raise ModelError(f"The system on {who} has the ports {some(ports)}. {remedy}")
        if not isinstance(name, str) or name not in ports:
            raise ModelError(f"On {who}: {unknown('port', name, ports)}")
        return name

    def positions(self, elements: np.ndarray, name: str | None) -> np.ndarray:
        """(elements, port size), for elements of one kind."""
        local = self.ports[self.kind_of[elements[0]]][self.name(elements[0], name)]
        return self.offsets[elements, None] + local


def coupling(edges: Edges, sockets: Sockets) -> Iterator[Triplets]:
    """The entries of the skew matrix K in u = K y."""
    first_node = len(sockets.labels.links)
    tails, heads = edges.tails + first_node, edges.heads + first_node
    links = np.cumsum(edges.linked) - 1
    variants: dict[Any, int] = {((None, None), ()): 0}
    variant = np.zeros(len(tails), int)
    for k in edges.ports.keys() | edges.gains.keys():
        key = edges.ports.get(k, (None, None)), np.shape(edges.gains.get(k, 1.0))
        variant[k] = variants.setdefault(key, len(variants))
    link_kinds = np.where(edges.linked, sockets.kind_of[links], -1)
    keys = np.array([variant, sockets.kind_of[tails], sockets.kind_of[heads], link_kinds])
    order = np.lexsort(keys)
    cuts = np.flatnonzero(np.any(np.diff(keys[:, order]), axis=0)) + 1
    for like in np.split(order, cuts) if len(order) else ():
        label = edges.labels[like[0]]
        names = edges.ports.get(like[0], (None, None))
        try:
            a, b = (
                sockets.positions(tails[like], names[0]),
                sockets.positions(heads[like], names[1]),
            )
        except ModelError as error:
            raise ModelError(f"The edge from {label[0]!r} to {label[1]!r}: {error}") from None
        if edges.linked[like[0]]:
            yield from _link(sockets.positions(links[like], None), a, b, label)
        else:
            yield from _join(np.array([edges.gains.get(k, 1.0) for k in like]), a, b, label)


def _skew(rows: np.ndarray, columns: np.ndarray, values: Any) -> Iterator[Triplets]:
    rows, columns, values = np.broadcast_arrays(rows, columns, values)
    yield rows, columns, values
    yield columns, rows, -values


def _link(link: np.ndarray, a: np.ndarray, b: np.ndarray, label: Any) -> Iterator[Triplets]:
    if not link.shape == a.shape == b.shape:
        raise ModelError(
            f"The link {label!r} has a port of size {link.shape[1]}, between ports of sizes "
            f"{a.shape[1]} and {b.shape[1]}. All three must be equal."
        )
    yield from _skew(link, b, 1.0)
    yield from _skew(link, a, -1.0)


def _join(gains: np.ndarray, a: np.ndarray, b: np.ndarray, label: Any) -> Iterator[Triplets]:
    wanted = b.shape[1], a.shape[1]
    if gains.ndim == 1 and a.shape == b.shape:
        yield from _skew(b, a, gains[:, None])
    elif gains.shape[1:] == wanted:
        yield from _skew(b[:, :, None], a[:, None, :], gains)
    else:
        raise ModelError(
            f"The edge {label!r} joins ports of sizes {a.shape[1]} and {b.shape[1]}, so its gain "
            f"must be a matrix of shape {wanted}; it has shape {gains.shape[1:]}."
        )
