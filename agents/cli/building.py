"""From the flags of `phs-agents simulate` to a model."""

from argparse import Namespace
from typing import Any

import networkx as nx

from agents import topologies
from agents._checks import check_count
from agents.model import AgentModel
from agents.potentials import Exponential, Potential, PowerLaw, Quadratic


def build_model(options: Namespace) -> tuple[AgentModel, list[str]]:
    """Return the model, and notes on whatever the user might not expect of it."""
    graph, notes = _from_file(options) if options.graph else (_from_topology(options), [])
    model = AgentModel(
        graph,
        _potential(options),
        beta=options.beta,
        sigma=options.sigma,
        weight=options.weight,
        one_way=options.one_way,
    )
    return model, notes


def _potential(options: Namespace) -> Potential:
    if options.potential == "exponential":
        return Exponential(options.alpha)
    if options.kappa in (None, 2):
        return Quadratic(options.alpha)
    return PowerLaw(options.alpha, options.kappa)


def _from_topology(options: Namespace) -> nx.Graph:
    n = 20 if options.n is None else options.n
    check_count("n", n, at_least=2)
    length = options.length or 501.0
    flags = {"neighbours": options.neighbours, "probability": options.shortcuts}
    given: dict[str, Any] = {name: value for name, value in flags.items() if value is not None}
    if options.topology == "ring":
        return topologies.ring(n, length, **given)
    if options.topology == "small-world":
        return topologies.small_world(n, length, seed=options.seed, **given)
    if options.topology == "platoon":
        return topologies.platoon(n, length)
    graph = nx.star_graph(n - 1) if options.topology == "star" else nx.complete_graph(n)
    graph.graph["spacing"] = length / n
    return graph


def _from_file(options: Namespace) -> tuple[nx.Graph, list[str]]:
    from agents.graph_files import read_graph

    graph = read_graph(options.graph)
    notes = []
    if loops := list(nx.selfloop_edges(graph)):
        graph.remove_edges_from(loops)
        notes.append(f"Left out {len(loops)} link(s) from an agent to itself; they exert no force.")
    on_links = set().union(*(row for _, _, row in graph.edges(data=True)))
    on_nodes = set().union(*graph.nodes.values())
    if options.weight is None and "weight" in on_links:
        notes.append("The file's weights are not used; pass --weight weight to use them.")
    used = on_nodes & {"mass", "sigma", "position", "velocity"} | on_links & {
        "beta",
        "rest",
        "one_way",
    }
    used |= graph.graph.keys() & {"spacing", "circumference"}
    if used:
        notes.append(
            f"Taken from the file, in place of flags and defaults: {', '.join(sorted(used))}."
        )
    return graph, notes
