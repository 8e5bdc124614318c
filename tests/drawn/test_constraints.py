import itertools
from dataclasses import dataclass

import networkx as nx
import numpy as np
import pytest
from schematics import Body, Pendulum, Rod, Strut, drawn
from scipy.special import ellipj, ellipk

import porthamiltonian as ph
from porthamiltonian.components import HeatBath

SWING = [1, 0, 0, 0, 1, 0]


def test_the_spherical_pendulum_converges_at_second_order():
    end = [-0.7551901643, -0.6513026240, -0.0741128033]
    runs = (ph.simulate(Pendulum(), SWING, t_end=1.3, dt=dt) for dt in (2e-3, 1e-3))
    coarse, fine = (np.abs(run["q"][-1] - end).max() for run in runs)
    assert fine < 1e-5 and coarse / fine == pytest.approx(4, rel=0.02)


def test_the_pendulum_meets_a_tolerance_and_stays_on_its_sphere():
    run = ph.simulate(Pendulum(), SWING, t_end=1.3, tolerance=1e-9)
    assert run["q"][-1] == pytest.approx([-0.7551901643, -0.6513026240, -0.0741128033], abs=2e-9)
    run = ph.simulate(Pendulum(), [1, 0, 0, 0, 0, 0], t_end=100)
    sine = np.sqrt(0.5) * ellipj(ellipk(0.5) + np.sqrt(9.81) * run.t, 0.5)[0]  # of half the angle
    assert run["q"][:, 2] == pytest.approx(2 * sine**2 - 1, abs=1e-3)
    assert np.abs((run["q"] ** 2).sum(axis=1) - 1).max() < 1e-14
    assert np.abs((run["q"] * run["p"]).sum(axis=1)).max() < 1e-13


@pytest.mark.filterwarnings("ignore::porthamiltonian.AccuracyWarning")  # its phase drifts
def test_a_pendulum_keeps_its_energy_and_its_multiplier_is_the_tension():
    run = ph.simulate(Pendulum(), SWING, t_end=2000, dt=0.02, save_every=500)
    q, p = run["q"], run["p"]
    assert np.abs(run.energy.H - 0.5).max() < 1e-10
    assert np.abs((q * q).sum(axis=1) - 1).max() < 1e-14
    assert np.abs((q * p).sum(axis=1)).max() < 1e-13
    assert run["rod"] == pytest.approx((p * p).sum(axis=1) - 9.81 * q[:, 2], abs=1e-10)


@dataclass
class Quartic(Strut):
    k: float = 1.0

    def hamiltonian(self, x):
        return self.k * (x @ x - 1) ** 2 / 2


class Dashpot(Strut):
    def ports(self, x):
        return {"velocity": ph.Port(np.eye(3), (1 + x @ x / 2) * np.eye(3), takes="velocity")}


def separations(net, places):
    return {link: np.subtract(places[link[1]], places[link[0]]) for link in net.links}


def test_four_particles():
    links = [("a", "b", Rod()), ("c", "d", Rod()), ("b", "c", Dashpot())]
    links += [("a", "c", Quartic(k=50)), ("b", "d", Quartic(k=500)), (0, "d", Strut())]
    net = drawn(*links, a=Body(1), b=Body(3), c=Body(2.3), d=Body(1.7))
    places = {0: (0, 0, 0), "a": (0, 0, 0), "b": (1, 0, 0), "c": (0, 1, 0), "d": (1, 1, 0)}
    x0 = net.state(d=separations(net, places), p={"d": (0, 0, 2)})
    run = ph.simulate(net, x0, t_end=1, dt=5e-4, save_every=100)
    end = [0.6694279031, 0.6418825668, 0.8982255152]
    assert run.edge(0, "d")["d"][-1] == pytest.approx(end, abs=1e-6)
    assert np.abs(run.energy.residual).max() < 1e-12
    assert np.abs(run.energy.by_component()["a", "b", 0].supplied).max() < 1e-6


def test_redundant_rods_share_the_load():
    net = drawn((0, "b", Rod(2)), (0, "b", Rod(2)), (0, "b", Rod(2)), b=Body(2, 2))
    run = ph.simulate(net, net.state(d=[[1, 0]] * 3, p=[0, 6]), t_end=2, dt=1e-3, save_every=100)
    assert run["d"][:, 0, 0] == pytest.approx(np.cos(3 * run.t), abs=1e-4)
    assert run["tension"].sum(axis=1) == pytest.approx(18)


@pytest.mark.parametrize("dt", [None, 0.01])
def test_a_braced_square_spins_as_one_body(dt):
    """One of its six bars is too many, but only where all of them hold."""

    @dataclass
    class Bar(Strut):
        square: float = 1.0

        def constraints(self, x):
            return {"tension": ph.Constraint((x @ x - self.square) / 2)}

    places = dict(zip("abcd", np.array([[1, 0], [0, 1], [-1, 0], [0, -1]]), strict=True))
    pairs = itertools.combinations(places.items(), 2)
    bars = [(a, b, Bar(2, float((p - q) @ (p - q)))) for (a, p), (b, q) in pairs]
    net = drawn(*bars, **dict.fromkeys(places, Body(1, 2)))
    x0 = net.state(d=separations(net, places), p={k: (-y, x) for k, (x, y) in places.items()})
    run = ph.simulate(net, x0, t_end=10, dt=dt, save_at=np.arange(11.0))
    assert run.node("a")["p"][:, 1] == pytest.approx(np.cos(run.t), abs=2e-4)
    assert run["tension"] @ [2, 4, 2, 2, 4, 2] == pytest.approx(4)  # the virial is 2 H


def test_a_rod_in_series_with_a_spring():
    class Tether(Strut):
        def hamiltonian(self, x):
            return 2 * x @ x

    net = drawn((0, "j", Tether(1)), ("j", "b", Rod(1)), b=Body(1, 1))
    run = ph.simulate(net, net.state(d=[0.5, 1]), t_end=2, dt=1e-3, save_every=100)
    assert run["tension"][:, 0] == pytest.approx(2 * np.cos(2 * run.t), abs=1e-5)


class Sleigh(ph.StochasticPHS):
    """Chaplygin's, with unit mass, inertia and distance from the blade."""

    states = {"q": 3, "p": 3}

    def hamiltonian(self, x):
        return x[3:] @ x[3:] / 2

    def J(self, x):
        return np.kron([[0, 1], [-1, 0]], np.eye(3))

    def constraints(self, x):
        return {"blade": ph.Constraint(along=[0, 0, 0, -np.sin(x[2]), np.cos(x[2]), -1])}


def test_a_sleigh_straightens_out():
    run = ph.simulate(Sleigh(), [0, 0, 0, 0, 1, 1], t_end=8, dt=1e-3, save_every=200)
    (angle, (px, py, spin)), rate = (run["q"][:, 2], run["p"].T), np.sqrt(0.5)
    assert spin == pytest.approx(1 / np.cosh(rate * run.t), abs=1e-6)
    assert np.abs(py * np.cos(angle) - px * np.sin(angle) - spin).max() < 1e-14
    assert run["blade"] == pytest.approx(spin * rate * np.tanh(rate * run.t), abs=1e-6)
    assert np.abs(run.energy.residual).max() < 1e-6


@pytest.mark.parametrize("method", ["imex", "splitting", "discrete_gradient"])
def test_a_wheel_rolls_under_any_solver(method):
    class Wheel(ph.StochasticPHS):
        states = ("s", "p", "spin")

        def hamiltonian(self, x):
            return x[1] ** 2 / 2 + x[2] ** 2 - 3 * x[0]

        def J(self, x):
            return [[0, 1, 0], [-1, 0, 0], [0, 0, 0]]

        def constraints(self, x):
            return {"grip": ph.Constraint(along=[0, 1, -1])}

    run = ph.simulate(Wheel(), t_end=1, dt=0.001, method=method)
    assert run["p"] == pytest.approx(2 * run.t) and run["grip"] == pytest.approx(-1)


def test_a_warm_pendulum_has_the_gibbs_law():
    model = Pendulum(gravity=2, friction=1, temperature=1)
    run = ph.simulate(model, SWING, t_end=1e4, seed=0)
    assert run["q"][:, 2].mean() == pytest.approx(0.5 - 1 / np.tanh(2), abs=0.02)
    assert (run["p"] ** 2).sum(axis=1).mean() == pytest.approx(2, rel=0.04)
    assert run.energy.injected[-1] == pytest.approx(2e4, rel=0.02) and run.energy.check()
    assert np.abs((run["q"] * run["p"]).sum(axis=1)).max() < 1e-12
    rates = ph.EnergyMonitor(model).rates(SWING)
    assert (rates.dissipated, rates.injected) == pytest.approx((1, 2))


class Bead(ph.StochasticPHS):
    """Overdamped, on the unit sphere."""

    states = {"q": 3}

    def hamiltonian(self, x):
        return 2 * x[2]

    def R(self, x):
        return np.eye(3)

    def G(self, x):
        return np.sqrt(2) * np.eye(3)

    def constraints(self, x):
        return {"sphere": ph.Constraint(x @ x - 1)}


def test_an_overdamped_bead_on_a_sphere():
    run = ph.simulate(Bead(), [1, 0, 0], t_end=2000, dt=0.01, seed=1, save_every=50)
    assert run["q"][:, 2].mean() == pytest.approx(0.5 - 1 / np.tanh(2), abs=0.03)
    assert np.abs((run["q"] ** 2).sum(axis=1) - 1).max() < 1e-14 and run.energy.check()
    q = np.array([0.6, 0, 0.8])
    assert Bead().drift(q) == pytest.approx(-2 * (np.eye(3)[2] - 0.8 * q) - 2 * q)
    assert ph.EnergyMonitor(Bead()).drift(q) == pytest.approx(-4 * 0.36 - 4 * 0.8)


def test_a_rod_without_mass_turns_by_diffusion():
    bath = HeatBath(1, size=2, boltzmann=1)
    net = drawn(("a", "b", Rod(2)), (0, "a", bath), (0, "b", bath))
    found = ph.statistics(net, [1, 0], t_end=0.5, paths=2000, seed=0, tolerance=0.03)
    assert found["d"].mean[-1, 0, 0] == pytest.approx(np.exp(-1), abs=0.04)
    assert found["tension"].mean.shape == (len(found.t), 1)


def test_a_noisy_model_with_a_constraint_prints():
    assert "dp[0] = (solved for) dt + (solved for)" in str(Pendulum(friction=1, temperature=1))


def test_beads_on_rods_in_a_bath_have_kt_for_each_freedom():
    bath = HeatBath(0.5, size=2, boltzmann=1)
    rods = ("a", "b", Rod(2)), ("b", "c", Rod(2))
    net = drawn(*rods, *((0, k, bath) for k in "abc"), **dict.fromkeys("abc", Body(1, 2)))
    run = ph.simulate(net, net.state(d=np.eye(2)), t_end=5000, seed=0)
    assert run.energy.H.mean() == pytest.approx(4 * 0.25, rel=0.04)


def test_the_pendulum_at_rest_and_its_small_swings():
    rest = ph.equilibrium(Pendulum(length=2), [0.3, 0.2, -1.5, 0, 0.1, 0])
    assert rest == pytest.approx([0, 0, -2, 0, 0, 0], abs=1e-10)
    found = ph.linearize(Pendulum(length=2), rest).eigenvalues()
    assert np.sort(found.imag) == pytest.approx(np.sqrt(9.81 / 2) * np.array([-1, -1, 1, 1]))
    warm = ph.linearize(Pendulum(2, 9.81, 1, 0.1), [0, 0, -2, 0, 0, 0]).stationary_covariance()
    assert warm.diagonal() == pytest.approx([0.2 / 9.81] * 2 + [0, 0.1, 0.1, 0], abs=1e-10)


def test_starts():
    assert ph.consistent(Pendulum(), [3, 0, 4, 1, 1, 0]) == pytest.approx(
        [0.6, 0, 0.8, 0.64, 1, -0.48]
    )
    run = ph.simulate(Pendulum(), [0.7071068, 0, 0.7071068, 0, 1, 0], t_end=0.1, dt=0.1)
    assert run["q"][0] @ run["q"][0] == pytest.approx(1, abs=1e-15)
    ph.simulate(Pendulum(), [1, 0, np.cos(np.pi / 2), 0, 0, 1], t_end=0.1, dt=0.1)
    with pytest.raises(ph.ModelError, match=r"breaks the constraint 'rod' of Pendulum, by 0.105"):
        ph.simulate(Pendulum(), [1.1, 0, 0, 0, 0, 0], t_end=1, dt=0.1)
    with pytest.raises(ph.ModelError, match="path 1 breaks the rate of change of the constraint"):
        ph.simulate(Pendulum(), [SWING, [1, 0, 0, 1, 0, 0]], t_end=1, dt=0.1)
    with pytest.raises(ph.ModelError, match="No state near this one meets the constraint 'rod'"):
        ph.consistent(Pendulum())


def test_a_constrained_run_goes_on_and_is_saved(tmp_path):
    model, options = Pendulum(friction=0.1, temperature=1), {"dt": 0.01, "seed": 3}
    whole = ph.simulate(model, SWING, t_end=2, **options)
    ph.simulate(model, SWING, t_end=1, **options).save(tmp_path / "run")
    later = ph.simulate(model, ph.load(tmp_path / "run"), t_end=2, dt=0.01)
    assert np.array_equal(later.x[-1], whole.x[-1])
    assert ph.load(tmp_path / "run")["rod"] == pytest.approx(whole["rod"][:101])


def test_gravity_may_follow_a_signal_but_the_length_may_not():
    signal = {"gravity": lambda t: 9.81 * (1 + t)}
    run = ph.simulate(Pendulum(), [0, 0, -1, 0, 0, 0], t_end=1, dt=0.1, parameters=signal)
    assert run["rod"] == pytest.approx(9.81 * (1 + run.t))
    with pytest.raises(ph.ModelError, match="signal moves the constraint 'rod'"):
        ph.simulate(Pendulum(), SWING, t_end=1, dt=0.1, parameters={"length": lambda t: 1 + t})


@pytest.mark.parametrize(
    "method", ["imex", "euler", "splitting", "lobatto", "exact", "sdeint", "extrapolation"]
)
def test_a_solver_that_would_drift_is_refused(method):
    with pytest.raises(ph.ModelError, match="would drift off the constraint 'rod'"):
        ph.simulate(Pendulum(), SWING, t_end=1, dt=0.1, method=method)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda x: ph.Constraint(), "either what must be zero or along"),
        (lambda x: ph.Constraint(x[0] > 1), "is a comparison"),
        (lambda x: ph.Constraint(along=[1, 0]), r"must have shape \(6, any\)"),
    ],
)
def test_a_malformed_constraint_is_refused(make, message):
    class Odd(Pendulum):
        def constraints(self, x):
            return {"odd": make(x)}

    with pytest.raises(ph.ModelError, match=message):
        Odd().validate()


def test_a_chain_whose_pivots_change_goes_on_with_the_same_bits(tmp_path, unwatched):
    net = ph.interconnect(nx.path_graph(12), node=Body(1, 2), edge=Rod(2))
    x0 = ph.consistent(net, net.state(d=[[1, 0]] * 11, p=np.cos(np.arange(24) ** 2).reshape(12, 2)))
    whole = ph.simulate(net, x0, t_end=8, dt=0.02)
    first = ph.simulate(net, x0, t_end=4, dt=0.02, checkpoint=tmp_path / "c")
    later = ph.simulate(net, first, t_end=8, dt=0.02)
    resumed = ph.simulate(net, x0, t_end=8, dt=0.02, checkpoint=tmp_path / "c")
    assert np.array_equal(later.x[-1], whole.x[-1]) and np.array_equal(resumed.x, whole.x)
