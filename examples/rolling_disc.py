"""An upright disc that rolls and turns on a slope does not run down it, but along a cycloid."""

import matplotlib.pyplot as plt
import numpy as np

import porthamiltonian as ph

pull, turning = 1.0, 1.0  # gravity along the slope, and the rate of the heading
inertia = np.array([1, 1, 1 / 4, 1 / 2])  # of a disc of unit mass and radius


class Disc(ph.StochasticPHS):
    states = {"q": 4, "p": 4}  # the place across and up the slope, the heading, the angle rolled

    def hamiltonian(self, x):
        return x[4:] @ (x[4:] / inertia) / 2 + pull * x[1]

    def J(self, x):
        return np.kron([[0, 1], [-1, 0]], np.eye(4))

    def constraints(self, x):
        cos, sin = np.cos(x[2]), np.sin(x[2])
        return {
            "grip": ph.Constraint(along=[0, 0, 0, 0, cos, sin, 0, -1]),  # it rolls as it advances
            "edge": ph.Constraint(along=[0, 0, 0, 0, -sin, cos, 0, 0]),  # it does not skid
        }


disc = Disc()
downhill = disc.state(q=[0, 0, -np.pi / 2, 0], p=inertia * [0, 0, turning, 0])
run = ph.simulate(disc, downhill, t_end=3 * np.pi)

angle, radius = 2 * turning * run.t, pull / (6 * turning**2)
cycloid = radius * np.column_stack([angle - np.sin(angle), np.cos(angle) - 1])
error = np.abs(run["q"][:, :2] - cycloid).max()
print(f"the track is within {error:.0e} of the cycloid; H varies by {np.ptp(run.energy.H):.0e}")
assert error < 1e-4
assert np.allclose(run["grip"], pull * np.sin(run["q"][:, 2]) / 3)

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
left.plot(*run["q"][:, :2].T, label="simulated")
left.plot(*cycloid[::8].T, "k.", label="cycloid")
left.set(xlabel="across the slope", ylabel="up the slope")
left.axis("equal")
left.legend()
right.plot(run.t, run["grip"], label="along the heading")
right.plot(run.t, run["edge"], label="sideways")
right.set(xlabel="time", ylabel="force of the ground")
right.legend(loc="lower right")
plt.savefig("rolling_disc.png")
