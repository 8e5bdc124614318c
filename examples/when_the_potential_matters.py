"""The law of V_p ignores the potential only while the ring is nearly linear.

On a long ring the gaps hardly change, so a quartic spring acts as a linear one. On a crowded ring
it does not, and V_p falls. E‖Ap‖² = (N − 1)σ²/(2β) = 9.5 holds on both, since it only says that
the dampers take out the energy that the noise puts in.
"""

import matplotlib.pyplot as plt

import agents
import porthamiltonian as ph

linear = agents.RingModel()
linear_law = agents.Theory(linear).velocity_variance
identity = (linear.n - 1) * linear.sigma**2 / (2 * linear.beta)
print(f"quadratic, exact: E V_p = {linear_law.mean():.5f}, E|Ap|^2 = {identity}")

_, axes = plt.subplots(1, 2, figsize=(8, 3.2), sharey=True, layout="constrained")
for length, ax in zip((501, 20), axes, strict=True):
    ring = agents.RingModel(length=length, potential=agents.PowerLaw(alpha=1, kappa=4))
    run = ph.simulate(ring, t_end=1000, dt=0.001, seed=0, paths=8, save_every=250)
    variance = agents.velocity_variance(run)
    squares = (agents.relative_velocities(run) ** 2).sum(axis=2)
    spread, slip = (agents.time_average(each, run=run, after=100) for each in (variance, squares))
    print(f"quartic, L = {length:3}: E V_p = {spread}, E|Ap|^2 = {slip}")
    assert abs(slip.value - identity) < 3 * slip.standard_error
    assert (abs(spread.value - linear_law.mean()) < 3 * spread.standard_error) == (length == 501)
    agents.plots.histogram(variance[:, run.t > 100], linear_law, ax)
    ax.legend(["quartic potential", "quadratic, exact"], frameon=False)
    ax.set(title=f"L = {length}", xlabel="velocity variance $V_p$", xlim=(0, 3))
plt.savefig("when_the_potential_matters.png")
