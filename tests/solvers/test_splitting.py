"""The energy that `splitting` books, above all where a steady force meets the damping."""

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

import agents
import porthamiltonian as ph


@pytest.mark.parametrize("damping", [0.2, 5, 100])
@pytest.mark.parametrize("G", [None, [[0], [1e-4]]])
def test_a_step_response_dissipates_half_of_the_work_and_then_no_more(damping, G):
    model = ph.LinearPHS(J=[[0, 1], [-1, 0]], R=[[0, 0], [0, damping]], g=[[0], [1]], G=G)
    options = {"t_end": 2000, "dt": 0.1, "method": "splitting", "seed": 0}
    run = ph.simulate(model, [0, 0], inputs={"u": 1.3}, **options)
    assert run.energy.supplied[-1] == pytest.approx(1.3**2, rel=0.01)
    assert run.energy.dissipated[-1] == pytest.approx(1.3**2 / 2, rel=0.01)
    assert run.energy.check(0.01)


@pytest.mark.parametrize("Q", [np.eye(2), [[1, 0.4], [0.4, 1]]], ids=["explicit", "implicit"])
def test_the_terms_are_the_integrals_of_the_powers_along_the_path(Q):
    model = ph.LinearPHS(J=[[0, 1], [-1, 0]], R=[[0, 0], [0, 3]], Q=Q, g=[[0], [1]], G=[[0], [1]])
    options = {"t_end": 20, "dt": 0.1, "method": "splitting", "seed": 0, "save_every": 1}
    run = ph.simulate(model, [1, 0], inputs={"u": 1.3}, **options)
    rates = ph.EnergyMonitor(model).rates(run.x, u=1.3)
    for term in ("supplied", "dissipated"):
        integral = cumulative_trapezoid(getattr(rates, term), run.t, initial=0)
        assert getattr(run.energy, term) == pytest.approx(integral, abs=1e-12)


def test_a_fall_through_stiff_friction_dissipates_the_height_that_it_loses():
    class Sinking(ph.StochasticPHS):
        states = ("q", "p")

        def hamiltonian(self, x):
            return 9.81 * x[0] + x[1] ** 2 / 2

        def J(self, x):
            return [[0, 1], [-1, 0]]

        def R(self, x):
            return [[0, 0], [0, 50]]

    run = ph.simulate(Sinking(), [0, -9.81 / 50], t_end=10, dt=0.1, method="splitting")
    assert run.energy.dissipated[-1] == pytest.approx(-9.81 * run.x[-1, 0], rel=1e-9)


def test_agents_without_noise_that_are_held_at_rest_dissipate_nothing():
    model = agents.RingModel(n=4, length=8, sigma=0)
    force = np.array([1.0, -1.0, 1.0, -1.0])
    run = ph.simulate(model, t_end=200, dt=0.1, method="splitting", inputs={"force": force})
    dissipated = run.energy.dissipated
    assert dissipated[-1] == pytest.approx(dissipated[len(dissipated) // 2], rel=1e-9)
    assert run.energy.check()


def test_noise_under_stiff_damping_is_dissipated_as_fast_as_it_is_injected():
    model = ph.LinearPHS(J=[[0, 1], [-1, 0]], R=[[0, 0], [0, 100]], G=[[0], [1]])
    run = ph.simulate(model, [0, 0], t_end=50_000, dt=0.1, method="splitting", seed=0)
    assert run.energy.dissipated[-1] == pytest.approx(run.energy.injected[-1], rel=0.02)
