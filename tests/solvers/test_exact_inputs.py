"""The exact solver integrates inputs that depend on time, at any step."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from specimens import Oscillator, assert_mean, assert_same_bits, ring

import porthamiltonian as ph


def solve(model, x0, t_end, dt, **options):
    return ph.simulate(model, x0, t_end=t_end, dt=dt, method="exact", **options)


class Lossy(Oscillator):
    """Its port also has a resistance of its own."""

    def ports(self, x):
        return {"force": ph.Port([[0], [1]], S=[[0.3]])}

    def integrals(self, x):
        return {"area": x[0]}


RANDOM = np.random.default_rng(0)
TIMES, VALUES = np.sort(RANDOM.uniform(0.3, 5.5, 25)), RANDOM.normal(size=25)
TRACKED = ph.Sampled(TIMES, VALUES)
SIGNALS = {
    "held": (ph.Sampled(TIMES, VALUES, hold=True), TIMES),
    "linear": (ph.Sampled(TIMES, VALUES), TIMES),
    "on the steps": (
        ph.Sampled(np.arange(20) * 0.3, VALUES[:20], hold=True),
        np.arange(1, 20) * 0.3,
    ),
    "a narrow pulse": (ph.Sampled([0, 1.234, 1.2341], [0, 100, 0], hold=True), [1.234, 1.2341]),
    "sine": (lambda t: np.sin(7 * t), []),
    "switched": (lambda t: np.cos(t) if t > 2.9995 else abs(t - 1.1), [1.1, 2.9995]),
    "tracking": (ph.Feedback(lambda t, x: 3 * (TRACKED(t) - x[0]) + np.exp(-t)), TIMES),
}


def reference(signal, knots):
    """q, p, the area, and the energy supplied and dissipated, at t = 6."""
    state = [1, 0, 0, 0, 0]
    for a, b in itertools.pairwise([0, *knots, 6]):

        def rates(t, s, a=a, b=b):
            t, (q, p) = np.clip(t, a + 2e-12, b - 2e-12), s[:2]
            u = signal.function(t, s) if isinstance(signal, ph.Feedback) else signal(t)
            return [p, u - q - 0.5 * p, q, u * (p + 0.3 * u), 0.5 * p**2 + 0.3 * u**2]

        state = solve_ivp(rates, (a, b), state, "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]
    return state


@pytest.mark.parametrize("name", SIGNALS)
def test_the_states_and_the_energy_are_right_at_any_step(name):
    signal, knots = SIGNALS[name]
    expected = reference(signal, knots)
    for dt in (0.1, 6):
        run = solve(Lossy(sigma=0), [1, 0], 6, dt, inputs={"force": signal})
        energy = run.energy
        assert_allclose([*run.x[-1], run["area"][-1]], expected[:3], rtol=0, atol=2e-9)
        assert_allclose([energy.supplied[-1], energy.dissipated[-1]], expected[3:], rtol=1e-7)
        assert energy.check(1e-11)


@pytest.mark.parametrize("rate", [0, 1e-5, 1, 1e7])
def test_a_lag_follows_a_sine_over_many_periods_in_a_step(rate):
    lag = ph.LinearPHS([[0]], [[rate]], g=[[1]])
    run = solve(lag, [0], 3000, 1000, inputs={"u": np.sin})

    def x(t):
        return (rate * np.sin(t) - np.cos(t) + np.exp(-rate * t)) / (1 + rate**2)

    assert_allclose(run.x[:, 0], x(run.t), rtol=0, atol=1e-7 / (1 + rate))
    if 0 < rate < 1:  # the ripple counts, though the lag is far slower than a step
        t = np.linspace(0, 3000, 300_001)
        assert run.energy.dissipated[-1] == pytest.approx(rate * np.trapezoid(x(t) ** 2, t))


def test_a_pulse_train_faster_than_the_steps():
    times = np.add.outer(np.arange(1000) / 10, [0, 0.063]).ravel()
    train = ph.Sampled(times, np.tile([1, 0], 1000), hold=True)
    run = solve(ph.LinearPHS([[0]], g=[[1]]), [0], 100, 25, inputs={"u": train})
    assert_allclose(run.x[:, 0], 0.63 * run.t, rtol=1e-11)


def test_the_round_off_of_single_precision_is_not_taken_for_detail():
    calls = []

    def coarse(t):
        calls.append(t)
        return float(np.float32(np.sin(t)))

    run = solve(ph.LinearPHS([[0]], g=[[1]]), [0], 10, 0.1, inputs={"u": coarse})
    assert_allclose(run.x[:, 0], 1 - np.cos(run.t), rtol=0, atol=1e-7)
    assert len(calls) < 100 * 100


def test_noise_adds_to_the_forced_motion():
    inputs, noise = {"force": SIGNALS["held"][0]}, {"seed": 0, "paths": 20_000}
    forced = solve(Oscillator(sigma=0), [1, 0], 6, 1.5, inputs=inputs)
    both = solve(Oscillator(), [1, 0], 6, 1.5, inputs=inputs, **noise)
    assert_allclose(both.x, forced.x + solve(Oscillator(), [0, 0], 6, 1.5, **noise).x, atol=1e-12)
    assert_mean(both.energy.supplied[:, -1], forced.energy.supplied[-1], 0.03)
    assert both.energy.check(1e-10)


def test_each_part_of_a_network_has_its_balance():
    inputs = {"force": {0: TRACKED, 1: 0.4, 2: np.cos}}
    run = solve(ring(4), None, 6, 2, inputs=inputs, seed=0)
    assert all(np.abs(part.residual).max() < 1e-11 for part in run.energy.by_component().values())
    free = solve(ring(4), None, 6, 2, seed=0)
    settings = {"t_end": 6, "dt": 1e-3, "method": "splitting", "seed": 0}
    fine, fine_free = (ph.simulate(ring(4), inputs=u, **settings) for u in (inputs, None))
    assert_allclose(run.x[-1] - free.x[-1], fine.x[-1] - fine_free.x[-1], atol=1e-4)


def test_the_bits_do_not_depend_on_how_a_run_is_divided(tmp_path):
    settings = {"inputs": {"force": {0: SIGNALS["held"][0], 2: np.cos}}, "seed": 0, "save_every": 1}
    whole = solve(ring(3), None, 6, 0.25, **settings)
    for t_end in (0.25, 2.5, 2.75, 6):
        resumed = solve(ring(3), None, t_end, 0.25, checkpoint=tmp_path / "file", **settings)
    assert_same_bits(resumed, whole)
    first = solve(ring(3), None, 1.25, 0.25, **settings)
    assert_array_equal(solve(ring(3), first, 6, 0.25, **settings).x[-1], whole.x[-1])


def test_another_recording_shares_the_compiled_step_but_not_its_rows():
    for height in (1, 2):
        inputs = {"u": ph.Sampled([0, 0.7], [0, height], hold=True)}
        run = solve(ph.LinearPHS([[0]], g=[[1]]), [0], 1, 1, inputs=inputs)
        assert run.x[-1, 0] == pytest.approx(0.3 * height, rel=1e-12)


@pytest.mark.parametrize(
    ("signal", "message"),
    [(lambda t: np.sin(1e9 * t), "varies too fast"), (lambda t: np.sqrt(1.5 - t), "not finite")],
)
def test_an_input_that_cannot_be_integrated(signal, message):
    with pytest.raises((ph.SimulationError, ph.ModelError), match=message):
        solve(Oscillator(), None, 2, 1, inputs={"force": signal})
