"""A tumbling body whose noise keeps its energy. A discrete gradient keeps it too, on every path."""

import matplotlib.pyplot as plt
import numpy as np

import porthamiltonian as ph

INERTIA = np.array([1.0, 2.0, 3.0])


class RigidBody(ph.StochasticPHS):
    """dm = m × ω dt + σ a × ω ∘ dW. Both terms are at right angles to ω = ∇H."""

    states = {"m": 3}
    calculus = "stratonovich"

    def hamiltonian(self, m):
        return m @ (m / INERTIA) / 2

    def J(self, m):
        return [[0, -m[2], m[1]], [m[2], 0, -m[0]], [-m[1], m[0], 0]]

    def G(self, m):
        return 0.15 * np.cross([0, 0, 1], m / INERTIA)[:, None]


figure = plt.figure(figsize=(9, 3.8), layout="constrained")
left, right = figure.add_subplot(121, projection="3d"), figure.add_subplot(122)
for method in ("euler", "discrete_gradient"):
    run = ph.simulate(RigidBody(), [0.3, 1.3, 0.4], t_end=400, dt=0.01, method=method, seed=0)
    error = np.abs(run.energy.change / run.energy.H[0])
    print(f"{method}: H changes by at most {error.max():.1e} of itself")
    assert error.max() > 0.1 if method == "euler" else error.max() < 1e-11
    right.semilogy(run.t[1:], np.maximum.accumulate(error)[1:], label=method)
right.set(xlabel="time", ylabel="largest relative change of H so far")
right.legend()

around, down = np.meshgrid(np.linspace(0, 2 * np.pi, 25), np.linspace(0, np.pi, 13))
sphere = np.array([np.cos(around) * np.sin(down), np.sin(around) * np.sin(down), np.cos(down)])
semi_axes = np.sqrt(2 * run.energy.H[0] * INERTIA)
left.plot_wireframe(*semi_axes[:, None, None] * sphere, color="0.7", linewidth=0.4)
left.plot(*run["m"].T, color="C1", linewidth=0.6)
left.set_title("the path of m stays on the ellipsoid H = H(0)")
left.set_box_aspect(semi_axes, zoom=1.4)
left.set_axis_off()
plt.savefig("stochastic_rigid_body.png")
