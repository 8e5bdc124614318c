"""Three masses in a row, shaken at one end: the exact spectrum, and Welch's estimate from a run."""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
from scipy.signal import welch

import porthamiltonian as ph
from porthamiltonian.components import Ground, HeatBath, Mass, Spring

graph = nx.DiGraph()
nx.add_path(graph, ["wall", "near", "middle", "far"], system=Spring(stiffness=4))
graph.add_edge("near", "bath")
graph.nodes["wall"]["system"] = Ground()
graph.nodes["bath"]["system"] = HeatBath(temperature=1, friction=0.8, boltzmann=1)
chain = ph.interconnect(graph, node=Mass())

run = ph.simulate(chain, t_end=20_000, dt=0.1, method="exact", save_every=1, seed=0)
linear = ph.linearize(chain)

_, ax = plt.subplots(figsize=(7, 3.6), layout="constrained")
for mass in ("near", "far"):
    frequency, density = welch(run.node(mass)["p"], fs=1 / run.dt, nperseg=4096, detrend=False)
    shown = (frequency > 0.03) & (frequency < 0.8)
    omega, k = 2 * np.pi * frequency[shown], chain.index("p", mass)
    estimate = density[shown] / 2  # SciPy's density is one-sided
    exact = linear.spectrum(omega)[:, k, k].real
    assert abs(np.median(estimate / exact) - 1) < 0.05  # its window blurs the notches
    ax.semilogy(omega, estimate, linewidth=2, alpha=0.7, label=f"{mass} mass, by Welch")
    (line,) = ax.semilogy(omega, exact, "k", linewidth=0.8)
line.set_label("spectrum")
ax.set(xlabel="angular frequency", ylabel="spectral density of the momentum", ylim=(1e-4, 1e2))
ax.legend(loc="upper right", ncols=3)
plt.savefig("spectrum_beside_welch.png")
