"""Data that carries labels goes by them, and a link's label has a direction."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import agents
import porthamiltonian as ph
from porthamiltonian.components import Mass, Spring

GRAPH = nx.Graph([(2, 0), (0, 1)])  # its order is not that of its labels
SERIES = pd.Series({0: 1.0, 1: 2.0, 2: 4.0})
TABLE = pd.DataFrame([SERIES, SERIES])
FREE = ph.interconnect(GRAPH, Mass(), Spring(0))


def momenta(model=FREE, x0=None, **settings):
    return ph.simulate(model, x0, t_end=1, dt=0.5, **settings)["p"][..., -1, :]


def masses(**settings):
    return (
        1
        / ph.simulate(FREE, FREE.state(p=1), t_end=1, dt=1, **settings)["displacement"][..., -1, :]
    )


def under_control():
    model = agents.AgentModel(GRAPH, agents.Quadratic(0), beta=0, sigma=0)
    inputs = {"force": agents.speed_control(model, SERIES, gain=20)}
    return ph.simulate(model, t_end=1, dt=0.001, inputs=inputs)["p"][-1]


ENTRY_POINTS = {
    "state": lambda: FREE.state(p=SERIES)[2:],
    "node_params": lambda: ph.parameters(
        ph.interconnect(GRAPH, Mass(), Spring(), node_params={"mass": SERIES})
    )["mass"],
    "inputs": lambda: momenta(inputs={"force": SERIES}),
    "sampled inputs": lambda: momenta(inputs={"force": ph.Sampled([0, 1], TABLE)}),
    "parameters": lambda: masses(parameters={"mass": SERIES}),
    "per path": lambda: masses(parameters={"mass": ph.PerPath(TABLE)})[1],
    "sampled parameters": lambda: masses(parameters={"mass": ph.Sampled([0, 1], TABLE)}),
    "monitor": lambda: ph.EnergyMonitor(FREE).rates(np.eye(5)[2:], SERIES).supplied,
    "agents' masses": lambda: agents.AgentModel(GRAPH, mass=SERIES).mass,
    "flock": lambda: agents.FlockModel(GRAPH, TABLE.T).positions[:, 0],
    "speed control": under_control,
}


@pytest.mark.parametrize("name", ENTRY_POINTS)
def test_pandas_goes_by_label(name):
    assert ENTRY_POINTS[name]() == pytest.approx([4, 1, 2])


def test_links_go_by_a_series_of_pairs():
    values = pd.Series({(0, 1): 3.0, (2, 0): 5.0})
    net = ph.interconnect(GRAPH, Mass(), Spring(), edge_params={"stiffness": values})
    assert net.gradient(net.state(q=values))[:2].tolist() == [25, 9]


def test_a_start_goes_by_the_names_of_the_states():
    class Pair(ph.StochasticPHS):
        states = ("q", "p")

        def hamiltonian(self, x):
            return 0.0

    start = pd.Series({"p": 1.0, "q": 2.0})
    assert ph.simulate(Pair(), start, t_end=1, dt=1).x[0].tolist() == [2, 1]
    assert (
        ph.simulate(Pair(), pd.DataFrame([start] * 3), t_end=1, dt=1)["q"].tolist() == [[2, 2]] * 3
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: momenta(ph.interconnect(nx.empty_graph([2, 0, 1]), Mass()), SERIES),
            "system.state",
        ),
        (lambda: momenta(inputs={"force": lambda t: SERIES * t}), "returns a pandas object"),
        (lambda: FREE.state(p=pd.Series([1, 2], [0, 0])), "label 0 twice"),
        (lambda: FREE.state(p=pd.Series([1, 2, 3], list("abc"))), "to_numpy"),
    ],
)
def test_labels_that_cannot_be_followed_are_refused(call, message):
    with pytest.raises(ph.ModelError, match=message):
        call()


def test_a_state_is_not_read_or_set_against_its_links_direction():
    net = ph.interconnect(nx.cycle_graph(5), Mass(), Spring())
    run = ph.simulate(net, t_end=1, dt=1)
    for call in (
        lambda: net.state(q={(4, 0): 1}),
        lambda: net.index("q", (4, 0)),
        lambda: run.edge(4, 0),
    ):
        with pytest.raises(ph.ModelError, match=r"runs from 0 to 4.*Write \(0, 4\)"):
            call()


def test_a_parameter_against_the_direction_warns_if_the_link_is_one_sided(recwarn):
    def ring(link, **edge_params):
        return ph.interconnect(nx.cycle_graph(5), Mass(), link, edge_params=edge_params)

    assert ph.parameters(ring(Spring(), stiffness={(4, 0): 2}))["stiffness"][1] == 2
    ph.linearize(ring(Spring()), parameters={"stiffness": {(4, 0): 2}})
    assert not recwarn
    with pytest.warns(UserWarning, match="runs from 0 to 4"):
        ring(agents.Link(), rest={(4, 0): 1.0})
    with pytest.warns(UserWarning, match="runs from 0 to 4"):
        ph.linearize(ring(agents.Link()), parameters={"rest": {(4, 0): 1.0}})
