"""Nodes without a system: bare junctions, which take their size and domain from their edges."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse

from ..declarations.model import Model
from ..declarations.port import DOMAINS, Port, Terminal
from ..errors import ModelError
from .edges import Edges, alike
from .sockets import Sockets


class Junction(Model):
    """Its port is free: the wiring gives it whatever y makes u zero."""

    states = ()
    _takes, _size = "through", 1

    def ports(self, x: Any) -> dict[str, Port]:
        return {self._takes: Port(np.zeros((0, self._size)), takes=self._takes)}


def junctions(
    is_bare: np.ndarray, edges: Edges, sockets: Sockets
) -> Iterator[tuple[np.ndarray, Junction]]:
    """The bare nodes of each size and domain. `sockets` knows all other elements."""
    from scipy.sparse.csgraph import connected_components

    labels = sockets.labels
    plain = is_bare[edges.tails] & is_bare[edges.heads] & ~edges.linked
    plain[list(edges.gains)] = False
    at = edges.tails[plain].astype(np.int32), edges.heads[plain].astype(np.int32)
    graph = scipy.sparse.csr_array((np.ones(plain.sum()), at), shape=(len(is_bare),) * 2)
    net = connected_components(graph, directed=False)[1]  # junctions that are joined are one
    names = ["across", *DOMAINS]
    sizes, (domains, witness) = np.ones(len(net), int), np.zeros((2, len(net)), int)
    for nodes, elements, terminal, size in _neighbours(is_bare, edges, sockets):
        nets = net[nodes]
        sizes[nets] = np.maximum(sizes[nets], size)
        if terminal.domain:
            own = names.index(terminal.domain)
            for k in np.flatnonzero((domains[nets] != own) & (domains[nets] != 0))[:1]:
                raise ModelError(
                    f"The junction {labels.nodes[nodes[k]]!r} has a {terminal.domain} for "
                    f"{labels.describe(elements[k])}, but a {names[domains[nets[k]]]} for "
                    f"{labels.describe(witness[nets[k]])}. Give each domain its own junction, and "
                    "couple them by a join with a gain."
                )
            domains[nets], witness[nets] = own, elements
    bare = np.flatnonzero(is_bare)
    if not any(t.takes for own in sockets.terminals for t in own.values()):
        raise ModelError(
            f"Node {labels.nodes[bare[0]]!r} has no system. Pass node=, or set its attribute "
            "'system'. It is a bare junction only among ports that say what they take."
        )
    kinds = sizes[net[bare]] * len(names) + domains[net[bare]]
    for kind in np.unique(kinds).tolist():
        junction = Junction()
        junction._size, junction._takes = kind // len(names), DOMAINS[names[kind % len(names)]]
        yield bare[kinds == kind], junction


def _neighbours(
    is_bare: np.ndarray, edges: Edges, sockets: Sockets
) -> Iterator[tuple[np.ndarray, np.ndarray, Terminal, int]]:
    """Bare nodes, an element that each is wired to, and what that element asks of it."""
    first, links = len(sockets.labels.links), np.cumsum(edges.linked) - 1
    for like, names in alike(edges, sockets.kind_of):
        ends, gain = (edges.tails[like], edges.heads[like]), edges.gains.get(like[0])
        for end in (end for end in (0, 1) if is_bare[ends[end][0]]):
            others, name = first + ends[1 - end], names[1 - end]
            if edges.linked[like[0]]:
                others, name = links[like], None
            if gain is not None and gain.ndim == 2:
                yield ends[end], others, Terminal(), gain.shape[1 - end]
            elif sockets.kind_of[others[0]] >= 0:
                terminal = sockets.terminal(others[0], name) if gain is None else Terminal()
                yield ends[end], others, terminal, sockets.positions(others[:1], name).shape[1]
