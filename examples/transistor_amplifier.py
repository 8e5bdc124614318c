"""A transistor as a class of your own, in an amplifier. Its one port has two entries."""

from dataclasses import dataclass

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import porthamiltonian as ph
from porthamiltonian.components import Capacitor, Ground, Resistor, VoltageSource


@dataclass
class Transistor(ph.StochasticPHS):
    """Ebers and Moll's. u holds the voltages from the base to the collector and to the emitter."""

    saturation_current: float = 2.39e-14
    thermal_voltage: float = 0.026156
    forward_gain: float = 294.3
    reverse_gain: float = 7.946

    states = ()

    def currents(self, u):
        bc, be = self.saturation_current * np.expm1(u / self.thermal_voltage)
        return [bc - be + bc / self.reverse_gain, be - bc + be / self.forward_gain]

    def ports(self, x):
        return {"junctions": ph.Port(np.zeros((0, 2)), takes="voltage", law=self.currents)}


graph = nx.DiGraph()
graph.add_node("ground", system=Ground())
graph.add_node("supply", system=VoltageSource(9))
graph.add_node("input", system=VoltageSource(0))
graph.add_node("transistor", system=Transistor())
for pin, gain in {"base": [[1], [1]], "collector": [[-1], [0]], "emitter": [[0], [-1]]}.items():
    graph.add_edge(pin, "transistor", gain=gain)  # how the pin's voltage enters u
graph.add_edge("input", "base", system=Capacitor(1e-5))
graph.add_edge("base", "collector", system=Resistor(270e3))
graph.add_edge("collector", "supply", system=Resistor(1e3))
graph.add_edge("emitter", "ground", system=Resistor(47))
amplifier = ph.interconnect(graph)
rest = ph.equilibrium(amplifier)

_, axes = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained", sharey=True)
swings = []
for ax, amplitude in zip(axes, (0.02, 0.3), strict=True):
    tone = {"voltage": {"input": lambda t, a=amplitude: a * np.sin(2e3 * np.pi * t)}}
    run = ph.simulate(amplifier, rest, t_end=3e-3, dt=5e-6, parameters=tone)
    output = run.node("collector")["voltage"]
    swings.append(np.ptp(output) / (2 * amplitude))
    ax.plot(1e3 * run.t, output)
    ax.set(xlabel="time (ms)", title=f"input of {amplitude} V: gain {swings[-1]:.1f}")
axes[0].set_ylabel("collector (V)")
plt.savefig("transistor_amplifier.png")

emitter_current = run.node("emitter")["voltage"][0] / 47
expected = 1e3 / (47 + Transistor.thermal_voltage / emitter_current)
print(f"gain {swings[0]:.2f}; the small-signal formula gives {expected:.2f}")
assert np.isclose(swings[0], expected, rtol=0.01)
assert swings[1] < 0.85 * expected  # the loud tone is clipped
