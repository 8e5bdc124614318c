"""What models and results print."""

import html
import re
from dataclasses import dataclass

import networkx as nx
import numpy as np
import pytest
import scipy.sparse
from specimens import Body, Brownian, Growth, Oscillator, Pendulum, Spring, opaque, ring

import porthamiltonian as ph
from porthamiltonian.components import Capacitor, Ground, Resistor


def test_a_small_model_shows_its_equations():
    assert str(Pendulum()).splitlines() == [
        "Pendulum",
        "  parameters  damping=0.5, sigma=0.7",
        "  states      q, p",
        "  ports       force",
        "  noise       1 channel",
        "  equations   H = 0.5 p^2 − cos(q)",
        "              dq = p dt",
        "              dp = (−sin(q) − 0.5 p + u[force]) dt + 0.7 dW",
        "              y[force] = p",
    ]


def evaluated(text, **values):
    """Read a printed formula as a person would."""
    text = text.replace("−", "-").replace("^", "**").replace("≥", ">=")
    text = re.sub(r"(?<=[\w)\]]) (?=[\w(\[])", "*", text).replace("[", "(").replace("]", ")")
    return eval(text, vars(np) | values)


class Custom(Oscillator):
    def __init__(self, energy):
        self.energy = energy

    def hamiltonian(self, x):
        return self.energy(*x)

    def G(self, x):
        return [[0], [-x[0] / (1 + x[1] ** 2)]]

    def ports(self, x):
        return {}


@pytest.mark.parametrize(
    "energy",
    [
        lambda q, p: np.sqrt(1 + p**2) + 1 / (1 + q**2),
        lambda q, p: (q - 3) ** 2 * (p + 1) - q / p / 3,
        lambda q, p: q**-12 - 2 * q**-6 + 1 / (q * p),
        lambda q, p: np.abs(q - 1) ** 2.5 + (q**p) ** 2 + 2.0**-p,
        lambda q, p: np.maximum(q - 1, 0) ** 2 + np.where(p > 1, p, np.exp(-p)),
        lambda q, p: (q ** (p + 1)) ** 1.5 + 1 / (1 / q + 1 / p),
        lambda q, p: np.log(np.cosh(p)) - 1e-7 * np.tanh(q * p) + np.arctan2(q, p),
    ],
)
def test_the_printed_equations_are_the_models(energy):
    model = Custom(energy)
    printed = dict(re.findall(r"(H|dq|dp) = (.*)", str(model)))
    for x in np.random.default_rng(0).uniform(0.5, 1.5, (6, 2)):
        at = {"q": x[0], "p": x[1], "dt": 0.3, "dW": 0.7}
        change = 0.3 * model.drift(x) + 0.7 * model.diffusion(x)[:, 0]
        found = [evaluated(printed[name], **at) for name in ("H", "dq", "dp")]
        np.testing.assert_allclose(found, [energy(*x), *change], rtol=1e-5)


def test_a_small_network_shows_its_equations_with_the_wiring_eliminated():
    graph = nx.DiGraph([("top", "earth")])
    graph.add_nodes_from([("top", {"system": Capacitor(0.5)}), ("earth", {"system": Ground()})])
    model = ph.interconnect(
        graph, edge=Resistor(4, 2, boltzmann=9), expose={"in": ("top", "current")}
    )
    assert "dcharge[top] = (−0.5 charge[top] + u[in]) dt + 3 dW" in str(model)
    assert "y[in] = 2 charge[top]" in str(model)


def test_noise_names_its_calculus():
    assert "x dW  (Stratonovich)" in str(Growth("stratonovich"))
    assert "(Stratonovich)" not in str(Growth("ito"))


def test_a_network_shows_its_parts_and_what_they_share():
    model = ring(50, beta=2.5, node_params={"mass": np.arange(1.0, 51)})
    text = str(model)
    assert "50 × Body(mass varies, sigma=1)" in text
    assert "50 × Spring(power=2, beta=2.5)" in text
    assert "50 channels" in text
    assert "equations" not in text
    assert repr(model) == "<Network: states Q (50), p (50)>"


def test_a_network_of_mixed_parts_and_networks():
    graph = nx.path_graph(4)
    systems = [Body(1.0), Body(2.0), Pendulum(), ring(3, expose={"force": (0, "force")})]
    nx.set_node_attributes(graph, dict(enumerate(systems)), "system")
    text = str(ph.interconnect(graph, edge=Spring()))
    for line in ("2 × Body(mass varies, sigma=1)", "1 × Pendulum(damping=0.5", "1 × Network\n"):
        assert line in text


def test_large_models_print_briefly():
    @dataclass(repr=False)
    class Tabled(Oscillator):
        table: object = None

    linear = ph.LinearPHS(scipy.sparse.csr_array((300, 300)), g=np.eye(300, 2), G=np.eye(300, 7))
    assert re.search(r"x \(300\)\n.*u \(2\)\n.*7 channels$", str(linear))
    assert repr(linear) == "<LinearPHS: states x (300)>"
    assert "W (100,000)" in str(Brownian(100_000))
    assert "table=<40 × 50 array>" in str(Tabled(table=np.ones((40, 50))))


def test_a_broken_model_prints_its_fault():
    assert "R is not positive semidefinite" in str(Oscillator(damping=-1))
    assert re.search("fault .*no such table", str(Custom(lambda q, p: {}["no such table"])))
    assert "declares no `states`" in str(ph.StochasticPHS())


@pytest.mark.filterwarnings("error")
def test_printing_a_model_that_cannot_be_traced_does_not_warn():
    model = Custom(lambda q, p: opaque(q) ** 2 + p**2)
    assert "H = (computed in Python)" in str(model)


def test_a_run_prints_a_summary():
    run = ph.simulate(ring(20), t_end=10, dt=0.001, seed=3, paths=2)
    for text in (repr(run), str(run), run._repr_html_()):
        assert len(text) < 800
        assert all(part in text for part in ("imex", "seed = 3", "p (2, 10001, 20)", "closes"))


LABEL = r"<b>$\oops$&" + "\x1b[2J"


class Labelled(Body):
    states = (LABEL,)

    def ports(self, x):
        return {LABEL: ph.Port([[1]])}


def test_labels_stay_text():
    model = ph.interconnect(nx.Graph([(LABEL, "b")]), Labelled(), Spring())
    run = ph.simulate(model, t_end=0.1, dt=0.01, seed=0)
    for shown in (model, Labelled(), model.connections(), run, run.energy.by_component()):
        page = shown._repr_html_()
        assert "<b>" not in page
        assert not re.search(r"\$[^<]|\\[^<]", page)  # nothing that MathJax would read
        assert "<b>$" in html.unescape(re.sub("<[^>]*>", "", page))
    assert "\x1b" not in str(model) + repr(model)
    for names in ([], [LABEL]):  # Matplotlib would fail on \oops if it read it as mathematics
        with pytest.warns(UserWarning, match="Glyph 27"):
            run.plot(*names).figure.canvas.draw()
