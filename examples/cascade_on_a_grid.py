"""One line of a power grid is cut, and the swings that follow trip five more.

The grid is that of the example on cascading failure in NetworkDynamics.jl.
"""

from dataclasses import dataclass

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import porthamiltonian as ph


class Machine(ph.StochasticPHS):
    """dω = (power − 0.1 ω) dt, with ω the deviation from the grid's frequency."""

    states = ("omega",)

    def hamiltonian(self, x):
        return x[0] ** 2 / 2

    def R(self, x):
        return [[0.1]]

    def ports(self, x):
        return {"power": ph.Port([[1]])}


@dataclass
class Line(ph.StochasticPHS):
    """It trips when its flow passes the limit."""

    coupling: float = 1.63
    limit: float = 1.0

    states = ("angle", "on")

    def flow(self, x):
        angle, on = x
        return on * self.coupling * np.sin(angle)

    def hamiltonian(self, x):
        angle, on = x
        return on * self.coupling * (1 - np.cos(angle))

    def ports(self, x):
        return {"slip": ph.Port([[1], [0]])}

    def initial_state(self):
        return [0, 1]

    def events(self, x):
        return {"trip": ph.Event(abs(self.flow(x)) > self.limit, reset={"on": 0})}


graph = nx.DiGraph([(1, 2), (1, 3), (1, 5), (2, 3), (2, 4), (3, 4), (4, 5)])
grid = ph.interconnect(graph, Machine(), Line())
powers = {1: -1, 2: 1.5, 3: -1, 4: -1, 5: 1.5}
run = ph.simulate(
    grid,
    ph.equilibrium(grid, inputs={"power": powers}),
    t_end=5,
    inputs={"power": powers},
    parameters={"limit": {(2, 4): ph.Sampled([0, 1], [1, 0], hold=True)}},  # cut at t = 1
)
print(run.events)
trips = {event.label: event.t for event in run.events}
assert list(trips) == [(2, 4), (4, 5), (2, 3), (1, 2), (1, 5), (1, 3)]
assert np.allclose(run.events.t, [1, 2.247679, 2.502524, 3.194764, 3.338054, 3.404271], atol=1e-5)
assert run.energy.check()

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), width_ratios=(2, 3), layout="constrained")
places = {1: (0, 1), 2: (1, 2), 3: (2, 1), 4: (3, 2.6), 5: (-0.6, 3)}
colors = [f"C{k}" for k in range(len(grid.links))]
nx.draw_networkx(
    graph,
    places,
    edgelist=grid.links,
    edge_color=colors,
    width=3,
    arrows=False,
    node_color=["gold" if powers[node] > 0 else "lightgray" for node in graph],
    ax=left,
)
nx.draw_networkx_edge_labels(graph, places, {k: f"{t:.2f}" for k, t in trips.items()}, ax=left)
left.set_title("when each line trips; generators in yellow", fontsize="medium")
left.set_axis_off()
flows = np.abs(run["outputs.slip"])
for link, flow, color in zip(grid.links, flows.T, colors, strict=True):
    right.plot(run.t, flow, color=color, label="{}–{}".format(*link))
right.axhline(1, color="black", linestyle="--", linewidth=0.8)
right.set(xlabel="time", ylabel="flow, as a share of the limit")
right.legend(title="line", loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
plt.savefig("cascade_on_a_grid.png")
