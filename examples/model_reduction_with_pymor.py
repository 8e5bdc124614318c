"""Reduce a chain with pyMOR's PH-IRKA, then shake both models alike. Needs the extra `interop`."""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
from pymor.core.logger import set_log_levels
from pymor.reductors.ph.ph_irka import PHIRKAReductor

import porthamiltonian as ph
from porthamiltonian.components import Damper, Ground, Mass, Spring

set_log_levels({"pymor": "WARNING"})

graph = nx.MultiDiGraph()
graph.add_nodes_from(range(20), system=Mass(4))
graph.add_node("wall", system=Ground())
nx.add_path(graph, [*range(20), "wall"], system=Spring(4))
graph.add_edges_from(((k, "wall") for k in range(20)), system=Damper(2))
chain = ph.interconnect(graph, expose={"end": (0, "force")})

full = ph.to_pymor(chain)
reduced = PHIRKAReductor(full).reduce(14, tol=1e-2, maxit=4)

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
omega, ends = np.geomspace(1e-2, 10, 100), []
for model, style in ((full, "-"), (reduced, "--")):
    # The noise is a random force at the port, so it enters through pyMOR's input matrix G.
    system = ph.from_pymor(model, noise=model.G.matrix)
    gain = np.abs(ph.linearize(system).transfer(1j * omega)[:, 0, 0])
    run = ph.simulate(system, t_end=40, dt=0.05, method="splitting", seed=0)
    print(f"{model.order} states", run.energy.check(), "", sep="\n")
    assert np.isclose(gain[50], abs(model.transfer_function.eval_tf(1j * omega[50])[0, 0]))
    ends.append(run.outputs["u"])
    left.semilogx(omega, gain, style, label=f"{model.order} states")
    right.plot(run.t, run.outputs["u"], style, linewidth=0.9)
assert np.std(ends[1] - ends[0]) < 0.05 * np.std(ends[0])
left.set(xlabel="angular frequency", ylabel="velocity / force")
left.legend()
right.set(xlabel="time", ylabel="velocity of the end")
plt.savefig("model_reduction_with_pymor.png")
