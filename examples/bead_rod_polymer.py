"""Beads on rigid rods in a heat bath. The chain coils up, and each freedom left to it has kT/2."""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import porthamiltonian as ph

rods, kT, friction = 6, 1.0, 0.5


class Bead(ph.StochasticPHS):
    states = {"p": 2}

    def hamiltonian(self, x):
        return x @ x / 2

    def R(self, x):
        return friction * np.eye(2)

    def G(self, x):
        return np.sqrt(2 * friction * kT) * np.eye(2)

    def ports(self, x):
        return {"force": ph.Port(np.eye(2), takes="force")}


class Rod(ph.StochasticPHS):
    states = {"d": 2}  # from one bead to the next

    def hamiltonian(self, x):
        return 0

    def ports(self, x):
        return {"velocity": ph.Port(np.eye(2), takes="velocity")}

    def constraints(self, x):
        return {"tension": ph.Constraint((x @ x - 1) / 2)}


polymer = ph.interconnect(nx.path_graph(rods + 1), node=Bead(), edge=Rod())
straight = polymer.state(d=[[1, 0]] * rods)
run = ph.simulate(polymer, straight, t_end=25, dt=0.125, paths=40, seed=0, save_every=2)

d, late, freedoms = run["d"], run.t > 10, 2 * (rods + 1) - rods
span = np.sum(d.sum(axis=2) ** 2, axis=-1)
print(f"energy {run.energy.H[:, late].mean():.2f}, for {freedoms} freedoms at kT = {kT}")
print(f"squared distance of the ends {span[:, late].mean():.1f}; a random walk has {rods}")
assert np.isclose(run.energy.H[:, late].mean(), freedoms * kT / 2, rtol=0.08)
assert np.isclose(span[:, late].mean(), rods, rtol=0.25)
assert np.abs(np.linalg.norm(d, axis=-1) - 1).max() < 1e-14

_, (left, middle, right) = plt.subplots(1, 3, figsize=(11, 3.4), layout="constrained")
for k in (0, 8, 40, 100):
    beads = np.vstack([[0, 0], d[0, k].cumsum(axis=0)])
    left.plot(*(beads - beads.mean(axis=0)).T, "o-", markersize=4, label=f"t = {run.t[k]:g}")
left.axis("equal")
left.legend(ncols=2, fontsize="small", loc="upper center")
middle.plot(run.t, span.mean(axis=0))
middle.axhline(rods, color="k", linestyle="--", label="random walk")
middle.set(xlabel="time", ylabel="mean squared distance of the ends")
middle.legend()
right.plot(run.t, run.energy.H.mean(axis=0))
right.axhline(freedoms * kT / 2, color="k", linestyle="--", label="kT/2 for each freedom")
right.set(xlabel="time", ylabel="mean energy")
right.legend()
plt.savefig("bead_rod_polymer.png")
