"""A bridge rectifier, entered as it is drawn. Its load floats, and no step is given."""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import porthamiltonian as ph
from porthamiltonian.components import Capacitor, Diode, Ground, Resistor, VoltageSource

R, C, frequency = 100, 1e-3, 50

graph = nx.MultiDiGraph()
graph.add_node("neutral", system=Ground())
graph.add_edge("neutral", "winding", system=VoltageSource())
graph.add_edge("winding", "live", system=Resistor(0.5))
for wire in ("live", "neutral"):  # an edge points to the anode
    graph.add_edge("plus", wire, system=Diode())
    graph.add_edge(wire, "minus", system=Diode())
graph.add_edge("minus", "plus", key="capacitor", system=Capacitor(C))
graph.add_edge("minus", "plus", key="load", system=Resistor(R))
rectifier = ph.interconnect(graph)

mains = {"voltage": lambda t: 12 * np.sin(2 * np.pi * frequency * t)}
run = ph.simulate(rectifier, t_end=0.05, parameters=mains, save_at=np.linspace(0, 0.05, 1001))
output = run.node("plus")["voltage"] - run.node("minus")["voltage"]
current = -run.edge("neutral", "winding")["current"]

# While the diodes are shut, the load alone drains the capacitor.
last = run.t >= 0.04
shut = np.mean(np.abs(current[last]) < output[last] / R)
ripple, expected = np.ptp(output[last]), output[last].mean() / (R * C) * shut / (2 * frequency)
print(f"{output[last].mean():.2f} V with a ripple of {ripple:.3f} V; I t/C gives {expected:.3f} V")
assert np.isclose(ripple, expected, rtol=0.03) and run.energy.check()

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
left.plot(1e3 * run.t, run.node("winding")["voltage"], label="source")
left.plot(1e3 * run.t, output, label="load")
left.set(xlabel="time (ms)", ylabel="voltage (V)")
left.legend(loc="lower left")
right.plot(1e3 * run.t, current)
right.set(xlabel="time (ms)", ylabel="current from the source (A)")
plt.savefig("rectifier.png")
