import pickle

import networkx as nx
import numpy as np
import pytest
import scipy.linalg
from schematics import Body, Strut, drawn

import porthamiltonian as ph
from porthamiltonian.components import (
    Capacitor,
    CurrentSource,
    Damper,
    Ground,
    Inductor,
    Mass,
    Resistor,
    Spring,
    VoltageSource,
)

C, L, R = Capacitor, Inductor, Resistor


def poles(net):
    return np.sort_complex(ph.linearize(net).eigenvalues())


def coupled():
    return drawn(("a", "b", C(1)), (0, "b", R(1)), a=C(1), b=C(1))


@pytest.mark.parametrize("resistor", [R(100), R(100, input="current")])
@pytest.mark.parametrize("edge", [("l", "r"), ("r", "l")])
def test_a_coil_joined_to_a_resistor_decays_at_r_over_l(resistor, edge):
    assert poles(drawn(edge, l=L(1), r=resistor)) == pytest.approx([-100])


def test_parallel_capacitors_add():
    net = drawn((0, "a", C(2)), (0, "a", R(1)), a=C(1))
    assert poles(net) == pytest.approx([-1 / 3])
    run = ph.simulate(net, [2, 1], t_end=1, dt=0.5, method="exact")
    assert run.x[-1] == pytest.approx(np.exp(-1 / 3) * np.array([2, 1]), rel=1e-12)


@pytest.mark.parametrize(
    "method", ["imex", "euler", "splitting", "discrete_gradient", "lobatto", "exact", "sdeint"]
)
def test_a_coupling_capacitor_under_every_solver(method):
    run = ph.simulate(coupled(), [0, 1, 1], t_end=1, dt=1e-3, method=method)
    assert run.x[-1, 1:] == pytest.approx([0.7567085595, 0.5134171190], abs=2e-4)
    assert np.abs(run.x @ [1, 1, -1]).max() < 1e-13
    assert run.energy.check()


def test_what_is_eliminated_leaves_nothing_to_solve():
    divider = drawn(("s", "a", R(1)), ("a", 0, R(3)), ("a", "c", R(1)), s=VoltageSource(4), c=C(1))
    line = drawn(*[edge for k in range(1, 99) for edge in ((k, k + 1, R(1)), (0, k, C(1)))])
    for net in (coupled(), divider, line):
        assert "equation" not in ph.kernel_listing(net, dt=0.01, method="imex")
    assert ph.equilibrium(divider) == pytest.approx([3])


def test_joined_masses_move_as_one():
    net = drawn(("a", "b"), (0, "a", Spring(12)), a=Mass(1), b=Mass(2))
    assert poles(net) == pytest.approx([-2j, 2j])
    assert ph.consistent(net, net.state(p={"a": 3})) == pytest.approx([0, 1, 2])
    run = ph.simulate(net, net.state(q=1), t_end=3, dt=1e-3, method="imex")
    assert run["q"][:, 0] == pytest.approx(np.cos(2 * run.t), abs=2e-3)
    assert run["p"][:, 1] == pytest.approx(2 * run["p"][:, 0], abs=1e-12)


def test_springs_and_dampers_in_series():
    springs = drawn((0, "j", Spring(3)), ("j", "m", Spring(6)), m=Mass(2))
    assert poles(springs) == pytest.approx([-1j, 1j])
    maxwell = drawn((0, "j", Spring(2)), ("j", "m", Damper(1)), m=Mass(1))
    assert poles(maxwell) == pytest.approx([-1 - 1j, -1 + 1j])


def test_a_series_circuit_with_bare_nodes():
    net = drawn((0, "a", R(1e3)), ("a", "b", L(0.05)), ("b", 0, C(2e-6)))
    assert poles(net) == pytest.approx([-19486.8329805051, -513.1670194949], rel=1e-12)


def ladder(across):
    edges = [(0, "n0", across), (0, "n10", R(0.2))]
    for k in range(10):
        edges += [(f"n{k}", f"m{k}", R(0.2)), (f"m{k}", f"n{k + 1}", L(1))]
    return drawn(*edges, *((0, f"n{k}", C(1)) for k in range(1, 10)), n0=VoltageSource(0))


@pytest.mark.parametrize(
    ("across", "admittance"),
    [(R(0.2), 5.7844525719 - 0.4840879737j), (C(1), 0.7844525719 + 0.5159120263j)],
)
def test_the_current_that_a_ladder_draws(across, admittance):
    times, sine = np.linspace(200, 210, 11), {"voltage": lambda t: np.sin(t)}
    run = ph.simulate(ladder(across), t_end=210, parameters=sine, save_at=times, tolerance=1e-6)
    drawn_current = -run.node("n0")["current"]
    assert drawn_current == pytest.approx((admittance * np.exp(1j * times)).imag, abs=2e-5)
    assert run.energy.check()


def random_schematic(seed, temperature=0.0, sources=False):
    """A network, and its nodal matrices C, G and 1/L, without the ground."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(3, 8))
    pairs = [(int(rng.integers(k)), k) for k in range(1, n)]
    pairs += [
        tuple(rng.choice(n, 2, replace=False).tolist()) for _ in range(rng.integers(2, n + 2))
    ]
    graph, matrices = nx.MultiDiGraph(), np.zeros((3, n, n))
    graph.add_nodes_from(range(n))
    graph.nodes[0]["system"] = Ground()
    for k, (a, b) in enumerate(pairs):
        kind, value = (k if k < 3 else rng.integers(3)), rng.uniform(0.5, 2)
        resistor = R(
            1 / value, temperature, input=rng.choice(["voltage", "current"]).item(), boltzmann=1
        )
        part, across = [C(value), resistor, L(1 / value)][kind], np.eye(n)[b] - np.eye(n)[a]
        matrices[kind] += value * np.outer(across, across)
        if a == 0 and "system" not in graph.nodes[b] and rng.random() < 0.5:
            graph.nodes[b]["system"] = part
        else:
            graph.add_edge(*rng.permutation([a, b]).tolist(), system=part)
    return graph, matrices[:, 1:, 1:]


@pytest.mark.parametrize("seed", range(25))
def test_random_schematics_agree_with_nodal_analysis(seed):
    graph, (c, g, inverse_l) = random_schematic(seed)
    graph.add_edge("probe", 1, system=R(1))
    graph.add_edge("probe", 0, system=R(2))
    linear = ph.linearize(ph.interconnect(graph, expose={"in": ("probe", "current")}))
    for s in (0.3 + 1j, 2j + 0.01):
        inner = np.linalg.inv(s * c + g + inverse_l / s)[0, 0]
        assert linear.transfer(s)[0, 0] == pytest.approx(1 / (0.5 + 1 / (1 + inner)), rel=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_random_schematics_with_sources_follow_nodal_analysis(seed):
    graph, (c, g, inverse_l) = random_schematic(seed)
    last = len(c)
    graph.add_edge(0, "s", system=VoltageSource(0))
    graph.add_edge("s", 1, system=R(0.5))
    graph.add_edge(0, last, system=CurrentSource(0))
    graph.add_edge(0, last, system=R(1))
    graph.add_edge(last, "meter")
    g[0, 0], g[-1, -1] = g[0, 0] + 2, g[-1, -1] + 1
    drive = 2 * np.eye(last)[0] + 3 * np.eye(last)[-1]
    signals = {"voltage": lambda t: np.exp(t - 30), "current": lambda t: 3 * np.exp(t - 30)}
    run = ph.simulate(ph.interconnect(graph), t_end=30, parameters=signals, tolerance=1e-6)
    expected = np.linalg.solve(c + g + inverse_l, drive)[-1]
    assert run.node("meter")["voltage"][-1] == pytest.approx(expected, rel=1e-5)


def thermal():
    hot = {"temperature": 1.5, "boltzmann": 1}
    edges = [(0, "a", C(1)), (0, "b", C(2)), ("a", "b", C(3)), ("a", "j", R(1, **hot))]
    edges += [("j", 0, R(2, **hot)), ("j", "k", L(1)), ("k", "b", L(2)), ("b", 0, R(1, **hot))]
    return drawn(*edges)


def gibbs(net, kT, constraints):
    tangents = scipy.linalg.null_space(constraints)
    return (
        kT * tangents @ np.linalg.inv(tangents.T @ net.hessian(net.state()) @ tangents) @ tangents.T
    )


def test_a_thermal_network_has_the_gibbs_covariance():
    net = thermal()
    loop = net.state(charge={(0, "a"): 1, (0, "b"): -1 / 2, ("a", "b"): 1 / 3})
    cut = net.state(flux={("j", "k"): 1, ("k", "b"): -1 / 2})
    expected = gibbs(net, 1.5, [loop, cut])
    assert ph.linearize(net).stationary_covariance() == pytest.approx(expected, abs=1e-11)
    run = ph.simulate(net, t_end=1e5, dt=0.1, method="splitting", seed=0, save_every=20)
    assert np.cov(run.x.T) == pytest.approx(expected, abs=0.03 * expected.max())
    assert np.abs(run.x @ loop).max() < 1e-10 and run.energy.check()


def resistive_line(n, **hot):
    edges = [(k, k + 1, R(1 / n, **hot)) for k in range(n)]
    return drawn(*edges, (n, 0, C(2)), (n, 0, L(1)))


@pytest.mark.parametrize("method", ["imex", "splitting", "discrete_gradient"])
def test_a_large_block_of_junctions_is_solved_in_the_step(method):
    net = resistive_line(200)
    run = ph.simulate(net, net.state(charge=2), t_end=1, dt=1e-3, method=method, save_every=500)
    end = scipy.linalg.expm([[-0.5, -1], [0.5, 0]]) @ [2, 0]
    assert run.x[-1] == pytest.approx(end, abs=2e-3 if method == "imex" else 1e-6)
    assert run.node(50)["voltage"] == pytest.approx(-run["charge"][:, 0] / 8)


def test_noise_passes_through_a_large_block():
    net = resistive_line(60, temperature=1.5, boltzmann=1)
    assert ph.linearize(net).stationary_covariance() == pytest.approx(np.diag([3, 1.5]), abs=1e-9)
    assert ph.EnergyMonitor(net).drift([0, 0]) == pytest.approx(0.75)
    run = ph.simulate(net, t_end=1e4, dt=0.2, method="splitting", seed=0, save_every=10)
    assert run.x.var(axis=0) == pytest.approx([3, 1.5], rel=0.08)
    assert run.energy.injected[-1] == pytest.approx(0.75e4, rel=0.03)


def test_junction_voltages_are_kept_with_the_run(tmp_path):
    net = drawn(("s", "a", R(1)), ("a", "c", R(3)), s=VoltageSource(4), c=C(1))
    run = ph.simulate(net, t_end=2, dt=0.5, method="exact", paths=2)
    run.save(tmp_path / "run")
    for each in (run, ph.load(tmp_path / "run"), pickle.loads(pickle.dumps(run))):
        assert each.node("a")["voltage"][1] == pytest.approx(4 - np.exp(-run.t / 4))
        assert each["current"][0, :, 0] == pytest.approx(-np.exp(-run.t / 4))
    assert run.energy.supplied[0] == pytest.approx(4 * run["charge"][0, :, 0])


def test_each_resistor_books_its_own_heat():
    net = drawn(("c", "a", R(1)), ("a", 0, R(3, input="current")), c=C(1))
    parts = ph.simulate(
        net, [2], t_end=80, dt=0.1, method="discrete_gradient"
    ).energy.by_component()
    assert [parts[link].dissipated[-1] for link in net.links] == pytest.approx([0.5, 1.5])


def test_parameters_reach_what_was_eliminated():
    net = drawn((0, "a", C(2)), (0, "j", R(1)), ("j", "a", R(1)), a=C(1))
    values = np.array([1.0, 2.0, 4.0])
    assert ph.linearize(net, parameters={"capacitance": 4}).eigenvalues() == pytest.approx(
        [-1 / 16]
    )
    for name, rates in (("capacitance", 1 / (4 * values)), ("resistance", 1 / (6 * values))):
        x0 = [1, 1] if name == "capacitance" else [2, 1]
        run = ph.simulate(
            net, x0, t_end=1, dt=0.01, method="splitting", parameters={name: ph.PerPath(values)}
        )
        assert run.x[:, -1, 1] == pytest.approx(np.exp(-rates), rel=1e-5)


def test_a_nested_schematic_is_a_link():
    series = drawn(("in", "j", R(1)), ("j", 0, C(1)), expose={"pins": ("in", "current")})
    assert poles(drawn((0, "a", series), a=C(1))) == pytest.approx([-2, 0])


def test_the_ground_fits_a_port_of_any_size():
    class Tether(Strut):
        def hamiltonian(self, x):
            return 2 * x @ x

    assert poles(drawn((0, "b", Tether()), b=Body())) == pytest.approx([-2j] * 3 + [2j] * 3)
    halves = drawn((0, "j", Tether()), ("j", "b", Tether()), b=Body(2))
    assert np.abs(poles(halves)) == pytest.approx([1] * 6)


def test_a_floating_circuit_is_right():
    assert poles(drawn(("a", "b", C(2)), ("a", "b", R(1)))) == pytest.approx([-0.5])


def test_nonlinear_capacitors_in_parallel_share_one_voltage():
    class Varactor(C):
        def hamiltonian(self, x):
            return x[0] ** 2 / 2 + x[0] ** 4 / 4

    net = drawn(("a", "b"), (0, "a", R(1)), a=Varactor(), b=C(1))
    run = ph.simulate(net, [1, 2], t_end=1, dt=1e-3)
    q = run.x[:, 0]
    assert run.x[:, 1] == pytest.approx(q + q**3, abs=1e-14)
    assert 2 * np.log(q) + np.log((1 + q**2) / 2) / 2 == pytest.approx(-run.t, abs=1e-6)


def test_a_start_that_breaks_a_loop_is_refused_by_name():
    with pytest.raises(ph.ModelError, match=r"Capacitor on .*'b'.*ph.consistent"):
        ph.simulate(coupled(), [1, 1, 1], t_end=1, dt=0.1)
    run = ph.simulate(coupled(), [1e-9, 1, 1], t_end=1, dt=0.1)
    assert abs(run.x[0] @ [1, 1, -1]) < 1e-15


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        (
            [(0, "a", VoltageSource(1)), (0, "a", VoltageSource(2))],
            "VoltageSource on .*VoltageSource on",
        ),
        ([(0, "a", CurrentSource(1)), ("a", "b", R(1))], "CurrentSource on .* conflict"),
        ([(0, "a", R(1)), ("a", 0, Spring(1))], "junction 'a' has a .*voltage"),
    ],
)
def test_wiring_without_a_meaning_is_refused(edges, message):
    with pytest.raises(ph.ModelError, match=message):
        drawn(*edges)


def test_a_link_between_domains_gets_a_warning():
    with pytest.warns(UserWarning, match=r"'force'.*'current'.*'velocity'"):
        drawn(("m", "c", Spring()), m=Mass(), c=C())


def test_a_voltage_joined_to_a_force_gets_a_warning():
    with pytest.warns(UserWarning, match=r"node 's' 'current', node 'm' 'force'"):
        drawn(("s", "m"), s=VoltageSource(), m=Mass())


def test_conductances_that_round_off_would_lose_get_a_warning():
    def line(small):
        return drawn(("c", "a", R(1e9)), ("a", "b", small), ("b", 0, R(1e9)), c=C(1e-9))

    with pytest.warns(ph.AccuracyWarning, match=r"\('a', 'b', 0\) is 1e\+15 times"):
        line(R(1e-6))
    assert poles(line(R(1e-6, input="current"))) == pytest.approx([-0.5])


def test_a_long_line_with_its_capacitors_as_links():
    edges = [edge for k in range(1, 61) for edge in ((k - 1, k, R(1)), (0, k, C(1)))]
    expected = -4 * np.sin(np.pi * np.arange(119, 0, -2) / 242) ** 2
    assert poles(drawn(*edges)) == pytest.approx(expected)


def test_an_input_that_would_break_a_cut_is_refused():
    net = drawn((0, "j", L(1)), ("j", "c", L(1)), c=C(1))
    with pytest.raises(ph.ModelError, match="Junction on node 'j'"):
        ph.simulate(net, t_end=1, dt=0.1, inputs={"current": {"j": 1.0}})


def test_a_port_names_a_known_quantity():
    class Odd(C):
        def ports(self, x):
            return {"u": ph.Port([[1]], takes="volts")}

    with pytest.raises(ph.ModelError, match=r"takes 'volts'.*'voltage'"):
        Odd().validate()


def test_a_sine_straight_across_a_capacitor():
    net = drawn((0, "a", VoltageSource(0)), (0, "a", C(2)), (0, "a", R(1)))
    run = ph.simulate(net, t_end=2, dt=0.01, parameters={"voltage": lambda t: np.sin(3 * t)})
    assert -run["current"][:, 0] == pytest.approx(
        6 * np.cos(3 * run.t) + np.sin(3 * run.t), abs=1e-6
    )


def test_a_junction_of_very_many_parts_does_not_couple_them_all():
    tips = {f"c{k}": C(1) for k in range(600)}
    net, x0 = drawn(*(("hub", tip, R(1)) for tip in tips), **tips), np.cos(np.arange(600))
    run = ph.simulate(net, x0, t_end=1, dt=0.01, save_every=100)
    assert run.x[-1] == pytest.approx(x0.mean() + (x0 - x0.mean()) / np.e, abs=1e-5)
    assert run.method == "discrete_gradient"  # which solves for the junction
