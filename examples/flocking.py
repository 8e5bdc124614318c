"""Cucker-Smale agents form one flock if their alignment fades slowly with distance."""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
from scipy.integrate import solve_ivp

import agents
import porthamiltonian as ph

rng = np.random.default_rng(0)
graph = nx.random_regular_graph(6, 30, seed=0)
positions = rng.normal(scale=2, size=(30, 2))
velocities = rng.normal(loc=[1, 0], size=(30, 2))


def without_noise(t, z, decay):
    """The same equations by hand, as a check."""
    q, v = z.reshape(2, 30, 2)
    weights = nx.to_numpy_array(graph) / (1 + np.sum((q - q[:, None]) ** 2, axis=2)) ** decay
    return np.ravel([v, 0.3 * (weights @ v - weights.sum(axis=1)[:, None] * v)])


_, axes = plt.subplots(1, 2, figsize=(8, 3.5), layout="constrained")
for decay, ax in zip((0.3, 1.5), axes, strict=True):
    flock = agents.FlockModel(graph, positions, velocities, beta=0.3, decay=decay, sigma=0.03)
    run = ph.simulate(flock, t_end=25, dt=0.01, seed=0)
    variance = agents.velocity_variance(run)
    print(f"decay {decay}: the velocity variance goes from {variance[0]:.2f} to {variance[-1]:.4f}")
    z = solve_ivp(without_noise, (0, 25), np.ravel([positions, velocities]), args=[decay]).y[:, -1]
    assert np.isclose(variance[-1], z[60:].reshape(30, 2).var(axis=0).sum(), rtol=0.05, atol=0.01)
    assert (variance[-1] < 0.01) == (decay < 0.5)
    agents.plots.trajectories(run, ax).set_title(f"decay = {decay}")
plt.savefig("flocking.png")
