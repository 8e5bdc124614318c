"""`splitting` where a steady force meets the damping: its states, and the energy that it books."""

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid, solve_ivp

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


class Pipe(ph.StochasticPHS):
    """Feeds a tank. Each option makes another part of the step nonlinear, or couples it."""

    states = ("pressure", "flow")

    def __init__(self, friction=0.0, leak=0.0, choke=0.0, inertia=0.0, cross=0.0, sigma=0.0):
        self.friction, self.leak, self.choke = friction, leak, choke
        self.inertia, self.cross, self.sigma = inertia, cross, sigma

    def hamiltonian(self, x):
        H = x @ x / 2
        H += self.inertia * x[1] ** 4 if self.inertia > 0 else 0
        return H + (self.cross * x[0] * x[1] if self.cross > 0 else 0)

    def J(self, x):
        return [[0, 1], [-1, 0]]

    def R(self, x):
        drag = 1 + (self.friction * abs(x[1]) if self.friction > 0 else 0)
        drag += self.choke * x[0] ** 2 if self.choke > 0 else 0
        return [[self.leak if self.leak > 0 else 0, 0], [0, drag]]

    def G(self, x):
        return [[0], [self.sigma if self.sigma > 0 else 0]]

    def ports(self, x):
        return {"u": ph.Port(np.eye(2))}


OPTIONS = ["friction", "leak", "choke", "inertia", "cross"]


@pytest.mark.parametrize("sigma", [0, 1e-30], ids=["quiet", "noisy"])
@pytest.mark.parametrize("option", OPTIONS)
def test_an_equilibrium_under_a_large_steady_input_is_kept(option, sigma):
    model, rest = Pipe(**{option: 0.3}, sigma=sigma), np.array([20.0, 1.0])
    inputs = {"u": -model.drift(rest)}
    run = ph.simulate(model, rest, t_end=50, dt=0.1, method="splitting", inputs=inputs, seed=0)
    np.testing.assert_allclose(run.x, np.broadcast_to(rest, run.x.shape), rtol=1e-12)
    assert run.energy.check(1e-10)


@pytest.mark.parametrize("sigma", [0, 1e-30], ids=["quiet", "noisy"])
@pytest.mark.parametrize("option", OPTIONS)
def test_such_models_have_order_two(option, sigma):
    model, inputs = Pipe(**{option: 0.3}, sigma=sigma), {"u": lambda t: [np.sin(t), 2]}
    exact = solve_ivp(
        lambda t, x: model.drift(x) + inputs["u"](t), (0, 1), [0.5, 1], rtol=1e-10, atol=1e-12
    ).y[:, -1]
    settings = {"t_end": 1, "method": "splitting", "inputs": inputs, "seed": 0}
    coarse, fine = (
        np.linalg.norm(ph.simulate(model, [0.5, 1], dt=dt, **settings).x[-1] - exact)
        for dt in (0.02, 0.01)
    )
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.1)
    assert fine < 1e-4


def test_nonlinear_integrals_are_exact_at_rest():
    class Metered(Pipe):
        def integrals(self, x):
            return {"flow²": x[1] ** 2, "impulse": x[0]}

    run = ph.simulate(
        Metered(), [50, 0], t_end=10, dt=0.1, method="splitting", inputs={"u": [0, 50]}
    )
    assert run["flow²"][-1] == 0
    assert run["impulse"][-1] == pytest.approx(500, rel=1e-13)


def test_a_fall_through_air_keeps_its_terminal_velocity():
    class Falling(Pipe):
        def hamiltonian(self, x):
            return 6 * x[0] + x[1] ** 2 / 2

    run = ph.simulate(Falling(friction=1), [0, -2], t_end=10, dt=0.25, method="splitting")
    np.testing.assert_allclose(run.x[-1], [-20, -2], rtol=1e-13)


def test_the_mean_velocity_under_a_steady_force_and_nonlinear_friction():
    class Dragged(ph.StochasticPHS):
        states = ("p",)

        def hamiltonian(self, x):
            return x[0] ** 2 / 2

        def R(self, x):
            return [[1 + x[0] ** 2]]

        def G(self, x):
            return [[1]]

        def ports(self, x):
            return {"force": ph.Port([[1]])}

    p = np.linspace(-6, 6, 4001)
    mean = np.average(p, weights=np.exp(2 * (2 * p - p**2 / 2 - p**4 / 4)))
    settings = {"t_end": 2e5, "dt": 0.1, "method": "splitting", "seed": 0, "save_every": 5}
    found = agents.time_average(ph.simulate(Dragged(), inputs={"force": 2}, **settings)["p"])
    assert abs(found.value - mean) < 3 * found.standard_error < 3e-3
