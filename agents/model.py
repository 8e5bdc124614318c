"""Agents on a line or a closed track, joined by the links of any graph."""

from dataclasses import is_dataclass, replace
from functools import cached_property
from typing import Any, Literal

import networkx as nx
import numpy as np

import porthamiltonian as ph
from agents._attributes import PerPart, Table, read_tables, split_uniform
from agents._checks import check_number
from agents._layout import Layout
from agents._network import AgentNetwork, from_parts
from agents.parts import Agent, Link, SplitLink
from agents.potentials import Potential, Quadratic
from agents.topologies import ring

_ONE_WAY = (False, True, "spring", "damper")
_UNIT_SPRING = Quadratic(alpha=1.0)
OneWay = bool | Literal["spring", "damper"]


class AgentModel(AgentNetwork):
    """An `Agent` on each node of a graph and a `Link` on each edge.

        dQ = A v dt,    dp = −Aᵀ w (U'(Q − rest) + β A v) dt + σ dW,    v = p/m

    A is the incidence matrix: the gap Q of an edge a → b grows at the rate v_b − v_a.

    `beta` (for links), `sigma` and `mass` (for agents) are each a number, the name of an attribute,
    a mapping by label, or a sequence in graph order. A number holds wherever the graph has no
    attribute of that name; whatever a name or a mapping leaves out is 1. `weight` names the edge
    attribute w.

    With `one_way`, a link acts only on its follower, the agent that starts behind the other. That
    holds for the "spring", for the "damper", or with True for both. An edge with its own attribute
    `one_way` follows that instead, as in any network.

    The agents start at rest, one unit apart in node order, with every link at its rest length.
    These attributes say otherwise:

    - on a node, `position` and `velocity`;
    - on an edge, `rest`;
    - on the graph, `spacing`, or `circumference` to close the line into a track. There a directed
      edge measures its gap forward, and an undirected one the shorter way round.
    """

    weight: PerPart | None = from_parts("weight")
    one_way: OneWay

    def __init__(
        self,
        graph: nx.Graph,
        potential: Potential = _UNIT_SPRING,
        beta: PerPart = 1.0,
        sigma: PerPart = 1.0,
        weight: PerPart | None = None,
        mass: PerPart = 1.0,
        one_way: OneWay = False,
    ) -> None:
        nodes, links, tails, heads = read_tables(graph)
        masses = nodes.parameter("mass", mass)
        nodes.require("mass", masses, masses > 0, "positive")
        betas = links.parameter("beta", beta)
        links.require("beta", betas, betas >= 0, "zero or positive")
        weights = np.ones(len(tails)) if weight is None else links.parameter("weight", weight)
        links.require("weight", weights, weights > 0, "positive")
        position, gap, circumference = _starting_places(graph, nodes, tails, heads)
        rest = links.attribute("rest", gap)

        self._first_layout = Layout(
            tails, heads, masses, position, gap, rest, weights, circumference
        )
        self._first_potential = potential
        self._velocity = nodes.attribute("velocity", 0.0)
        agent, node_params = split_uniform(mass=masses, sigma=nodes.parameter("sigma", sigma))
        link, edge_params = split_uniform(beta=betas, rest=rest, weight=weights)
        if not (isinstance(one_way, bool | np.bool_ | str) and one_way in _ONE_WAY):
            raise ph.ModelError(
                f'one_way must be "spring", "damper", True for both, or False, not {one_way!r:.60}.'
            )
        self._is_one_way = bool(one_way) or (
            "one_way" in links.names and any(row.get("one_way") for row in links.rows)
        )
        if one_way:
            graph = _toward_followers(graph, nodes, links, self._first_layout, one_way)
        del nodes, links  # they are large, and assembly is the peak of memory use
        super().__init__(
            graph,
            node=Agent(**agent),
            edge=(SplitLink if isinstance(one_way, str) else Link)(potential, **link),
            node_params=node_params,
            edge_params=edge_params,
        )
        self._keep(
            potential=potential,
            beta=(link | edge_params).get("beta", 1.0),
            weight=weight,
            one_way=one_way,
            **agent,
            **node_params,
        )

    @cached_property
    def potential(self) -> Potential:
        """The links' potential."""
        first: Any = self._first_potential
        before, changed = ph.parameters(Link(first)), {}
        for name, value in ph.parameters(self).items():
            if name.startswith("potential.") and not np.array_equal(value, before[name]):
                own = name.removeprefix("potential.")
                if not is_dataclass(first) or "." in own or np.ndim(value) > np.ndim(before[name]):
                    raise ph.ModelError(
                        f"This model has other values of {name!r} than the potential that it was "
                        "built with. Read them with ph.parameters(model)."
                    )
                changed[own] = value
        return replace(first, **changed) if changed else first


class RingModel(AgentModel):
    """The paper's model: `n` agents on a closed track, each linked to the one ahead.

    It is `AgentModel` on `topologies.ring(n, length)`.
    """

    n: int
    length: float

    def __init__(
        self,
        n: int = 20,
        length: float = 501.0,
        potential: Potential = _UNIT_SPRING,
        beta: PerPart = 1.0,
        sigma: PerPart = 1.0,
        mass: PerPart = 1.0,
        one_way: OneWay = False,
    ) -> None:
        graph = ring(n, length)
        super().__init__(graph, potential, beta=beta, sigma=sigma, mass=mass, one_way=one_way)
        graph.clear()  # it refers to itself, so its 900 bytes an agent would outlast this call
        self._keep(n=n, length=length)


def _toward_followers(
    graph: nx.Graph, nodes: Table, links: Table, layout: Layout, one_way: OneWay
) -> nx.Graph:
    """Return a directed copy, with the same order, whose edges say which end they act on."""
    copy = nx.MultiDiGraph() if graph.is_multigraph() else nx.DiGraph()
    copy.add_nodes_from(nodes.labels)
    for label, row, gap in zip(links.labels, links.rows, layout.gap, strict=True):
        own = row.get("one_way")
        if own and links.undirected:
            raise ph.ModelError(
                f"The edge {label!r} has the attribute one_way, which needs a directed graph."
            )
        if own is None and gap == 0:
            raise ph.ModelError(
                f"The agents of the link {label!r} start at one place, so neither follows the "
                "other. Give them a position, or give that edge the attribute one_way."
            )
        ends: Any = ("tail" if gap > 0 else "head") if own is None else own
        if isinstance(one_way, str):
            ends = {"spring": own or False, "damper": own or False, one_way: ends}
        copy.add_edge(*label, one_way=ends)
    return copy


def _starting_places(
    graph: nx.Graph, nodes: Table, tails: np.ndarray, heads: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float | None]:
    """Return the positions, the gaps, and the circumference if the track is closed."""
    n = len(graph)
    circumference = graph.graph.get("circumference")
    if circumference is None:
        spacing = graph.graph.get("spacing", 1.0)
        check_number("The graph's spacing", spacing, at_least=0)
    else:
        check_number("The graph's circumference", circumference, above=0)
        circumference = float(circumference)
        spacing = circumference / n
    position = nodes.attribute("position", np.arange(n) * spacing)

    # Counting in places where we can makes equal gaps equal to the last bit.
    if "position" in nodes.names:
        gap, unit, lap = position[heads] - position[tails], 1.0, circumference
    else:
        gap, unit, lap = heads - tails, float(spacing), n
    if circumference is not None:
        gap = gap % lap if graph.is_directed() else gap - lap * np.round(gap / lap)
    return position, gap * unit, circumference
