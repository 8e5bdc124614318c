"""Swing equations on a graph: which lines does fluctuating power shake most?"""

from dataclasses import dataclass

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import porthamiltonian as ph
from porthamiltonian.components import Spring


@dataclass
class Machine(ph.StochasticPHS):
    """M dω = (power − D ω) dt + σ dW, with ω the deviation from the grid's frequency."""

    inertia: float = 1.0
    damping: float = 0.5
    sigma: float = 0.02

    states = ("momentum",)

    def hamiltonian(self, x):
        return x[0] ** 2 / (2 * self.inertia)

    def R(self, x):
        return [[self.damping]]

    def G(self, x):
        return [[self.sigma]]

    def ports(self, x):
        return {"power": ph.Port([[1]])}


line = Spring(stiffness=2, potential=lambda angle: 1 - np.cos(angle))  # carries 2 sin(angle)
graph = nx.grid_2d_graph(4, 3)
graph.remove_edges_from([((1, 0), (2, 0)), ((1, 2), (2, 2))])  # one line joins the two halves
plant, wind = (0, 0), (3, 2)
grid = ph.interconnect(graph, Machine(), line, node_params={"sigma": {wind: 0.15}})
inputs = {"power": dict.fromkeys(graph, -0.3) | {plant: 2.7, wind: 0.3}}

operating_point = ph.equilibrium(grid, inputs=inputs)
covariance = ph.linearize(grid, operating_point, inputs).stationary_covariance()
predicted = np.degrees(np.sqrt(covariance.diagonal()[: len(grid.links)]))

run = ph.simulate(grid, operating_point, t_end=10_000, dt=0.02, seed=0, inputs=inputs)
simulated = np.degrees(run["q"].std(axis=0))
worst = predicted.argmax()
print(f"line {grid.links[worst]}: {predicted[worst]:.2f}° predicted, {simulated[worst]:.2f}° found")
assert np.allclose(simulated, predicted, rtol=0.05)

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), width_ratios=(3, 2), layout="constrained")
swings = dict(zip(grid.links, simulated, strict=True))
grid.plot(color=swings, pos={node: node for node in graph}, ax=left)
left.set_title(f"r.m.s. swing (°), with wind at {wind}", fontsize="medium")
right.plot(predicted, simulated, "o")
right.axline((0, 0), slope=1, color="black", linewidth=0.7)
right.set(xlabel="by linear analysis (°)", ylabel="simulated (°)")
plt.savefig("noisy_power_grid.png")
