"""Steps are divided on one Brownian path: to land on given times, and to be taken again."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from specimens import GENERAL, Brownian, Oscillator, assert_same_bits

import porthamiltonian as ph
from porthamiltonian.kernels.increments import key_of
from porthamiltonian.signals.timeline import Timeline
from porthamiltonian.simulation.arguments import Request
from porthamiltonian.simulation.local import compute
from porthamiltonian.simulation.preparing import prepare
from porthamiltonian.stepping.increments import Increments
from porthamiltonian.stepping.job import Job, Paths
from porthamiltonian.stepping.setting_up import source_for


def increments(timeline, channels=400):
    paths = Paths(0, 99, np.zeros((1, 0)))
    return Increments(source_for(timeline, key_of(5), channels, paths, 1, 40))


def assert_independent_normals(draws):
    """`draws` has a column for each variable."""
    assert stats.kstest(draws.ravel(), "norm").pvalue > 1e-3
    gap = draws.T @ draws / len(draws) - np.eye(draws.shape[1])
    assert np.abs(gap).max() < 4.5 * np.sqrt(2 / len(draws)) < 0.04


@pytest.mark.parametrize("cuts", [[], [0.03, 0.04, 0.17]])
def test_refined_increments_have_the_right_law_and_sum_to_the_coarse_ones(cuts):
    coarse = increments(Timeline.dividing(0.2, 0.1))
    timeline = Timeline.dividing(0.2, 0.1).cut_at(np.array(cuts))
    fine, legs, draws = increments(timeline), np.arange(timeline.legs), []
    for path in range(80):
        parts = np.array([[fine.over(path, leg, 2, k) for k in range(4)] for leg in legs])
        for step in (0, 1):
            total = parts[timeline.steps_of(legs) == step].sum(axis=(0, 1))
            np.testing.assert_allclose(total, coarse.over(path, step), atol=1e-15)
        draws.append((parts / np.sqrt(timeline.lengths(legs) / 4)[:, None, None]).reshape(-1, 400))
    assert_independent_normals(np.hstack(draws).T)


def test_a_part_is_the_same_whatever_was_asked_before():
    timeline = Timeline.dividing(1, 0.25).cut_at(np.array([0.3, 0.4]))
    rng, one = np.random.default_rng(0), increments(timeline, 3)
    for path, leg, level in rng.integers(0, [3, 6, 30], (200, 3)).tolist():
        index = int(rng.integers(2**level))
        found = one.over(path, leg, level, index)
        np.testing.assert_array_equal(found, increments(timeline, 3).over(path, leg, level, index))
        halves = [one.over(path, leg, level + 1, 2 * index + k) for k in (0, 1)]
        np.testing.assert_allclose(sum(halves), found, atol=1e-15)


@pytest.mark.parametrize("cuts", [[], [0.3, 0.4]])
@pytest.mark.parametrize("paths", [1, 11])
def test_halved_steps_follow_the_same_brownian_path(cuts, paths):
    job, every = prepare(Request(system=Brownian(3), t_end=1, dt=0.001, seed=5, paths=paths))
    timeline = job.timeline.cut_at(np.array(cuts) + 1e-4)
    fine, parts = timeline.halved(), increments(timeline, 3)
    job = Job(
        job.driven, replace(job.course, timeline=fine, times=fine.times(np.arange(fine.legs)))
    )
    found = np.diff(compute(job, every, lambda: False)[0].states[-1], axis=0)
    expected = [parts.over(paths - 1, leg // 2, 1, leg % 2) for leg in range(2 * timeline.legs)]
    np.testing.assert_allclose(found, expected, atol=1e-15)


@pytest.mark.parametrize("method", GENERAL)
def test_save_at_lands_on_its_times_and_keeps_the_brownian_path(method):
    settings = {"t_end": 1, "dt": 0.25, "seed": 0, "method": method, "paths": 9}
    times = [0.1, 0.2, 0.25, 0.6, 0.75]
    run, plain = (
        ph.simulate(Brownian(2), save_at=times, **settings),
        ph.simulate(Brownian(2), **settings),
    )
    assert run.t.tolist() == times
    np.testing.assert_allclose(run.x[:, [2, 4]], plain.x[:, [1, 3]], atol=1e-15)
    np.testing.assert_allclose(run.energy.injected[0], times)
    with ThreadPoolExecutor(2) as executor:
        assert_same_bits(
            ph.simulate(Brownian(2), save_at=times, executor=executor, **settings), run
        )
    lone = ph.simulate(Brownian(2), save_at=times, **settings | {"paths": None})
    np.testing.assert_array_equal(lone.x, run.x[0])


def test_a_path_that_stops_after_the_last_saved_time_keeps_its_samples():
    settings = {"t_end": 9, "dt": 0.01, "save_at": [0.5, 1], "stop_when": lambda x: x[0] < 0}
    run = ph.simulate(Oscillator(0, 0), [[1, 0], [0.1, -1]], method="splitting", **settings)
    np.testing.assert_allclose(run.stop_time, [np.pi / 2, 0.1], atol=0.01)
    np.testing.assert_allclose(run["q"], [np.cos([0.5, 1]), [0, 0]], atol=0.01)
    lone = ph.simulate(Oscillator(0, 0), [1, 0], method="splitting", **settings)
    assert lone.t.tolist() == [0.5, 1, run.stop_time[0]]


@pytest.mark.parametrize("method", GENERAL)
def test_steps_land_on_the_jumps_of_a_held_signal(method):
    times = (np.arange(10)[:, None] + [0, 0.63]).ravel()
    pulses = ph.Sampled(times, np.tile([1, 0], 10), hold=True)
    mass = ph.LinearPHS(J=[[0]], g=[[1]])
    run = ph.simulate(mass, t_end=10, dt=0.01 / 0.7, inputs={"u": pulses}, method=method)
    assert run.x[-1, 0] == pytest.approx(6.3, rel=1e-12)
    assert len(run.t) == 701


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"save_at": [0.5, 0.2]}, "must increase, but 0.2 follows 0.5"),
        ({"save_at": [0.5, 2]}, "Leave out the times beyond it"),
        ({"save_at": []}, "a list of times"),
        ({"save_at": [np.nan]}, "save_at"),
        ({"save_at": [0.5], "save_every": 2}, "Give one of them"),
    ],
)
def test_bad_times_are_refused(given, message):
    with pytest.raises(ph.ModelError, match=message):
        ph.simulate(Oscillator(), t_end=1, dt=0.1, **given)
