"""A run as x0, and a checkpoint with a later end, give what one long run gives."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pytest
from specimens import METHODS, Body, Oscillator, Pendulum, Spring, assert_same_bits, ring

import porthamiltonian as ph

TERMS = ("H", "change", "supplied", "dissipated", "injected", "martingale")


def assert_ends_alike(later, long):
    count = len(later.t)
    np.testing.assert_array_equal(later.t, long.t[-count:])
    np.testing.assert_array_equal(later.x, long.x[..., -count:, :])
    np.testing.assert_array_equal(later.stop_time, long.stop_time)
    parts = later.energy.by_component(), long.energy.by_component()
    for a, b in [(later.energy, long.energy), *zip(*(p.values() for p in parts), strict=True)]:
        for term in TERMS:
            np.testing.assert_array_equal(getattr(a, term), getattr(b, term)[..., -count:], term)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("paths", [None, 11])
def test_a_run_goes_on_with_the_bits_of_one_long_run(method, paths, tmp_path):
    system = ring(4, 2 if method == "exact" else 4)
    inputs = {"force": 0.3 if method == "exact" else np.sin}
    settings = {"dt": 0.01, "seed": 3, "method": method, "paths": paths, "inputs": inputs}
    long = ph.simulate(system, t_end=2, **settings)
    ph.simulate(system, t_end=0.37, **settings).save(tmp_path / "first")
    second = ph.simulate(system, ph.load(tmp_path / "first"), t_end=1.1, **settings)
    own = {"method": method} if method == "sdeint" else {}
    third = ph.simulate(system, pickle.loads(pickle.dumps(second)), t_end=2, inputs=inputs, **own)
    assert (third.t[0], third.seed, third.method) == (1.1, 3, long.method)
    assert_ends_alike(third, long)
    np.testing.assert_array_equal(third["position"][..., -1, :], long["position"][..., -1, :])
    np.testing.assert_array_equal(third.outputs["force"], long.outputs["force"][..., 110:, :])


def test_another_step_or_method_takes_fresh_noise_and_keeps_the_balance():
    first = ph.simulate(Oscillator(0, 1), t_end=1, dt=0.01, seed=0, paths=4000, save_every=100)
    later = ph.simulate(Oscillator(0, 1), first, t_end=2, dt=0.004, method="discrete_gradient")
    np.testing.assert_allclose(later.energy.injected[:, -1], 1)
    np.testing.assert_allclose(later.energy.residual[:, -1], first.energy.residual[:, -1], 0, 1e-12)
    assert abs(later.energy.H[:, -1].mean() - 1) < 0.05  # the same noise again would give 1.54


def test_a_model_that_changes_between_two_runs_does_work():
    def chain(power):
        return ph.interconnect(nx.path_graph(3), Body(sigma=0), Spring(power))

    settings = {"dt": 0.01, "method": "discrete_gradient"}
    first = ph.simulate(chain(2), t_end=1, **settings)
    later = ph.simulate(chain(4), first, t_end=2, **settings)
    work = chain(4).hamiltonian(first.x[-1]) - first.energy.H[-1]
    assert abs(work) > 0.1
    np.testing.assert_allclose(later.energy.supplied, work)
    np.testing.assert_allclose(later.energy.change, later.energy.H - first.energy.H[0], 0, 1e-13)
    for energy in (later.energy, *later.energy.by_component().values()):
        np.testing.assert_allclose(energy.residual, 0, atol=1e-12)


def test_terms_that_the_later_run_lacks_keep_their_sums():
    first = ph.simulate(ring(3), t_end=1, dt=0.01, seed=0)
    later = ph.simulate(ring(3, sigma=0, beta=0), first, t_end=2, save_every=50)
    for name, part in later.energy.by_component().items():
        for term in ("injected", "dissipated"):
            expected = getattr(first.energy.by_component()[name], term)[-1]
            np.testing.assert_allclose(getattr(part, term), expected)


def test_stopped_paths_stay_stopped_and_the_others_go_on():
    settings = {"dt": 0.01, "seed": 0, "paths": 20, "stop_when": lambda x: x[0] > 0.4}
    first, long = (ph.simulate(Oscillator(), t_end=t, **settings) for t in (2, 5))
    assert 0 < np.isfinite(first.stop_time).sum() < np.isfinite(long.stop_time).sum()
    assert_ends_alike(ph.simulate(Oscillator(), first, t_end=5, **settings), long)
    with pytest.raises(ph.ModelError, match="Pass the same stop_when"):
        ph.simulate(Oscillator(), first, t_end=5)


def test_a_lone_run_goes_on_from_where_it_stopped():
    first = ph.simulate(Oscillator(), t_end=9, dt=0.01, seed=1, stop_when=lambda x: x[1] > 0.3)
    assert first.stop_time < 9
    long = ph.simulate(Oscillator(), t_end=9, dt=0.01, seed=1)
    assert_ends_alike(ph.simulate(Oscillator(), first, t_end=9), long)


def test_one_run_branches_into_many_paths_and_into_statistics():
    first = ph.simulate(Pendulum(), t_end=1, dt=0.01, seed=0)
    many = ph.simulate(Pendulum(), first, t_end=2, paths=40)
    np.testing.assert_array_equal(many.x[0], ph.simulate(Pendulum(), first, t_end=2).x)
    assert len(np.unique(many.x[:, -1, 0])) == 40
    with ThreadPoolExecutor(2) as executor:
        moments = ph.statistics(Pendulum(), many, t_end=3, paths=40, executor=executor)
    last = ph.simulate(Pendulum(), many, t_end=3)
    np.testing.assert_allclose(moments.x.mean, last.x.mean(axis=0))
    np.testing.assert_allclose(moments.energy.dissipated.mean, last.energy.dissipated.mean(axis=0))


def test_what_cannot_go_on_is_refused():
    first = ph.simulate(ring(3), t_end=1, dt=0.1, seed=0, method="sdeint")
    with pytest.raises(ph.ModelError, match="t_end must be later than that"):
        ph.simulate(ring(3), first, t_end=0.5)
    with pytest.raises(ph.ModelError, match="solved by SdeintBackend"):
        ph.simulate(ring(3), first, t_end=2)
    other = ph.interconnect(nx.DiGraph([(1, 2), (2, 0), (0, 1)]), Body(), Spring())
    with pytest.raises(ph.ModelError, match="another order"):
        ph.simulate(other, first, t_end=2, method="imex")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("paths", [None, 11])
def test_a_checkpoint_takes_a_later_end(method, paths, tmp_path, monkeypatch):
    settings = {"dt": 0.01, "seed": 0, "method": method, "paths": paths, "save_every": 30}
    settings["stop_when"] = (lambda x: x[0] > 0.25) if paths else None
    long = ph.simulate(Oscillator(), t_end=2, **settings)
    ph.simulate(Oscillator(), t_end=1, checkpoint=tmp_path / "file", **settings)
    for _ in range(2):
        later = ph.simulate(Oscillator(), t_end=2, checkpoint=tmp_path / "file", **settings)
        assert_same_bits(later, long)


def test_a_later_end_computes_only_the_rest_and_thins_the_samples(tmp_path):
    asked = []

    def force(t):
        asked.append(t)
        return float(np.cos(t))

    settings = {"dt": 0.001, "seed": 0, "inputs": {"force": force}}
    ph.simulate(Oscillator(), t_end=19, checkpoint=tmp_path / "file", **settings)
    asked.clear()
    later = ph.simulate(Oscillator(), t_end=21, checkpoint=tmp_path / "file", **settings)
    # It is asked once at each sample too, for the ports' values.
    assert len(asked) < 2000 + len(later.t) + 1000 < 21_000
    assert later.save_every == 6  # the default, 5, is no multiple of the earlier 2
    assert_same_bits(later, ph.simulate(Oscillator(), t_end=21, save_every=6, **settings))


@pytest.mark.parametrize("end", [1, np.int64(1), np.float32(0.5)])
def test_an_end_that_has_passed_is_refused_whatever_its_type(end):
    run = ph.simulate(Oscillator(), t_end=1, dt=0.01)
    with pytest.raises(ph.ModelError, match="ends at t = 1, and its clock goes on"):
        ph.simulate(Oscillator(), run, t_end=end)
