"""A model is a subclass: write the energy and the matrices in plain NumPy, and no derivative."""

from dataclasses import dataclass

import matplotlib.pyplot as plt
import numpy as np

import porthamiltonian as ph


@dataclass
class Pendulum(ph.StochasticPHS):
    damping: float = 0.1
    sigma: float = 0.1

    states = ("q", "p")

    def hamiltonian(self, x):
        q, p = x
        return p**2 / 2 - np.cos(q)

    def J(self, x):
        return [[0, 1], [-1, 0]]

    def R(self, x):
        return [[0, 0], [0, self.damping]]

    def G(self, x):
        return [[0], [self.sigma]]

    def ports(self, x):
        return {"torque": ph.Port([[0], [1]])}


pendulum = Pendulum()
run = ph.simulate(pendulum, pendulum.state(q=3), t_end=80, dt=0.005, seed=0)
print(pendulum, run, sep="\n\n")

assert np.allclose(pendulum.drift([1, 2]), [2, -np.sin(1) - 0.1 * 2])  # Newton's law
assert np.isclose(run.energy.dissipated[-1], np.trapezoid(0.1 * run["p"] ** 2, run.t), rtol=0.01)
assert run.energy.check()

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), width_ratios=(2, 1), layout="constrained")
run.plot(ax=left)
right.plot(run["q"], run["p"], linewidth=0.7)
right.set(xlabel="angle q", ylabel="momentum p")
plt.savefig("first_subclass.png")
