"""Energies with kinks: the implicit steps have solutions, and the noise's energy is booked."""

import networkx as nx
import numpy as np
import pytest
from catalogue import CASES
from specimens import GENERAL, assert_mean, opaque

import porthamiltonian as ph

KNOTS = np.linspace(-4, 4, 17)
POTENTIALS = {
    "wedge": lambda q: 5 + np.maximum(3 * q, -q),
    "sawtooth": lambda q: np.where(q % 1 < 0.2, q % 1 / 0.2, (1 - q % 1) / 0.8),
    "arches": lambda q: abs(np.sin(3 * q)),
    "table": lambda q: np.interp(q, KNOTS, KNOTS**2 / 2),
}


class Bead(ph.StochasticPHS):
    states = ("q",)

    def __init__(self, potential, sigma=0.0):
        self.potential, self.sigma = potential, sigma

    def hamiltonian(self, x):
        return self.potential(x[0])

    def R(self, x):
        return 1

    def G(self, x):
        return self.sigma

    def ports(self, x):
        return {"push": ph.Port([[1]])}


def solved(model, x0, **options):
    return ph.simulate(model, x0, method="discrete_gradient", **({"dt": 0.01, "seed": 0} | options))


@pytest.mark.parametrize("name", POTENTIALS)
def test_a_bead_slides_into_a_kink_and_stays_there_under_a_load(name):
    bead = Bead(POTENTIALS[name])
    for x0, push in [(0.19, 0), (-0.25, 0), (0, 0.1), (0.1, -0.2)]:
        run = solved(bead, [x0], t_end=10, inputs={"push": push})
        assert abs(run.x[-1, 0]) < 1e-4
        assert abs(run.energy.residual).max() < 1e-3 * max(bead.hamiltonian([0.19]) % 5, 0.1)


def test_a_step_may_end_within_round_off_of_a_kink():
    run = solved(Bead(POTENTIALS["sawtooth"]), [0.5], t_end=5)  # at the 40th
    assert run.x[-1, 0] == pytest.approx(1, abs=1e-6)
    assert run.energy.check(1e-3)


def test_many_beads_meet_their_kinks_at_once():
    bead, damper = Bead(POTENTIALS["sawtooth"]), ph.components.Damper(0.5)
    net = ph.interconnect(nx.cycle_graph(30), node=bead, edge=damper)
    run = solved(net, np.random.default_rng(0).normal(size=30), t_end=5)
    assert abs(run.x[-1] - run.x[-1].round()).max() < 1e-3
    assert run.energy.check(1e-4)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_force_that_jumps_holds_a_bead_in_the_trapezoidal_rule():
    run = ph.simulate(Bead(POTENTIALS["arches"]), [0.2], t_end=1, dt=0.01, method="splitting")
    assert abs(run.x[20:]).max() < 1e-9


def test_the_gibbs_law_on_a_sawtooth():
    (case,) = [case for case in CASES if case.name == "sawtooth_ratchet"]
    run = solved(case.build(), **(case.settings | {"dt": case.dt, "paths": 16}))
    error, uncertainty = case.error(run)
    assert error < 0.01 + 3 * uncertainty < 0.05


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_step_far_too_long_for_a_diode_still_has_its_solution():
    (case,) = [case for case in CASES if case.name == "diode_clipper"]
    assert solved(case.build(), dt=10 * case.dt, **case.settings).energy.check(1e-9)


@pytest.mark.parametrize("method", GENERAL)
def test_noise_injects_its_local_time(method):
    """The density is exp(−|q|) / 2, so the mean of H″ = 2 δ(q), and the power, is 1."""
    paths, dt = (3, 0.002) if method == "sdeint" else (200, 0.001)
    x0 = np.random.default_rng(1).laplace(size=(paths, 1))
    run = ph.simulate(Bead(abs, 2**0.5), x0, t_end=20, dt=dt, seed=0, method=method)
    if paths > 3:
        assert_mean(run.energy.injected[:, -1] / 20, 1, 0.1)
    assert run.energy.check()


@pytest.mark.filterwarnings("ignore::porthamiltonian.SlowModelWarning")
@pytest.mark.parametrize("name", ["table", "arches", "in Python"])
def test_the_balance_closes_on_other_kinks(name):
    potential = POTENTIALS.get(name, lambda q: (q if opaque(q) > 0 else -q / 2) + q * q)
    assert ph.simulate(Bead(potential, 1.5), [0.1], t_end=1, dt=5e-4, seed=0).energy.check()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_booking_hides_no_error():
    def closes(potential, sigma, **options):
        run = ph.simulate(Bead(potential, sigma), [0.3], t_end=20, seed=0, **options)
        return run.energy.check()

    class Hasty(ph.Solver):
        def step(self, sde, x, t, dt, dW):
            return x + sde.drift(x, t) * dt + 1.2 * sde.noise(x, dW)

    assert closes(abs, 1, dt=0.001, method="euler")
    assert not closes(abs, 1, dt=0.001, method=Hasty())
    assert not closes(abs, 0.05, dt=0.01, method="euler")  # the drift overshoots the kink
    assert not closes(lambda q: q * q + 3 * (q > 0), 1, dt=0.001, method="euler")  # an unfelt wall
