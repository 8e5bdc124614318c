"""One seed is one Brownian path, whatever the solver. So solvers can be compared path by path."""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import porthamiltonian as ph
from porthamiltonian.components import Spring

mass = ph.LinearPHS(J=[[0]], R=[[0.2]], g=[[1]], G=[[0.5]])
spring = Spring(potential=lambda q: q**2 / 2 + q**4 / 4)
ring = ph.interconnect(nx.cycle_graph(6, nx.DiGraph), node=mass, edge=spring)

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), width_ratios=(3, 2), layout="constrained")
for method, style in (("imex", "-"), ("sdeint", "--")):
    run = ph.simulate(ring, t_end=10, dt=0.01, method=method, seed=0)
    left.plot(run.t, run.edge(0, 1)["q"], style, label=method)
left.set(xlabel="time", ylabel="stretch of one spring")
left.legend()

# To keep the path while the step changes, add up the increments of the finest step.
dW = np.random.default_rng(0).normal(scale=np.sqrt(10 / 2**17), size=(2**17, 6))
reference = ph.simulate(ring, t_end=10, dt=10 / 2**17, dW=dW, save_every=2**10)
counts = 2 ** np.arange(8, 12)
for method in ("imex", "sdeint"):
    errors = []
    for steps in counts:
        coarse = dW.reshape(steps, -1, 6).sum(axis=1)
        run = ph.simulate(
            ring, t_end=10, dt=10 / steps, method=method, dW=coarse, save_every=steps // 2**7
        )
        errors.append(np.sqrt(np.mean((run.x - reference.x) ** 2)))
    order = -np.polyfit(np.log(counts), np.log(errors), 1)[0]
    assert abs(order - 1) < 0.15  # the strong order of both, for additive noise
    right.loglog(10 / counts, errors, "o-", label=f"{method}: order {order:.2f}")
right.set(xlabel="dt", ylabel="r.m.s. error of the path", xlim=(1e-3, 1e-1))
right.tick_params(which="minor", labelbottom=False)
right.legend()
plt.savefig("imex_beside_sdeint.png")
