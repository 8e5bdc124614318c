"""Euler's scheme gives a plausible path with energy from nowhere. The balance shows it."""

import matplotlib.pyplot as plt
import numpy as np

import porthamiltonian as ph

oscillator = ph.LinearPHS(J=[[0, 1], [-1, 0]], R=[[0, 0], [0, 0.1]], G=[[0], [0.2]])

_, axes = plt.subplots(1, 2, figsize=(9, 4.2), sharey=True, layout="constrained")
for method, ax in zip(("euler", "splitting"), axes, strict=True):
    run = ph.simulate(oscillator, [2, 0], t_end=60, dt=0.04, method=method, seed=1)
    report = run.energy.check()
    print(method, report, "", sep="\n")
    assert bool(report) == (method == "splitting")
    if method == "euler":  # a step along the tangent of a circle multiplies H by 1 + dt²
        gained = run.dt * np.trapezoid(run.energy.H, run.t)
        assert np.isclose(run.energy.residual[-1], gained, rtol=0.03)

    run.energy.plot(ax)
    ax.set_title(f"{method}: the balance {'closes' if report else 'does not close'}")
axes[0].get_legend().remove()
plt.savefig("checking_the_energy_balance.png")
