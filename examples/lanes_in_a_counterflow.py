"""Two streams of pedestrians meet in a corridor. Nobody steers, yet they sort into lanes."""

import matplotlib.pyplot as plt
import numpy as np

import agents
import porthamiltonian as ph

rng = np.random.default_rng(0)
sites = np.indices((25, 6)).reshape(2, -1).T * [0.8, 0.9] + [0, 0.75]
positions = rng.permutation(sites) + rng.uniform(-0.2, 0.2, sites.shape)
desired = np.outer(np.resize([1, -1], len(sites)), [1.3, 0])
walls = [[(0, 0), (20, 0)], [(0, 6), (20, 6)]]

crowd = agents.CrowdModel(positions, desired, box=[20, None], walls=walls)
run = ph.simulate(crowd, t_end=100, dt=0.01, seed=0, save_every=50)
order = agents.lane_order(run)
print(f"The lane order goes from {order[2]:.2f} to {order[-1]:.2f}.")
print(run.energy.check())
assert order[2] < 0.3
assert order[-1] > 0.55

_, (early, late, course) = plt.subplots(3, figsize=(8, 7), layout="constrained")
agents.plots.graph(run, early, t=1)
agents.plots.graph(run, late)
course.plot(run.t[1:], order[1:])
course.set(xlabel="time", ylabel="lane order", ylim=(0, 1.05))
plt.savefig("lanes_in_a_counterflow.png")
