"""The same agents on six graphs: the better they are connected, the closer their velocities."""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import agents
import porthamiltonian as ph

graphs = {
    "platoon": agents.topologies.platoon(20),
    "ring": agents.topologies.ring(20),
    "star": nx.star_graph(19),
    "small world": agents.topologies.small_world(20, probability=0.3, seed=0),
    "4 × 5 grid": nx.grid_2d_graph(4, 5),
    "complete": nx.complete_graph(20),
}
models = {name: agents.AgentModel(graph) for name, graph in graphs.items()}

measured = {}
for name, model in models.items():
    run = ph.simulate(model, t_end=5000, dt=0.025, method="splitting", seed=1, save_every=50)
    measured[name] = agents.time_average(agents.velocity_variance(run), run=run, after=200)
    exact = agents.Theory(model).velocity_variance.mean()
    print(f"{name:12} E V_p = {exact:.4f}, simulated {measured[name]}")
    laplacian = nx.laplacian_matrix(nx.Graph(graphs[name]), weight=None).toarray()
    assert np.isclose(exact, np.trace(np.linalg.pinv(laplacian)) / (2 * 20))
    assert abs(measured[name].value - exact) < 3 * measured[name].standard_error

_, ax = plt.subplots(figsize=(7, 3.2), layout="constrained")
agents.plots.topologies(models, measured, ax)
plt.savefig("swap_topologies.png")
