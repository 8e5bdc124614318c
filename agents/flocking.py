"""Cucker-Smale flocking: agents in the plane or in space that align more when they are near."""

from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike

import porthamiltonian as ph
from agents._attributes import PerPart, numbered, read_tables, rows_of, split_uniform
from agents._checks import check_count, check_number
from agents._layout import Layout
from agents._network import AgentNetwork, from_parts
from agents.parts import Agent


@dataclass
class Alignment(ph.StochasticPHS):
    """A damper that weakens with the separation Q, a vector. It stores no energy.

    dQ = u dt,    y = β u / (1 + |Q|²)^decay
    """

    beta: float = 1.0
    decay: float = 0.5
    dimension: int = 2

    def __post_init__(self) -> None:
        check_number("beta", self.beta, at_least=0)
        check_number("decay", self.decay, at_least=0)
        check_count("dimension", self.dimension, at_least=1)

    @property
    def states(self) -> dict[str, int]:
        return {"Q": self.dimension}

    def hamiltonian(self, x: Any) -> Any:
        return 0.0

    def ports(self, x: Any) -> dict[str, ph.Port]:
        identity = np.eye(self.dimension)
        return {"velocity": ph.Port(identity, S=self.beta / (1 + x @ x) ** self.decay * identity)}


class FlockModel(AgentNetwork):
    """An `Agent` on each node of a graph and an `Alignment` on each edge.

        dp_a = Σ_b β (v_b − v_a) / (1 + |q_b − q_a|²)^decay dt + σ dW_a,    v = p/m

    The sum is over a's neighbours. `positions` and `velocities` have a row for each node, in node
    order, and a column for each dimension. `beta`, `sigma` and `mass` are as in `AgentModel`.
    A `ph.Nearby` in place of the graph has the positions, and links the agents that are near.
    """

    decay: float = from_parts("decay")

    def __init__(
        self,
        graph: nx.Graph | ph.Nearby,
        positions: ArrayLike | None = None,
        velocities: ArrayLike | None = None,
        beta: PerPart = 1.0,
        decay: float = 0.5,
        sigma: PerPart = 1.0,
        mass: PerPart = 1.0,
    ) -> None:
        if isinstance(graph, ph.Nearby):
            if positions is not None or graph.systems:
                raise ph.ModelError(
                    "A flock on a Nearby starts at that one's positions, and has only agents. "
                    "Leave out positions= and systems=, and give velocities= by name."
                )
            check_number("beta", beta, at_least=0)
            nodes, positions = numbered(len(graph.positions)), graph.positions
        else:
            nodes, links, tails, heads = read_tables(graph)
        position = rows_of("positions", positions, nodes.labels)
        dimension = position.shape[1]
        velocity = np.zeros_like(position)
        if velocities is not None:
            velocity = rows_of("velocities", velocities, nodes.labels, dimension)
        masses = nodes.parameter("mass", mass)
        nodes.require("mass", masses, masses > 0, "positive")
        if isinstance(graph, ph.Nearby):
            self._first_layout = Layout.nearby(masses, position, np.array(graph.box), position[:0])
            betas = np.array([beta], float)
        else:
            betas = links.parameter("beta", beta)
            links.require("beta", betas, betas >= 0, "zero or positive")
            gap, weight = position[heads] - position[tails], np.ones(len(tails))
            self._first_layout = Layout(tails, heads, masses, position, gap, gap, weight)
        self._velocity = velocity
        agent, node_params = split_uniform(mass=masses, sigma=nodes.parameter("sigma", sigma))
        link, edge_params = split_uniform(beta=betas)
        super().__init__(
            graph,
            node=Agent(dimension=dimension, **agent),
            edge=Alignment(decay=decay, dimension=dimension, **link),
            node_params=node_params,
            edge_params=edge_params,
        )
        self._keep(beta=(link | edge_params).get("beta", 1.0), decay=decay, **agent, **node_params)
        self._keep(positions=position, velocities=velocity)
