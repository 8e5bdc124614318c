"""A platoon of cars and heavy trucks follows a leader that drives a recorded speed profile."""

import matplotlib.pyplot as plt
import numpy as np

import agents
import porthamiltonian as ph

trucks, leader = (1, 4), 7
platoon = agents.AgentModel(
    agents.topologies.platoon(8, length=200),
    potential=agents.Quadratic(alpha=2),
    beta=15,
    mass=dict.fromkeys(trucks, 5),
    sigma={leader: 0},
)

times, speeds = [0, 20, 40, 45, 60, 70, 100], [0, 15, 15, 5, 5, 12, 12]
control = agents.speed_control(platoon, {leader: ph.Sampled(times, speeds)}, gain=100)
run = ph.simulate(platoon, t_end=100, dt=0.001, seed=0, inputs={"force": control})
print(run.energy.check())
print(f"smallest gap: {run['Q'].min():.1f}")

velocity = agents.velocities(run)
# To speed up the whole mass of 16 at 15/20, the leader's control must lag by that force / gain.
lag = (15 / 20 * run.t - velocity[:, leader])[(run.t > 5) & (run.t < 20)].mean()
assert np.isclose(lag, 16 * (15 / 20) / 100, rtol=0.2)
assert np.allclose(velocity[run.t > 85].mean(axis=0), 12, atol=0.2) and run["Q"].min() > 0

plt.figure(figsize=(7, 3.2), layout="constrained")
plt.plot(run.t, velocity[:, 0], linewidth=0.8, label="last car")
plt.plot(run.t, velocity[:, leader], label="leader")
plt.plot(times, speeds, "k.", label="recorded profile")
plt.xlabel("time")
plt.ylabel("velocity")
plt.legend(frameon=False)
plt.savefig("follow_a_leader.png")
