"""A new scheme is one method. Seeds, saving, inputs and the energy balance come with it."""

import matplotlib.pyplot as plt
import numpy as np

import porthamiltonian as ph


class Heun(ph.Solver):
    """Take an Euler step, then average the slopes at its two ends."""

    calculus = "stratonovich"  # what the scheme converges to; an Itô model's drift is converted

    def step(self, sde, x, t, dt, dW):
        first = sde.drift(x, t) * dt + sde.noise(x, dW)
        second = sde.drift(x + first, t + dt) * dt + sde.noise(x + first, dW)
        return x + (first + second) / 2


oscillator = ph.LinearPHS(J=[[0, 1], [-1, 0]], R=[[0, 0], [0, 0.2]], G=[[0], [0.3]])
settings = {"x0": [2, 0], "t_end": 30, "dt": 0.04, "seed": 0}
exact, errors = ph.simulate(oscillator, method="exact", **settings), {}

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
for name, method in {"Heun": Heun(), "Euler": "euler"}.items():
    run = ph.simulate(oscillator, method=method, **settings)
    errors[name] = np.abs(run.x - exact.x).max()
    print(f"{name}: the residual reaches {run.energy.check().relative:.1%} of the energy moved")
    left.plot(run.t, run.x[:, 0], linewidth=1, label=name)
    right.plot(run.t, run.energy.residual)
assert errors["Heun"] < 0.02 and errors["Euler"] > 0.15
left.set(xlabel="time", ylabel="position")
left.legend()
right.set(xlabel="time", ylabel="residual of the energy balance")
plt.savefig("adding_a_solver.png")
