"""Conversions to and from pyMOR, python-control and xarray, against the packages themselves."""

import inspect
import sys
from pathlib import Path

import control
import networkx as nx
import numpy as np
import pytest
import scipy.sparse
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from pymor.models.examples import msd_example
from pymor.models.iosys import PHLTIModel
from pymor.parameters.functionals import ProjectionParameterFunctional
from pymor.reductors.ph.ph_irka import PHIRKAReductor
from scipy.integrate import solve_ivp
from specimens import Body, Brownian, Growth, Oscillator, Pendulum, Spring, ring

import porthamiltonian as ph
from porthamiltonian import components

POINTS = [0.1j, 1j, 2 + 3j]


def chain(n=50):
    """The benchmark: each mass has a damper to the wall, and the last a spring too."""
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(range(n), system=components.Mass(4))
    graph.add_node(n, system=components.Ground())
    graph.add_edges_from(((k, k + 1) for k in range(n)), system=components.Spring(4))
    graph.add_edges_from(((k, n) for k in range(n)), system=components.Damper(1))
    return ph.interconnect(graph, expose={"first": (0, "force"), "second": (1, "force")})


def response(model, **options):
    return np.array([model.transfer_function.eval_tf(s, **options) for s in POINTS])


def test_the_chain_has_the_published_transfer_function_and_survives_a_round_trip():
    converted, expected = ph.to_pymor(chain()), response(msd_example(100, 2))
    assert_allclose(response(converted), expected, rtol=1e-10)
    for model in (chain(), ph.from_pymor(converted), ph.from_pymor(msd_example(100, 2))):
        found = ph.linearize(model).transfer(POINTS)
        assert_allclose(found, expected, rtol=1e-10)
        assert found[1, 0, 0] == pytest.approx(0.2107503685 - 0.0901108175j, abs=1e-10)
    x = np.random.default_rng(0).normal(size=100)
    assert ph.from_pymor(converted).hamiltonian(x) == pytest.approx(chain().hamiltonian(x))


def test_a_long_chain_stays_sparse():
    converted = ph.to_pymor(chain(3000))
    assert scipy.sparse.issparse(converted.J.matrix)
    assert_allclose(response(converted)[1], response(msd_example(100, 2))[1], rtol=1e-5)
    assert ph.from_pymor(converted).states == {"x": 6000}


def descriptor(E):
    """Every matrix that pyMOR allows, with Qᵀ E symmetric and positive."""
    skew, root, energy = np.random.default_rng(1).normal(size=(3, 6, 6))
    skew, W, energy = skew - skew.T, root @ root.T, energy[:4] @ energy[:4].T
    blocks = {"J": skew[:4, :4], "G": skew[:4, 4:], "N": skew[4:, 4:]}
    blocks |= {"R": W[:4, :4], "P": W[:4, 4:], "S": W[4:, 4:]}
    return PHLTIModel.from_matrices(**blocks, E=E, Q=np.linalg.solve(E.T, energy)), energy


@pytest.mark.parametrize(
    "E", [np.eye(4), np.diag([1e-2, 2, 3, 1e2]), np.random.default_rng(2).normal(size=(4, 4))]
)
def test_every_matrix_of_a_pymor_model_is_carried_over(E):
    (model, energy), F = descriptor(E), np.arange(8.0).reshape(4, 2)
    system, x = ph.from_pymor(model, noise=F), np.array([1, -2, 0.5, 3])
    assert_allclose(ph.linearize(system).transfer(POINTS), response(model), rtol=1e-8)
    assert_allclose(response(ph.to_pymor(system)), response(model), rtol=1e-8)
    assert system.hamiltonian(x) == pytest.approx(x @ energy @ x / 2)
    assert_allclose(E @ system.diffusion(x), F, atol=1e-12)


def test_a_parametric_model_takes_its_values():
    model = msd_example(6, 2)
    model = model.with_(R=model.R * ProjectionParameterFunctional("c"))
    found = ph.linearize(ph.from_pymor(model, mu={"c": 3})).transfer(POINTS)
    assert_allclose(found, response(msd_example(6, 2, c_i=3)))
    with pytest.raises(ph.ModelError, match="mu="):
        ph.from_pymor(model)


def test_a_reduced_model_is_accepted_and_keeps_its_balance():
    reduced = PHIRKAReductor(ph.to_pymor(chain(10))).reduce(6, maxit=5)
    system = ph.from_pymor(reduced, noise=reduced.G.matrix)
    assert_allclose(ph.linearize(system).transfer(POINTS), response(reduced), rtol=1e-9)
    assert ph.simulate(system, t_end=10, dt=0.01, seed=0, method="exact").energy.check(1e-3)


def simple(**changes):
    J = np.array([[0.0, 1], [-1, 0]])
    return PHLTIModel.from_matrices(**{"J": J, "R": np.eye(2), "G": np.ones((2, 1))} | changes)


class Offset(Oscillator):
    def hamiltonian(self, x):
        return (x - 1) @ (x - 1) / 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ph.from_pymor(msd_example(6, 2, as_lti=True)), "takes a PHLTIModel"),
        (lambda: ph.from_pymor(simple(J=np.eye(2))), "J is not skew"),
        (lambda: ph.from_pymor(simple(R=-np.eye(2))), "semidefinite"),
        (lambda: ph.from_pymor(simple(Q=np.tri(2))), "QᵀE is not symmetric"),
        (lambda: ph.from_pymor(simple(R=np.eye(2) * 1j)), "real numbers"),
        pytest.param(
            lambda: ph.from_pymor(simple(sampling_time=1)),
            "discrete time",
            marks=pytest.mark.skipif(
                "sampling_time" not in inspect.signature(PHLTIModel.from_matrices).parameters,
                reason="this pyMOR has no such model in discrete time",
            ),
        ),
        (lambda: ph.from_pymor(simple(), noise=np.ones((3, 1))), r"\(2, channels\)"),
        (lambda: ph.from_pymor(simple(), noise=[1, 2]), "Give a matrix"),
        (lambda: ph.to_pymor(Pendulum()), "H is not quadratic"),
        (lambda: ph.to_pymor(Offset()), "not zero at x = 0"),
        (lambda: ph.to_pymor(Brownian()), "a state and a port"),
    ],
)
def test_what_pymor_cannot_exchange_is_refused(call, message):
    with pytest.raises(ph.ModelError, match=message):
        call()


def test_a_linear_model_becomes_a_state_space_with_named_signals():
    plant = ph.to_control(chain(), name="chain")
    assert isinstance(plant, control.StateSpace)
    assert plant.name == "chain"
    assert plant.input_labels == ["first", "second"]
    assert plant.output_labels == ["first_out", "second_out"]
    assert plant.state_labels[49:51] == ["q[49]", "p[0]"]
    assert_allclose([plant(s) for s in POINTS], response(msd_example(100, 2)), rtol=1e-9)


def test_feedthrough_reaches_python_control():
    model = descriptor(np.eye(4))[0]
    plant = ph.to_control(ph.from_pymor(model))
    assert_allclose([plant(s) for s in POINTS], response(model), rtol=1e-9)
    assert ph.to_control(components.Resistor(4))(1j) == 0.25


def test_a_nonlinear_model_is_simulated_and_wired_by_python_control():
    plant = ph.to_control(Pendulum(), name="pendulum")
    brake = control.ss([], [], [], -2, inputs="force_out", outputs="force", name="brake")
    loop = control.interconnect([plant, brake], inplist="pendulum.force", outlist="force_out")
    t, tight = np.linspace(0, 5, 21), {"rtol": 1e-10, "atol": 1e-12}
    found = control.input_output_response(loop, t, 0.3, [2, 0], solve_ivp_kwargs=tight)
    expected = solve_ivp(
        lambda t, x: [x[1], 0.3 - np.sin(x[0]) - 2.5 * x[1]], (0, 5), [2, 0], t_eval=t, **tight
    )
    assert_allclose(found.states, expected.y, atol=1e-8)
    assert_allclose(found.outputs, expected.y[1], atol=1e-8)


def test_a_nonlinear_network_takes_its_inputs_at_the_right_nodes():
    model, x = ring(3, power=4, expose={"push": (2, "force")}), np.arange(6.0)
    plant = ph.to_control(model)
    assert_allclose(plant.dynamics(0, x, [7]), model.drift(x) + 7 * np.eye(6)[5])
    assert_allclose(plant.output(0, x, [7]), [5])


def test_models_without_ports_or_with_an_offset():
    assert_allclose(ph.to_control(Growth("stratonovich", rate=2)).dynamics(0, [1], []), [-2])
    assert_allclose(ph.to_control(ph.LinearPHS([[0, 2], [-2, 0]])).poles(), [2j, -2j])
    assert_allclose(ph.to_control(Offset()).dynamics(0, [0, 0], [0]), [-1, 1.5])


def test_a_run_has_its_labels_as_coordinates():
    graph = nx.Graph([("b", "a"), ("a", "c")])
    run = ph.simulate(ph.interconnect(graph, Body(), Spring()), t_end=1, dt=0.1, paths=4)
    data = run.to_xarray()
    assert data["p"].dims == ("path", "time", "node")
    assert_array_equal(data["time"], run.t)
    assert_array_equal(data["p"].sel(node="a", path=2), run.node("a")["p"][2])
    assert_array_equal(data["position"].sel(node="c"), run.node("c")["position"])
    assert_array_equal(data["Q"].sel(link=("a", "c")), run.edge("a", "c")["Q"])
    assert_array_equal(data["energy"].sel(term="dissipated"), run.energy.dissipated)
    assert int(data.attrs["seed"]) == run.seed


@pytest.mark.parametrize(
    "nodes", [["a", "Köln", "c"], [(0, 0), (0, 1), (1, 1)], [1, "b", (2, "c")]], ids=str
)
def test_the_manuals_recipe_writes_any_labels_to_netcdf(nodes, tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "bridges.md").read_text(encoding="utf-8")
    (recipe,) = [block for block in page.split("```") if ".to_netcdf(" in block]
    monkeypatch.chdir(tmp_path)
    network = ph.interconnect(nx.path_graph(nodes), Body(), Spring())
    run = ph.simulate(network, t_end=1, dt=0.1, paths=2)
    exec(recipe.removeprefix("python"), {"data": run.to_xarray()})
    stored = xarray.load_dataset("run.nc")
    assert_array_equal(stored["p"].sel(node=str(nodes[1])), run.node(nodes[1])["p"])
    assert_array_equal(stored["Q"].sel(link=str(tuple(nodes[1:]))), run.edge(*nodes[1:])["Q"])


def test_tuple_labels_and_states_that_only_some_nodes_have():
    graph = nx.grid_2d_graph(2, 2)
    graph.nodes[1, 0]["system"] = Pendulum()
    run = ph.simulate(ph.interconnect(graph, Body(), Spring()), t_end=1, dt=0.1, seed=0)
    data = run.to_xarray()
    assert_array_equal(data["q"].sel(node=(1, 0)), run.node((1, 0))["q"])
    assert_array_equal(data["p"].sel(node=(1, 0)), run.node((1, 0))["p"])
    assert data["q"].sel(node=(0, 1)).isnull().all()


def test_long_states_reserved_names_and_stop_times():
    model = Brownian()
    model.states = {"W": 2, "time": 1}
    run = ph.simulate(model, t_end=9, dt=0.1, seed=0, paths=3, stop_when=lambda x: x @ x > 1)
    data = run.to_xarray()
    assert data["W"].dims == ("path", "time", "W_index")
    assert_array_equal(data["W"], run["W"])
    assert_array_equal(data["time_"], run["time"])
    assert_array_equal(data["stop_time"], run.stop_time)


def test_a_sweep_has_its_parameters_as_coordinates():
    grid = {"damping": [0.1, 1.0], "sigma": [0.5, 1.0, 2.0]}
    result = ph.sweep(Oscillator, grid, measure=lambda run: run.x[-1], t_end=1, dt=0.1, seed=0)
    assert_array_equal(result.to_xarray().sel(damping=1, sigma=0.5), result[1.0, 0.5])


@pytest.mark.parametrize(
    ("module", "call"),
    [
        ("pymor.models.iosys", lambda: ph.to_pymor(Oscillator())),
        ("pymor.models.iosys", lambda: ph.from_pymor(None)),
        ("control", lambda: ph.to_control(Oscillator())),
        ("xarray", lambda: ph.simulate(Oscillator(), t_end=1, dt=0.1).to_xarray()),
    ],
)
def test_a_missing_extra_gives_the_install_command(module, call, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=r"pip install .*\[interop\]"):
        call()
