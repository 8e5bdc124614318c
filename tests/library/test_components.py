"""Networks of components, against circuit theory and the Gibbs law."""

import networkx as nx
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from scipy.constants import Boltzmann
from scipy.integrate import quad
from specimens import METHODS, Pendulum, assert_mean

import porthamiltonian as ph
from porthamiltonian.components import (
    Capacitor,
    Damper,
    Ground,
    HeatBath,
    Inductor,
    Mass,
    Resistor,
    Spring,
)

L, C, KT = 1e-6, 1e-12, Boltzmann * 300


def network(nodes, edges, **options):
    graph = nx.MultiDiGraph()
    graph.add_nodes_from((label, {"system": system}) for label, system in nodes.items())
    graph.add_edges_from((a, b, {"system": s[0]} if s else {}) for a, b, *s in edges)
    return ph.interconnect(graph, **options)


def parallel(L=L, C=C, R=1e3, T=300):
    return network(
        {"ground": Ground(), "top": Capacitor(C)},
        [("ground", "top", Inductor(L)), ("ground", "top", Resistor(R, T))],
        expose={"source": ("top", "current")},
    )


def series():
    nodes = {"L": Inductor(L), "C": Capacitor(C), "R": Resistor(1e3, 300, input="current")}
    return network(nodes, [("L", "C"), ("L", "R")], expose={"source": ("L", "voltage")})


def test_impedances():
    s = 1j * np.geomspace(1e6, 1e12, 13)
    impedance = 1 / (s * C + 1 / (s * L) + 1e-3)
    assert_allclose(ph.linearize(parallel()).transfer(s)[:, 0, 0], impedance, rtol=1e-12)
    admittance = 1 / (s * L + 1 / (s * C) + 1e3)
    assert_allclose(ph.linearize(series()).transfer(s)[:, 0, 0], admittance, rtol=1e-12)


@pytest.mark.parametrize("circuit", [parallel, series])
def test_johnson_noise_by_linear_analysis(circuit):
    K = ph.linearize(circuit()).stationary_covariance()
    assert_allclose(K / np.sqrt(np.outer([L, C], [L, C])) / KT, np.eye(2), atol=1e-13)
    assert np.sqrt(K[1, 1]) / C == pytest.approx(64.358e-6, abs=1e-9)


@pytest.mark.parametrize("circuit", [parallel, series])
def test_johnson_noise_by_simulation(circuit):
    run = ph.simulate(
        circuit(), t_end=5e-6, dt=2e-11, method="splitting", seed=0, paths=64, save_every=50
    )
    assert_mean(np.mean(run["charge"][:, 20:] ** 2, axis=(1, 2)) / (KT * C), 1, 0.015)
    assert_mean(np.mean(run["flux"][:, 20:] ** 2, axis=(1, 2)) / (KT * L), 1, 0.015)
    assert run.energy.check()


@pytest.mark.parametrize("method", METHODS)
def test_si_units_give_the_run_of_a_unit_sized_circuit(method):
    si = ph.simulate(parallel(), t_end=2e-8, dt=1e-11, method=method, seed=1)
    unit = ph.simulate(parallel(1, 1, 1, 1 / Boltzmann), t_end=20, dt=0.01, method=method, seed=1)
    assert_allclose(si.x / np.sqrt(KT * np.array([L, C])), unit.x, atol=1e-9)
    assert si.energy.check()
    assert si.energy.check().relative == pytest.approx(unit.energy.check().relative, abs=1e-9)


def test_the_energy_check_can_fail_in_si_units():
    circuit = parallel(R=2e4)
    run = ph.simulate(circuit, t_end=2e-7, dt=6e-11, method="euler", seed=1)
    assert run.energy.H.max() < 1e-16
    assert not run.energy.check()


def test_a_network_at_one_temperature_has_the_gibbs_covariance():
    rng, edges = np.random.default_rng(0), []
    for a, b in [("wall", 0), (0, 1), (1, 2), (1, 3)]:
        edges.append((a, b, Spring(rng.uniform(0.5, 2))))
    for a, b in [("wall", 2), (0, 3)]:
        edges.append((a, b, Damper(rng.uniform(0.5, 2), 1.5, boltzmann=2)))
    model = network({"wall": Ground()} | {k: Mass(1 + k) for k in range(4)}, edges)
    gibbs = 3 * np.linalg.inv(model.hessian(model.state()))
    assert_allclose(ph.linearize(model).stationary_covariance(), gibbs, atol=1e-10)


@pytest.mark.parametrize("seed", range(4))
def test_a_circuit_with_loops_has_the_gibbs_law_at_fixed_loop_fluxes(seed):
    """Its values spread over eight decades."""
    rng, graph = np.random.default_rng(seed), nx.complete_graph(5)
    spread = iter(10 ** rng.uniform(-4, 4, 18))
    nodes = {0: Ground()} | {k: Capacitor(C * next(spread)) for k in range(1, 5)}
    edges = [(a, b, Inductor(L * next(spread))) for a, b in graph.edges]
    edges += [(k, 0, Resistor(1e3 * next(spread), 300)) for k in range(1, 5)]
    model = network(nodes, edges)
    d = np.sqrt(model.hessian(model.state()).diagonal() / KT)
    loops = scipy.linalg.null_space(nx.incidence_matrix(graph, oriented=True).toarray())
    fixed = np.linalg.qr(np.vstack([loops, np.zeros((4, 6))]) / d[:, None])[0]
    K = ph.linearize(model).stationary_covariance()
    assert_allclose(K * np.outer(d, d), np.eye(14) - fixed @ fixed.T, atol=1e-7)


def gibbs_mean(f, energy, reach):
    def weight(q):
        return np.exp(-energy(q) / 0.7)

    return quad(lambda q: f(q) * weight(q), -reach, reach)[0] / quad(weight, -reach, reach)[0]


def test_a_nonlinear_spring_settles_into_the_gibbs_law():
    def well(q):
        return q**4 / 4 - q**2 / 2

    links = [("wall", "m", Spring(2, well)), ("wall", "m", Damper(1.5, 0.7, boltzmann=1))]
    model = network({"wall": Ground(), "m": Mass(3)}, links)
    run = ph.simulate(model, t_end=4000, dt=0.04, method="splitting", seed=0, paths=64)
    q, p = run["q"][:, 100:, 0], run["p"][:, 100:, 0]
    assert_mean(np.mean(q**2, axis=1), gibbs_mean(np.square, lambda q: 2 * well(q), 5), 0.01)
    assert_mean(np.mean(p**2, axis=1), 3 * 0.7, 0.04)


@pytest.mark.parametrize("edge", [("system", "bath"), ("bath", "system")])
def test_a_heat_bath_gives_any_system_the_gibbs_law(edge):
    bath = HeatBath(0.7, friction=0.8, boltzmann=1)
    model = network({"system": Pendulum(damping=0, sigma=0), "bath": bath}, [edge])
    run = ph.simulate(model, t_end=4000, dt=0.04, method="splitting", seed=0, paths=64)
    expected = gibbs_mean(np.cos, lambda q: -np.cos(q), np.pi)
    assert_mean(np.cos(run["q"][:, 100:, 0]).mean(axis=1), expected, 0.01)


def test_a_heat_bath_fits_a_port_of_any_size():
    body = ph.LinearPHS(np.zeros((3, 3)), Q=np.diag([1, 2, 4]), g=np.eye(3))
    model = network({0: body, 1: HeatBath(300, size=3)}, [(0, 1)])
    assert_allclose(ph.linearize(model).stationary_covariance(), KT * np.diag([1, 0.5, 0.25]))


def test_a_mass_between_two_baths_takes_their_weighted_temperature():
    nodes = {"m": Mass(2), "hot": HeatBath(400, friction=3), "cold": HeatBath(100)}
    K = ph.linearize(network(nodes, [("m", "hot"), ("m", "cold")])).stationary_covariance()
    assert_allclose(K, [[2 * Boltzmann * 325]])


def test_a_mass_keeps_its_displacement():
    run = ph.simulate(Mass(2), t_end=3, dt=0.01, method="splitting", inputs={"force": 4})
    assert_allclose(run["displacement"], run.t**2, atol=1e-9)


def test_parameters_may_vary_over_a_graph():
    graph = nx.star_graph(2)
    graph.nodes[0]["system"] = Ground()
    varying = {"resistance": [1e3, 5e4], "temperature": [0, 77]}
    model = ph.interconnect(graph, Capacitor(C), Resistor(), edge_params=varying)
    linear = ph.linearize(model)
    assert linear.G.shape == (2, 1)  # the cold resistor has no noise channel
    assert_allclose(linear.eigenvalues(), [-2e7, -1e9])
    assert_allclose(linear.stationary_covariance(), np.diag([0, Boltzmann * 77 * C]))
    with pytest.raises(ph.ModelError, match=r"link \(0, 2\).*resistance.*above 0"):
        ph.interconnect(graph, Capacitor(C), Resistor(), edge_params={"resistance": [1, -1]})


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Mass(0), "mass must be a finite number, above 0"),
        (lambda: Mass("1"), "mass must be"),
        (lambda: Spring(-1), "stiffness"),
        (lambda: Spring(potential=2), "function of the stretch"),
        (lambda: Damper(1, -5), "temperature"),
        (lambda: Capacitor(np.nan), "capacitance"),
        (lambda: Inductor(np.inf), "inductance"),
        (lambda: Resistor(0), "resistance"),
        (lambda: Resistor(input="flux"), '"voltage" or "current"'),
        (lambda: HeatBath(1, size=1.5), "whole number"),
    ],
)
def test_bad_parameters_are_refused(build, message):
    with pytest.raises(ph.ModelError, match=message):
        build()
