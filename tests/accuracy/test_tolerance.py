"""Runs with no dt: how close they come, and that they work with everything else."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from catalogue import CASES
from catalogue.thermal import Bead
from scipy import linalg, special
from specimens import Oscillator, Pendulum

import agents
import porthamiltonian as ph
from porthamiltonian.simulation.arguments import Request
from porthamiltonian.simulation.preparing import prepare

pytestmark = pytest.mark.filterwarnings("error::porthamiltonian.AccuracyWarning")

CASE = {case.name: case for case in CASES}
MODELS = {"steered": Pendulum(sigma=0), "noisy": Pendulum(), "exact": Oscillator()}
each_kind = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-8])
@pytest.mark.parametrize("name", ["double_pendulum", "kepler_0.99", "stiff_rlc_driven"])
def test_a_tight_tolerance_is_met(name, tolerance):
    case = CASE[name]
    run = ph.simulate(case.build(), tolerance=tolerance, **case.settings)
    assert case.error(run)[0] < tolerance
    assert run.tolerance == tolerance


def test_a_tighter_tolerance_takes_a_shorter_step_under_noise():
    settings = {"t_end": 100, "seed": 0, "method": "imex"}
    loose, tight = (ph.simulate(Pendulum(), tolerance=k, **settings) for k in (0.03, 0.003))
    assert tight.dt < loose.dt / 3


def test_the_units_do_not_matter():
    def path(length, time):
        Q, R = np.diag([length**-2, length**2 / time**2]), np.diag([0, 0.1 * time / length**2])
        model = ph.LinearPHS(J=[[0, 1], [-1, 0]], R=R, Q=Q)
        run = ph.simulate(model, [length, 0], t_end=30 * time, tolerance=1e-6)
        return run.x[-1] / [length, time / length]

    wanted = linalg.expm(30 * np.array([[0, 1], [-1, -0.1]]))[:, 0]
    for units in (1, 1), (1e-9, 1e-6), (1e7, 1e5):
        assert path(*units) == pytest.approx(wanted, abs=1e-6)


@each_kind
def test_samples_land_on_the_times_that_are_asked_for(model):
    times = [0.1, np.e, np.pi, 5.0]
    assert ph.simulate(model, [1, 0], t_end=5, seed=0, save_at=times).t.tolist() == times


@each_kind
def test_the_bits_depend_on_neither_workers_nor_executor_nor_checkpoint(model, tmp_path):
    settings = {"x0": [2, 0], "t_end": 10, "seed": 4, "paths": 9}
    plain, file = ph.simulate(model, workers=1, **settings), tmp_path / "run.npz"
    with ThreadPoolExecutor(2) as pool:
        ways = {"workers": 2}, {"executor": pool}, {"checkpoint": file}, {"checkpoint": file}
        for way in ways:
            assert np.array_equal(ph.simulate(model, **settings, **way).x, plain.x)
    assert np.array_equal(ph.simulate(model, **settings | {"paths": 2}).x[:, -1], plain.x[:2, -1])
    stats = ph.statistics(model, **settings)
    assert stats.x.mean[-1] == pytest.approx(plain.x[:, -1].mean(axis=0), rel=1e-12)


@each_kind
def test_a_saved_run_goes_on_with_its_tolerance(model, tmp_path):
    first = ph.simulate(model, [2, 0], t_end=5, seed=0, tolerance=0.003)
    first.save(tmp_path / "run.npz")
    later = ph.simulate(model, ph.load(tmp_path / "run.npz"), t_end=10)
    assert (later.t[0], later.t[-1], later.tolerance) == (5, 10, 0.003)
    assert np.array_equal(later.x[0], first.x[-1])
    assert later.energy.dissipated[0] == pytest.approx(first.energy.dissipated[-1])
    assert later.energy.check()


def test_the_stiffest_of_many_parameters_is_resolved():
    dampings, t = [0.1, 1.0, 3000.0, 0.5], np.geomspace(1e-4, 10, 30)
    own = {"damping": ph.PerPath(dampings)}
    run = ph.simulate(Oscillator(sigma=0), [1, 1], t_end=10, save_at=t, parameters=own)
    for path, damping in zip(run.x, dampings, strict=True):
        wanted = [linalg.expm(s * Oscillator(damping).A) @ [1, 1] for s in run.t]
        assert path == pytest.approx(np.array(wanted), abs=0.005)


def test_steps_vary_under_noise_after_a_stiff_start_and_bias_no_average():
    """The first fall needs steps of 1e-5, and the rest of the run needs none under 0.01."""
    bead = Bead(lambda q: q**4 / 4)
    run = ph.simulate(bead, [300], t_end=300, paths=32, seed=0)
    wanted = 2 * special.gamma(3 / 4) / special.gamma(1 / 4)
    assert np.mean(run["q"][:, run.t > 5] ** 2) == pytest.approx(wanted, rel=0.03)
    assert run.energy.dissipated[:, -1] == pytest.approx(300**4 / 4, rel=0.02)
    assert run.dt > 1e-3


@pytest.mark.parametrize("steepness", [2e7, 1e10])
def test_the_step_suits_a_wall_that_a_brief_pilot_run_would_never_reach(steepness):
    box = Bead(lambda q: steepness * np.maximum(np.abs(q) - 1, 0) ** 3)
    job, _ = prepare(Request(system=box, x0=[0], t_end=30, method="imex"))
    curvature = 6 * steepness ** (2 / 3)  # where the wall's energy is kT
    assert job.course.steering or job.timeline.dt * curvature < 1


def test_a_stop_is_located_within_the_tolerance():
    run = ph.simulate(Oscillator(0, 0), [1, 0], t_end=9, stop_when=lambda x: x[0] < 0)
    assert run.stop_time == pytest.approx(np.pi / 2, abs=1e-4)


def test_with_a_dt_the_papers_ring_keeps_imex_and_its_bits():
    ring, settings = agents.RingModel(), {"t_end": 5, "dt": 0.001, "seed": 0}
    run = ph.simulate(ring, **settings)
    assert run.method == "imex"
    assert np.array_equal(run.x, ph.simulate(ring, method="imex", **settings).x)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"tolerance": 0.0}, "from 1e-12 to 0.5"),
        ({"tolerance": "fine"}, "from 1e-12 to 0.5"),
        ({"dW": np.zeros((10, 1))}, "Give it with a dt"),
        ({"method": "extrapolation"}, "takes no noise"),
    ],
)
def test_what_cannot_be_steered_is_refused(settings, cause):
    with pytest.raises(ph.ModelError, match=cause):
        ph.simulate(Pendulum(), t_end=1, **settings)
