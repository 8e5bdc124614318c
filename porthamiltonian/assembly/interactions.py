"""The edges that carry an `Interaction`, and the states that each of them reads."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..declarations.interaction import Ends
from ..errors import ModelError
from ..parts.batches import Batch
from ..parts.families import partition
from .edges import Edges


def between_like_nodes(
    chosen: np.ndarray,
    batch: Batch,
    edges: Edges,
    kind_of: np.ndarray,
    start_of: Callable[[int], np.ndarray],
) -> Iterator[tuple[np.ndarray, Batch]]:
    """The `chosen` edges in sets with the same kinds of node at their ends, and their batches.

    A node with the kind −1 has no system. `start_of` gives a node's initial state.
    """
    name = type(batch.models[0]).__name__
    for k in sorted((edges.ports.keys() | edges.one_way.keys()) & set(chosen.tolist()))[:1]:
        raise ModelError(
            f"The edge {edges.labels[k]!r} has the attribute "
            f"{'ports' if k in edges.ports else 'one_way'!r}, but {name} is an Interaction: an "
            "energy that acts on both nodes, and not through ports. Use a link instead."
        )
    tails, heads = edges.tails[chosen], edges.heads[chosen]
    for rows in partition(zip(kind_of[tails].tolist(), kind_of[heads].tolist(), strict=True)):
        nodes = tails[rows[0]], heads[rows[0]]
        ends = Ends(*(start_of(node) if kind_of[node] >= 0 else np.zeros(0) for node in nodes))
        if not (len(ends.a) and len(ends.b)):
            raise ModelError(
                f"{name} on the edge {edges.labels[chosen[rows[0]]]!r} is an energy of both nodes' "
                "states, but one of them has none. Give that node a system with a state."
            )
        yield chosen[rows], replace(batch.take(rows), ends=ends)
