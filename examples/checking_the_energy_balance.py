"""Euler's scheme gives a plausible path with energy from nowhere. The balance shows it."""

import matplotlib.pyplot as plt

import porthamiltonian as ph

oscillator = ph.LinearPHS(J=[[0, 1], [-1, 0]], R=[[0, 0], [0, 0.1]], G=[[0], [0.2]])

_, axes = plt.subplots(1, 2, figsize=(9, 3.8), sharey=True, layout="constrained")
for method, ax in zip(("euler", "splitting"), axes, strict=True):
    run = ph.simulate(oscillator, [2, 0], t_end=60, dt=0.04, method=method, seed=1)
    report = run.energy.check()
    print(method, report, "", sep="\n")

    run.energy.plot(ax)
    ax.set_title(f"{method}: the balance {'closes' if report else 'does not close'}")
    ax.label_outer()
axes[0].get_legend().remove()
plt.savefig("checking_the_energy_balance.png")
