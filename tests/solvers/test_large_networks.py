"""Implicit steps without a complete factorisation, against SciPy's solves of the same equations."""

import networkx as nx
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.sparse.linalg import cg
from specimens import assert_same_bits

import porthamiltonian as ph
from porthamiltonian.stepping import elimination, kernel, sweeps

pytestmark = pytest.mark.usefixtures("unwatched")


class Mass(ph.StochasticPHS):
    states, mass = ("p",), 1.0

    def hamiltonian(self, x):
        return x[0] ** 2 / (2 * self.mass)

    def G(self, x):
        return [[1]]

    def ports(self, x):
        return {"force": ph.Port([[1]])}


class Link(ph.StochasticPHS):
    states, beta, hardening = ("Q",), 1.0, 1.0

    def hamiltonian(self, x):
        return x[0] ** 2 / 2 + self.hardening * x[0] ** 4 / 4

    def ports(self, x):
        return {"velocity": ph.Port([[1]], S=[[self.beta]])}


@pytest.fixture(scope="module")
def tangle():
    """A graph with no narrow cut and with a hub, its incidence matrix, and a start."""
    graph = nx.gnm_random_graph(4300, 9000, seed=0, directed=True)
    graph.add_edges_from((0, k) for k in range(1, 60))
    random = np.random.default_rng(0)
    masses = random.uniform(0.5, 2, len(graph))
    net = ph.interconnect(graph, Mass(), Link(), node_params={"mass": masses})
    B = scipy.sparse.csr_array(nx.incidence_matrix(graph, oriented=True).T)
    return net, B, masses, random.normal(size=B.shape[1]), random.normal(size=B.shape[0])


@pytest.mark.parametrize("beta", [0.05, 300], ids=["sweeps", "stiff"])
def test_splitting_takes_any_graph(tangle, beta):
    net, B, m, p, Q = tangle
    dt, dW = 0.02, np.random.default_rng(1).normal(size=(1, len(p)))
    settings = {"t_end": dt, "dt": dt, "method": "splitting", "parameters": {"beta": beta}}
    run = ph.simulate(net, net.state(p=p, Q=Q), dW=dW, **settings)
    p = p - dt / 2 * B.T @ (Q + Q**3)
    Q = Q + dt / 2 * B @ (p / m)
    damping = dt / 2 * beta * B.T @ B
    right = p - damping @ (p / m) + dW[0]
    p = m * cg(scipy.sparse.diags_array(m) + damping, right, rtol=1e-14)[0]
    Q = Q + dt / 2 * B @ (p / m)
    assert_allclose(run["Q"][-1], Q, atol=1e-10)
    assert_allclose(run["p"][-1], p - dt / 2 * B.T @ (Q + Q**3), atol=1e-10)


@pytest.mark.parametrize("dt", [0.002, 0.3], ids=["sweeps", "stiff"])
def test_the_discrete_gradient_takes_any_graph(tangle, dt):
    net, B, m, p, Q = tangle
    settings = {"t_end": dt, "dt": dt, "method": "discrete_gradient", "dW": np.zeros((1, len(p)))}
    run = ph.simulate(net, net.state(p=p, Q=Q), **settings)
    for _ in range(2):  # the halves, each by Newton's method in the mean velocity
        v, h = p / m, dt / 2
        for _ in range(8):
            end = Q + h * B @ v
            force = (Q + end) / 2 * (1 + (Q**2 + end**2) / 2) + B @ v
            slope = scipy.sparse.diags_array(h * (0.5 + (Q**2 + 2 * Q * end + 3 * end**2) / 4) + 1)
            matrix = scipy.sparse.diags_array(2 * m) + h * B.T @ slope @ B
            v = v - cg(matrix, 2 * (m * v - p) + h * B.T @ force, rtol=1e-8)[0]
        p, Q = 2 * m * v - p, Q + h * B @ v
    assert_allclose(run["p"][-1], p, atol=1e-11)
    assert_allclose(run["Q"][-1], Q, atol=1e-11)


@pytest.mark.parametrize("method", ["splitting", "discrete_gradient"])
@pytest.mark.usefixtures("eager_crews")
def test_sweeps_have_the_same_bits_on_any_threads(tangle, method):
    settings = {"t_end": 0.02, "dt": 0.002, "seed": 0, "method": method}
    assert_same_bits(*(ph.simulate(tangle[0], workers=k, **settings) for k in (1, 3)))


@pytest.mark.parametrize("light", [1, 1e-6], ids=["even", "one stiff node"])
def test_sweeps_agree_with_newtons_method_from_a_kick_in_a_chain_at_rest(light, monkeypatch):
    def run():
        masses = np.where(np.arange(30) == 3, light, 1.0)
        net = ph.interconnect(nx.path_graph(30), Mass(), Link(), node_params={"mass": masses})
        settings = {"t_end": 1, "dt": 0.01, "method": "discrete_gradient"}
        return ph.simulate(net, net.state(p=np.eye(30)[0]), dW=np.zeros((100, 30)), **settings)

    swept = run()
    monkeypatch.setattr(sweeps, "pay_for", lambda phase: False)
    monkeypatch.setattr("porthamiltonian.stepping.job.kernel_for", kernel.Kernel)
    assert_allclose(swept.x, run().x, rtol=1e-9, atol=1e-15)


def test_only_a_graph_without_a_narrow_cut_gets_incomplete_factors():
    def is_complete(graph):
        A = nx.to_scipy_sparse_array(graph, format="coo")
        return elimination.Elimination(A.row, A.col, len(graph), A).is_complete

    assert is_complete(nx.grid_2d_graph(60, 60)) and is_complete(nx.star_graph(3000))
    assert not is_complete(nx.random_regular_graph(4, 3000, seed=0))


def test_factors_that_need_pivots_warn_of_such_a_graph():
    A = nx.to_scipy_sparse_array(nx.random_regular_graph(4, 1000, seed=0), format="coo")
    with pytest.warns(ph.SlowModelWarning, match="no narrow cut"):
        elimination.Pivoting(A.row, A.col, 1000, A)


def test_what_splitting_carries_from_step_to_step_changes_no_bit(monkeypatch):
    def run_and_code():
        net = ph.interconnect(nx.petersen_graph(), Mass(), Link())
        settings = {"dt": 0.05, "method": "splitting"}
        run = ph.simulate(net, t_end=1, seed=0, save_at=[0.33, 1], **settings)
        return run, str(ph.kernel_listing(net, **settings))

    carried, code = run_and_code()
    monkeypatch.setattr(kernel, "carrying_round", lambda first, last, states: (first, last, {}))
    plain, plain_code = run_and_code()
    assert "carried" in code and "carried" not in plain_code
    assert_same_bits(carried, plain)
