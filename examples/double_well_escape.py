"""First passage with `stop_when`, against Kramers' rate, which holds for high barriers."""

from dataclasses import dataclass

import matplotlib.pyplot as plt
import numpy as np

import porthamiltonian as ph


@dataclass
class DoubleWell(ph.StochasticPHS):
    """The wells are at q = ±1, with a barrier of height 1 between them."""

    kT: float
    friction: float = 3.0

    states = ("q", "p")

    def hamiltonian(self, x):
        q, p = x
        return p**2 / 2 + (q**2 - 1) ** 2

    def J(self, x):
        return [[0, 1], [-1, 0]]

    def R(self, x):
        return [[0, 0], [0, self.friction]]

    def G(self, x):
        return [[0], [np.sqrt(2 * self.friction * self.kT)]]


def kramers_time(model):
    """2π (ω_barrier / ω_well) exp(1/kT) / λ, where the saddle is left at the rate λ."""
    growth = ph.linearize(model, [0, 0]).eigenvalues()[0].real
    curvatures = -model.hessian([0, 0])[0, 0] / model.hessian([-1, 0])[0, 0]
    return 2 * np.pi * np.sqrt(curvatures) * np.exp(1 / model.kT) / growth


barriers, escapes, expected = np.array([2, 3, 4, 5]), [], []  # in units of kT
for barrier in barriers:
    model = DoubleWell(kT=1 / barrier)
    expected.append(kramers_time(model))
    run = ph.simulate(
        model,
        [-1, 0],
        t_end=12 * expected[-1],  # long enough for every path to escape
        dt=0.08,
        method="splitting",
        seed=int(barrier),
        paths=256,
        save_every=10**9,
        stop_when=lambda x: x[0] > 1,
    )
    escapes.append(run.stop_time)
    print(f"barrier {barrier} kT: {run.stop_time.mean():6.1f}, Kramers {expected[-1]:6.1f}")
assert np.isclose(escapes[-1].mean(), expected[-1], rtol=0.19)  # three standard errors

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
errors = 2 * np.std(escapes, axis=1) / np.sqrt(run.paths)
left.errorbar(barriers, np.mean(escapes, axis=1), errors, fmt="o", label="simulated, ± 2 s.e.")
left.semilogy(barriers, expected, "k--", label="Kramers")
left.set(xlabel="barrier / kT", ylabel="mean time to escape", xticks=barriers)
left.legend()
times = np.sort(run.stop_time)
right.step(times, 1 - np.arange(run.paths) / run.paths, label=f"simulated, barrier {barrier} kT")
right.semilogy(times, np.exp(-times / expected[-1]), "k--", label="Kramers")
right.set(xlabel="time", ylabel="share still in the well")
right.legend()
plt.savefig("double_well_escape.png")
