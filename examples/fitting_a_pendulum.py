"""A pendulum's parameters from its angle alone, and how a fit shows that a spring will not do."""

from dataclasses import dataclass

import matplotlib.pyplot as plt
import numpy as np

import porthamiltonian as ph


@dataclass
class Pendulum(ph.StochasticPHS):
    gravity: float = 1.0
    damping: float = 1.0
    noise: float = 1.0

    states = ("angle", "momentum")

    def hamiltonian(self, x):
        return self.gravity * (1 - np.cos(x[0])) + x[1] ** 2 / 2

    def J(self, x):
        return [[0, 1], [-1, 0]]

    def R(self, x):
        return [[0, 0], [0, self.damping]]

    def G(self, x):
        return [[0], [self.noise]]


class Spring(Pendulum):
    def hamiltonian(self, x):
        return (self.gravity * x[0] ** 2 + x[1] ** 2) / 2


true = Pendulum(gravity=4, damping=0.1, noise=0.3)
run = ph.simulate(true, [3, 0], t_end=60, dt=0.001, method="splitting", save_every=100, seed=0)
measured = run["angle"] + 0.05 * np.random.default_rng(0).normal(size=len(run.t))
measured[200:230] = np.nan

free = ["gravity", "damping", "noise"]
fit = ph.fit(Pendulum(), run.t, {"angle": measured}, free)
wrong = ph.fit(Spring(), run.t, {"angle": measured}, free)
print(fit, wrong, sep="\n\n")
for name in free:
    assert abs(fit.values[name] - getattr(true, name)) < 3 * fit.standard_errors[name]
assert not fit.notes and "not white" in wrong.notes[0]

_, (top, bottom) = plt.subplots(2, 3, figsize=(12, 6), layout="constrained")
fit.plot(axes=top)
hidden, error = fit.states["momentum"], fit.states.standard_errors["momentum"]
bottom[0].plot(run.t, run["momentum"], "k", linewidth=0.8, label="true")
bottom[0].fill_between(run.t, hidden - 2 * error, hidden + 2 * error, label="smoothed, ± 2 errors")
bottom[0].set(xlabel="time", ylabel="momentum, never measured", xlim=(15, 30), ylim=(-3, 3))
bottom[0].legend()
bottom[1].plot(run.t, run.energy.H, "k", linewidth=0.8)
bottom[1].plot(run.t, fit.states.H)
bottom[1].set(xlabel="time", ylabel="energy")
shares = [fit.values[name] / getattr(true, name) for name in free]
widths = [2 * fit.standard_errors[name] / getattr(true, name) for name in free]
bottom[2].errorbar(free, shares, widths, fmt="o", capsize=4)
bottom[2].axhline(1, color="k", linewidth=0.8)
bottom[2].set(ylabel="estimate / truth, ± 2 errors", xmargin=0.3)
plt.savefig("fitting_a_pendulum.png")
