"""Runs that fail or are interrupted say where, and keep what they computed."""

import _thread
import threading
import traceback

import numpy as np
import pytest
from specimens import GENERAL, Body, Oscillator, Quartic, ring

import porthamiltonian as ph


@pytest.mark.parametrize("method", ["imex", "euler", "sdeint"])
def test_an_explicit_scheme_that_blows_up_names_time_state_path_and_remedy(method):
    x0 = np.full((11, 1), 0.5)
    x0[9] = 10
    message = r"Path 9 failed at t = 0\.\d.*x.*smaller dt than 0.1.*splitting"
    with pytest.raises(ph.SimulationError, match=message) as failure:
        ph.simulate(Quartic(), x0, t_end=100, dt=0.1, method=method)
    partial = failure.value.partial
    assert partial["x"][9, 0] == 10 and np.isnan(partial["x"][9, -1])
    assert np.isnan(partial["x"].mean(axis=0)[-1])
    assert not partial.energy.check()


def test_the_step_of_a_failure_is_found_whatever_is_saved():
    def message(save_every):
        with pytest.raises(ph.SimulationError) as failure:
            ph.simulate(Quartic(1.5), t_end=1e5, dt=0.2, seed=0, save_every=save_every)
        return str(failure.value)

    assert message(1) == message(100_000)


@pytest.mark.parametrize("method", ["splitting", "discrete_gradient"])
def test_an_implicit_scheme_stays_stable(method):
    run = ph.simulate(Quartic(), [10], t_end=50, dt=0.1, method=method)
    assert np.all(np.diff(run.energy.H) <= 0)
    assert abs(run["x"][-1]) < 0.101  # the solution is (0.01 + 2t)^-½


def test_a_failure_on_a_network_names_the_part():
    model = ring(5, power=4, node_params={"mass": {3: 1e-9}})
    with pytest.raises(ph.SimulationError, match=r"node 3|link \((2, 3|3, 4)\)"):
        ph.simulate(model, t_end=10, dt=0.1, seed=0, method="imex")


@pytest.mark.parametrize("method", GENERAL)
def test_leaving_the_domain_of_H(method):
    class Root(Body):
        def hamiltonian(self, x):
            return (1 - x[0]) ** 2.5

    with pytest.raises(ph.SimulationError, match=r"failed at t = (1|0\.99)") as failure:
        ph.simulate(Root(sigma=0), t_end=2, dt=0.01, inputs={"force": 1}, method=method)
    partial = failure.value.partial
    assert partial.t[-1] > 0.98
    np.testing.assert_allclose(partial["p"], partial.t)


@pytest.mark.parametrize("method", GENERAL)
@pytest.mark.filterwarnings("ignore::porthamiltonian.SlowModelWarning")
def test_an_exception_in_a_users_function_is_the_cause(method):
    def force(t, x):
        if x[0] > 1.005:
            raise LookupError("off the table")
        return 1.0

    with pytest.raises(ph.SimulationError, match="LookupError: off the table") as failure:
        inputs = {"force": ph.Feedback(force)}
        ph.simulate(Body(sigma=0), t_end=2, dt=0.01, inputs=inputs, method=method)
    assert isinstance(failure.value.__cause__, LookupError)
    assert failure.value.partial.t[-1] > 0.6


@pytest.mark.parametrize(("method", "paths"), [("imex", None), ("imex", 20), ("sdeint", None)])
def test_ctrl_c_keeps_what_was_computed(method, paths):
    settings = {"dt": 0.01, "seed": 0, "method": method, "paths": paths}
    ph.simulate(Oscillator(), t_end=1, **settings)
    threading.Timer(0.5, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt) as interrupt:
        ph.simulate(Oscillator(), t_end=1e11, **settings)
    partial = interrupt.value.partial
    if paths:
        assert not partial.x[0, 0].any() and np.isnan(partial.x[-1]).all()
    else:
        again = ph.simulate(Oscillator(), t_end=partial.t[-1], **settings)
        np.testing.assert_array_equal(partial.x[-1], again.x[-1])
        assert partial.energy.dissipated[-1] == again.energy.dissipated[-1] > 0


@pytest.mark.filterwarnings("ignore::porthamiltonian.SlowModelWarning")
def test_ctrl_c_within_a_hook_ends_the_pilot_runs():
    interrupts = [KeyboardInterrupt()]

    class Interrupted(ph.StochasticPHS):
        states = ("x",)

        def hamiltonian(self, x):
            if interrupts and any(
                f.f_code.co_name == "spend" for f, _ in traceback.walk_stack(None)
            ):
                raise interrupts.pop()
            return np.real(x[0] * (1 + 1j)) ** 2

        def R(self, x):
            return [[1]]

    with pytest.raises(KeyboardInterrupt):
        ph.simulate(Interrupted(), [1], t_end=1)
    assert ph.simulate(Interrupted(), [1], t_end=0.1, dt=0.1, method="euler")["x"][-1] < 1
