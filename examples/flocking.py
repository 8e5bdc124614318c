"""Cucker-Smale agents form one flock if their alignment fades slowly with distance."""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import agents
import porthamiltonian as ph

rng = np.random.default_rng(0)
graph = nx.random_regular_graph(6, 30, seed=0)
positions = rng.normal(scale=2, size=(30, 2))
velocities = rng.normal(loc=[1, 0], size=(30, 2))

_, axes = plt.subplots(1, 2, figsize=(8, 3.5), layout="constrained")
for decay, ax in zip((0.3, 1.5), axes, strict=True):
    flock = agents.FlockModel(graph, positions, velocities, beta=0.3, decay=decay, sigma=0.03)
    run = ph.simulate(flock, t_end=25, dt=0.01, seed=0)
    variance = agents.velocity_variance(run)
    print(f"decay {decay}: the velocity variance goes from {variance[0]:.2f} to {variance[-1]:.4f}")
    agents.plots.trajectories(run, ax).set_title(f"decay = {decay}")
plt.savefig("flocking.png")
