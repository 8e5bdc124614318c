"""Graphs for `AgentModel`. Any other networkx graph serves as it comes.

All three have agents 0, ..., n − 1, spaced `length / n` apart, and links that point forward.
"""

import networkx as nx
import numpy as np

import porthamiltonian as ph
from agents._checks import check_count, check_number

__all__ = ["platoon", "ring", "small_world"]


def ring(n: int = 20, length: float = 501.0, neighbours: int = 1) -> nx.DiGraph:
    """Return a closed track on which each agent is linked to the next `neighbours` ahead.

    The links have rest length 0, so they are under tension. A ring of two has two links, one on
    each side.
    """
    check_count("n", n, at_least=2)
    check_number("length", length, above=0)
    check_count("neighbours", neighbours, at_least=1)
    if neighbours >= n:
        raise ph.ModelError(
            f"Each of {n} agents has {n - 1} others ahead, but neighbours is {neighbours}."
        )
    graph = nx.DiGraph(circumference=float(length))
    graph.add_nodes_from(range(n))
    graph.add_edges_from(
        ((a, (a + step) % n) for a in range(n) for step in range(1, neighbours + 1)), rest=0.0
    )
    return graph


def platoon(n: int = 20, length: float = 501.0) -> nx.DiGraph:
    """Return the ring cut open: a line with agent n − 1 in front and every link at rest."""
    check_count("n", n, at_least=1)
    check_number("length", length, above=0)
    graph = nx.path_graph(n, create_using=nx.DiGraph)
    graph.graph["spacing"] = length / n
    return graph


def small_world(
    n: int = 20,
    length: float = 501.0,
    neighbours: int = 1,
    probability: float = 0.2,
    seed: int | None = None,
) -> nx.DiGraph:
    """Return a ring with shortcuts, as in the Newman-Watts model.

    Each link of the ring adds, with the given probability, a shortcut from its rear agent to a
    random one. No link is removed, so the graph stays connected. The shortcuts start at rest.
    """
    check_number("probability", probability, at_least=0)
    if probability > 1:
        raise ph.ModelError(f"probability must be at most 1, but it is {probability}.")
    if seed is not None:
        check_count("seed", seed, at_least=0)
    graph = ring(n, length, neighbours)
    rng = np.random.default_rng(seed)
    for a in (np.flatnonzero(rng.random(n * neighbours) < probability) // neighbours).tolist():
        taken = {a, *nx.all_neighbors(graph, a)}
        if len(taken) < n:
            while (b := int(rng.integers(n))) in taken:
                pass
            graph.add_edge(a, b)
    return graph
