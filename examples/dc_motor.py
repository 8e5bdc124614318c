"""Two physical domains in one graph: an edge with a gain turns current into torque."""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import porthamiltonian as ph
from porthamiltonian.components import Damper, Inductor, Mass, Resistor

volts, inertia, constant = 12, 1e-4, 0.05

graph = nx.DiGraph()
graph.add_node("coil", system=Inductor(0.02))
graph.add_node("winding", system=Resistor(2.0, input="current"))
graph.add_node("rotor", system=Mass(inertia))
graph.add_node("bearing", system=Damper(1e-4))
graph.add_edge("coil", "winding")
graph.add_edge("coil", "rotor", gain=constant)  # torque = k × current, back voltage = k × speed
graph.add_edge("rotor", "bearing")
motor = ph.interconnect(graph, expose={"supply": ("coil", "voltage"), "shaft": ("rotor", "force")})
print(motor)

torque = ph.Sampled([0, 0.5, 0.51, 1], [0, 0, -0.1, -0.1])
run = ph.simulate(motor, t_end=1, dt=1e-4, inputs={"supply": volts, "shaft": torque})
parts = run.energy.by_component()
print(parts)

# At a steady speed ω, the torque k (V − k ω) / R of the coil meets the load and the friction.
steady = (constant * volts / 2.0 + np.array([0, -0.1])) / (constant**2 / 2.0 + 1e-4)
assert np.allclose(np.interp([0.5, 1], run.t, run.outputs["shaft"]), steady, rtol=1e-3)

_, (left, middle, right) = plt.subplots(1, 3, figsize=(11, 3.4), layout="constrained")
left.plot(run.t, run.outputs["supply"])
left.set(xlabel="time (s)", ylabel="current (A)")
middle.plot(run.t, run.outputs["shaft"], label="simulated")
middle.hlines(steady, [0, 0.5], [0.5, 1], "k", "--", label="steady, free and loaded")
middle.set(xlabel="time (s)", ylabel="speed (rad/s)")
middle.legend()
right.plot(run.t, parts["winding"].dissipated, label="heat in the winding")
right.plot(run.t, parts["bearing"].dissipated, label="heat in the bearing")
right.plot(run.t, parts["rotor"].H, label="in the rotor")
right.set(xlabel="time (s)", ylabel="energy (J)")
right.legend()
plt.savefig("dc_motor.png")
