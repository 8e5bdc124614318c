"""A warm resistor leaves √(kT/C) of noise on a capacitor, whatever its resistance. In SI units."""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
from scipy.constants import Boltzmann
from scipy.signal import welch

import porthamiltonian as ph
from porthamiltonian.components import Capacitor, Ground, Inductor, Resistor

R, L, C, T = 5e3, 1e-6, 1e-12, 300

graph = nx.MultiDiGraph()
graph.add_node("ground", system=Ground())
graph.add_node("top", system=Capacitor(C))
graph.add_edge("ground", "top", system=Inductor(L))
graph.add_edge("ground", "top", system=Resistor(R, temperature=T))
circuit = ph.interconnect(graph, expose={"probe": ("top", "current")})

run = ph.simulate(circuit, t_end=3e-5, dt=1e-10, method="splitting", seed=0, save_every=2)
voltage = run.outputs["probe"]
print(f"r.m.s. voltage {voltage.std():.4g} V; sqrt(kT/C) = {np.sqrt(Boltzmann * T / C):.4g} V")
assert np.isclose(voltage.std(), np.sqrt(Boltzmann * T / C), rtol=0.03) and run.energy.check()

frequency, density = welch(voltage, fs=1 / run.t[1], nperseg=2048, detrend=False)
shown = (frequency > 3e7) & (frequency < 1e9)
impedance = ph.linearize(circuit).transfer(2j * np.pi * frequency[shown])[:, 0, 0]
assert abs(np.median(density[shown] / (4 * Boltzmann * T * impedance.real)) - 1) < 0.05  # Nyquist

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
left.plot(1e9 * run.t[:1000], 1e6 * voltage[:1000], linewidth=0.8)
left.set(xlabel="time (ns)", ylabel="voltage (µV)")
right.loglog(frequency[shown], density[shown], label="simulated")
right.loglog(frequency[shown], 4 * Boltzmann * T * impedance.real, "k--", label="4kT Re Z")
right.set(xlabel="frequency (Hz)", ylabel="spectral density (V²/Hz)")
right.legend()
plt.savefig("johnson_noise.png")
