"""A user's own solver, and the sdeint backend."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from specimens import Brownian, Growth, Oscillator, Pendulum, ring

import porthamiltonian as ph


class Euler(ph.Solver):
    def step(self, sde, x, t, dt, dW):
        return x + sde.drift(x, t) * dt + sde.diffusion(x) @ dW


@pytest.mark.parametrize("solver", [Euler(), ph.SdeintBackend("itoEuler")], ids=repr)
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (Pendulum(), {"inputs": {"force": ph.Feedback(lambda t, x: np.sin(t) - x[1])}}),
        (Pendulum(), {"stop_when": lambda x: x[1] < -0.3, "paths": 5}),
        (ring(power=4), {"inputs": {"force": {1: np.cos}}, "paths": 2}),
        (Growth("stratonovich"), {}),
    ],
)
def test_it_gets_the_seed_the_saving_and_the_balance(solver, model, options):
    x0 = np.ones_like(model.initial_state())
    ours, theirs = (
        ph.simulate(model, x0, t_end=2, dt=0.01, seed=3, save_every=7, method=method, **options)
        for method in ("euler", solver)
    )
    for name in ours:
        np.testing.assert_allclose(theirs[name], ours[name], atol=1e-12)
    for term in ("supplied", "dissipated", "injected", "martingale", "residual"):
        np.testing.assert_allclose(
            getattr(theirs.energy, term), getattr(ours.energy, term), atol=1e-11
        )
    np.testing.assert_array_equal(theirs.stop_time, ours.stop_time)


def test_a_solver_sees_the_gradient_and_the_noise():
    class Probe(ph.Solver):
        def step(self, sde, x, t, dt, dW):
            assert (sde.channels, sde.is_additive) == (1, True)
            return sde.gradient(x) + sde.noise(x, dW)

    run = ph.simulate(Pendulum(), [1, 2], t_end=1, dt=1, dW=[[-1]], method=Probe())
    np.testing.assert_allclose(run.x[-1], [np.sin(1), 1.3])


def test_a_fault_in_a_step_names_the_time_and_keeps_the_rest():
    class Tired(Euler):
        def step(self, sde, x, t, dt, dW):
            return super().step(sde, x, t, dt, dW) if t < 0.995 else x[:1]

    with pytest.raises(ph.SimulationError, match=r"t = 1 .*must return the new state") as caught:
        ph.simulate(Oscillator(), t_end=2, dt=0.01, method=Tired())
    assert caught.value.partial.t[-1] == 1


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (Euler, r"Pass an instance: Euler\(\)"),
        (ph.Solver(), "needs a method step"),
        (type("Odd", (Euler,), {"calculus": "Ito"})(), 'use "ito" or "stratonovich"'),
        (ph.SdeintBackend("itoSRI2"), "64 noise channels at most"),
        (3, "must be a name"),
    ],
)
def test_refusals(method, message):
    with pytest.raises(ph.ModelError, match=message):
        ph.simulate(Brownian(70), t_end=1, dt=0.1, method=method)


def test_an_unknown_algorithm():
    with pytest.raises(ph.ModelError, match="Did you mean 'itoSRI2'"):
        ph.SdeintBackend("sri2")


def test_sdeint_is_driven_in_chunks():
    def peak(steps):
        tracemalloc.start()
        ph.simulate(ring(20), t_end=steps * 1e-3, dt=1e-3, method="sdeint", save_every=steps)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(1)
    assert peak(5000) < peak(500) + 300_000  # all 5,000 states would take 1.6 MB


def test_only_the_backend_imports_sdeint():
    code = (
        "import sys, porthamiltonian as ph; ph.simulate(ph.LinearPHS([[0]]), t_end=1, dt=1);"
        "sys.exit('sdeint' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
