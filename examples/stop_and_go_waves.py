"""Drivers who choose their speed by the gap ahead jam, unless stiff links hold them apart."""

import matplotlib.pyplot as plt
import numpy as np

import agents
import porthamiltonian as ph


def desired_speed(gap):
    return np.clip(gap - 5, 0, 2)


_, axes = plt.subplots(2, figsize=(8, 5.5), sharex=True, layout="constrained")
for alpha, ax in zip((1.0, 0.2), axes, strict=True):
    ring = agents.RingModel(20, length=120, potential=agents.Quadratic(alpha), beta=0.2, sigma=0.05)
    inputs = {"force": agents.speed_control(ring, desired_speed)}
    even_flow = ring.state(p=desired_speed(120 / 20))

    eigenvalues = ph.linearize(ring, even_flow, inputs).eigenvalues()
    rate = eigenvalues[np.abs(eigenvalues) > 1e-9].real.max()  # one is zero, since ΣQ is conserved
    print(f"alpha = {alpha}: the least stable wave grows at the rate {rate:+.4f}")

    # By hand, for a wave in which each agent has z times the motion of the one behind.
    waves = [(z, 2 - 2 * z.real) for z in np.exp(2j * np.pi * np.arange(1, 20) / 20)]
    roots = [np.roots([1, 1 + 0.2 * mu, alpha**2 * mu + 1 - z]) for z, mu in waves]
    assert np.isclose(rate, np.real(roots).max())

    run = ph.simulate(ring, even_flow, t_end=200, dt=0.01, seed=0, inputs=inputs)
    assert (np.ptp(agents.velocities(run)[-1]) > 1) == (rate > 0)
    agents.plots.trajectories(run, ax)
    ax.set_title(f"α = {alpha}: growth rate {rate:+.3f}")
    ax.label_outer()
plt.savefig("stop_and_go_waves.png")
