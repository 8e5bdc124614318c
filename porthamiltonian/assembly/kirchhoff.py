"""The matrix K in u = K y, from the edges. It is skew unless an edge is one-way.

The plain equations of a link suit a link that takes the quantity across, such as a voltage, between
nodes that take the quantity through, such as a current. On a schematic, a port may be written the
other way round. It is then turned by a free port: one with u = 0, and whatever y that takes, which
here is the turned port's u. A connection of two terminals is a link that is just a free port.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..declarations.port import Terminal
from ..errors import ModelError, outside, some
from .edges import Edges, Like, alike
from .one_way import TWO_WAY, Reach
from .sockets import Sockets

#: Rows, columns and values.
Triplets = tuple[np.ndarray, np.ndarray, np.ndarray]


class _End(NamedTuple):
    elements: np.ndarray
    ports: np.ndarray  # (edges, size)
    terminal: Terminal


def coupling(
    edges: Edges, sockets: Sockets, is_bare: np.ndarray, size: int
) -> tuple[list[Triplets], int]:
    """The entries of K, and its size once the free ports are added to `size` others."""
    triplets: list[Triplets] = []

    def free_like(ports: np.ndarray) -> np.ndarray:
        nonlocal size
        size += ports.size
        return np.arange(size - ports.size, size).reshape(ports.shape)

    def turned(ports: np.ndarray) -> np.ndarray:
        triplets.extend(_skew(ports, free := free_like(ports), 1.0))
        return free

    sets = [
        (like.edges, _ends(edges, sockets, like, port), reach)
        for like in alike(edges, sockets.kind_of)
        for port, reach in edges.one_way.get(like.edges[0], TWO_WAY)
    ]
    drawn = [_is_drawn(edges, sockets, is_bare, like[0], ends) for like, ends, _ in sets]
    potential, is_turned = np.arange(size), np.zeros(size, bool)
    for (_, ends, _), is_drawn in zip(sets, drawn, strict=True):
        a, b = (end.terminal for end in ends[:2])
        is_loop = a.takes_across != b.takes_across and not (a.has_polarity or b.has_polarity)
        if is_drawn and not (is_loop and len(ends) == 2):
            for end in ends[:2]:
                is_turned[end.ports] |= end.terminal.takes_across
    potential[is_turned] = turned(np.flatnonzero(is_turned))

    for (like, ends, reach), is_drawn in zip(sets, drawn, strict=True):
        label, tail, head = edges.labels[like[0]], ends[0].ports, ends[1].ports
        if len(ends) == 3:
            link, takes = ends[2].ports, ends[2].terminal
            if is_drawn:
                tail, head = potential[tail], potential[head]
                link = turned(link) if takes.takes and not takes.takes_across else link
            triplets.extend(_linked(link, tail, head, label, reach))
            continue
        connects = np.zeros(len(like), bool)
        if is_drawn and tail.shape == head.shape:
            is_across = ends[0].terminal.takes_across or ends[1].terminal.takes_across
            connects = is_turned[tail[:, 0]] | is_turned[head[:, 0]] | (not is_across)
        if connects.any() and reach != Reach():
            raise ModelError(
                f"The edge {label!r} connects two terminals, which cannot be one-way. Give it a "
                "gain, to pass one part's output to the other's input, or put a link on it."
            )
        a, b = potential[tail[connects]], potential[head[connects]]
        triplets.extend(_linked(free_like(a), a, b, label, reach) if connects.any() else ())
        if not connects.all():
            gains = np.array([edges.gains.get(k, 1.0) for k in like[~connects]])
            triplets.extend(_joined(gains, tail[~connects], head[~connects], label, reach))
    return triplets, size


def _ends(edges: Edges, sockets: Sockets, like: Like, port: str | None) -> list[_End]:
    """The ports at the tails and at the heads, then those of the links if there are any."""
    first, at, label = len(sockets.labels.links), like.edges, edges.labels[like.edges[0]]

    def end(elements: np.ndarray, name: str | None) -> _End:
        ports = sockets.positions(elements, name)
        return _End(elements, ports, sockets.terminal(elements[0], name))

    try:
        ends = list(map(end, (first + edges.tails[at], first + edges.heads[at]), like.names))
    except ModelError as error:
        raise ModelError(f"The edge from {label[0]!r} to {label[1]!r}: {error}") from None
    if edges.linked[at[0]]:
        links = (np.cumsum(edges.linked) - 1)[at]
        ends.append(end(links, port))
        own = sockets.ports[sockets.kind_of[links[0]]]
        if port is not None and len(own) > len(edges.one_way[at[0]]):
            raise ModelError(
                f"The link {label!r} has the ports {some(own)}, and its one_way must name each."
            )
    width, has_matrix = max(end.ports.shape[1] for end in ends), np.ndim(edges.gains.get(at[0], 1))
    for k in (0, 1):
        if ends[k].terminal.is_ground and not has_matrix:  # a ground fits a port of any size
            ends[k] = ends[k]._replace(ports=np.repeat(ends[k].ports, width, axis=1))
    return ends


def _is_drawn(
    edges: Edges, sockets: Sockets, is_bare: np.ndarray, edge: int, ends: list[_End]
) -> bool:
    """Whether Kirchhoff's laws hold for an edge, and not the plain equations."""
    if edge in edges.gains:
        return False
    if len({end.terminal.domain for end in ends} - {None}) > 1:
        describe = sockets.labels.describe
        taken = ", ".join(f"{describe(e.elements[0])} {e.terminal.takes!r}" for e in ends)
        warnings.warn(
            f"An edge joins different physical domains. The ports take: {taken}. Kirchhoff's "
            "laws do not apply to it. Couple two domains by a join with a gain, even if that is 1.",
            stacklevel=outside(),
        )
        return False
    has_junction = is_bare[edges.tails[edge]] or is_bare[edges.heads[edge]]
    return all(end.terminal.takes for end in ends) or bool(has_junction and len(ends) == 3)


def _skew(
    rows: np.ndarray, columns: np.ndarray, values: Any, there: bool = True, back: bool = True
) -> Iterator[Triplets]:
    """Some entries of K, and their mirror images. A one-way edge leaves out one of the two."""
    rows, columns, values = np.broadcast_arrays(rows, columns, values)
    if there:
        yield rows, columns, values
    if back:
        yield columns, rows, -values


def _linked(
    link: np.ndarray, a: np.ndarray, b: np.ndarray, label: Any, reach: Reach
) -> Iterator[Triplets]:
    """The entries for links between the ports a and b. Each array is (edges, port size)."""
    if not link.shape == a.shape == b.shape:
        raise ModelError(
            f"The link {label!r} has a port of size {link.shape[1]}, between ports of sizes "
            f"{a.shape[1]} and {b.shape[1]}. All three must be equal."
        )
    yield from _skew(link, b, 1.0, back=reach.head)
    yield from _skew(link, a, -1.0, back=reach.tail)


def _joined(
    gains: np.ndarray, a: np.ndarray, b: np.ndarray, label: Any, reach: Reach
) -> Iterator[Triplets]:
    """The entries for direct joins. Each gain is a number or a matrix."""
    wanted = b.shape[1], a.shape[1]
    if gains.ndim == 1 and a.shape == b.shape:
        yield from _skew(b, a, gains[:, None], reach.head, reach.tail)
    elif gains.shape[1:] == wanted:
        yield from _skew(b[:, :, None], a[:, None, :], gains, reach.head, reach.tail)
    else:
        raise ModelError(
            f"The edge {label!r} joins ports of sizes {a.shape[1]} and {b.shape[1]}, so its gain "
            f"must be a matrix of shape {wanted}; it has shape {gains.shape[1:]}."
        )
