"""Executors and a Dask cluster on loopback give the bits of a local run."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from specimens import Oscillator, Quartic, assert_same_bits, output_of, python, ring

import porthamiltonian as ph

SETTINGS = {"t_end": 0.5, "dt": 0.01, "seed": 3, "paths": 37}


def processes():
    return ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))


@pytest.fixture(
    scope="module", params=[lambda: ThreadPoolExecutor(3), processes], ids=["threads", "processes"]
)
def executor(request):
    with request.param() as pool:
        yield pool


@pytest.mark.parametrize("method", ["imex", "discrete_gradient", "exact", "sdeint"])
def test_paths(executor, method):
    settings = SETTINGS | {"method": method, "stop_when": lambda x: x[0] > 1.2}
    settings["inputs"] = {"force": {1: ph.Feedback(lambda t, x: -x[4])}}
    assert_same_bits(
        ph.simulate(ring(3), executor=executor, **settings), ph.simulate(ring(3), **settings)
    )


def test_statistics(executor):
    settings = SETTINGS | {"observables": {"square": lambda run: run["q"] ** 2}}
    there, here = (ph.statistics(Oscillator(), executor=e, **settings) for e in (executor, None))
    np.testing.assert_array_equal(there["square"].variance, here["square"].variance)


def test_sweep(executor):
    there, here = (ph.sweep(ring, {"n": [3, 4]}, executor=e, **SETTINGS) for e in (executor, None))
    assert_same_bits(there[4], here[4])
    np.testing.assert_array_equal(there[4].outputs["force"], here[4].outputs["force"])


def test_a_sweeps_warning_reaches_the_caller_and_names_its_point(executor):
    settings = {"t_end": 20, "dt": 0.002, "method": "euler", "seed": 0}
    with pytest.warns(ph.AccuracyWarning, match="At damping=300: ") as seen:
        ph.sweep(Oscillator, {"damping": [1, 300]}, executor=executor, **settings)
    assert [warning.filename for warning in seen] == [__file__]


def test_a_failed_path(executor):
    with pytest.raises(ph.SimulationError, match="Path 20 failed") as failure:
        ph.simulate(Quartic(), [[0.0]] * 20 + [[10.0]], t_end=5, dt=0.1, executor=executor)
    assert np.isfinite(failure.value.partial.x[:16]).all()


def test_a_worker_that_sees_another_model_is_refused(monkeypatch):
    monkeypatch.setattr(Oscillator, "R", lambda self, x: [[0, 0], [0, 7]])
    with processes() as pool, pytest.raises(ph.ModelError, match="sees another model"):
        ph.simulate(Oscillator(), executor=pool, **SETTINGS)


def test_a_process_pool_that_loses_a_worker():
    with processes() as pool, pytest.raises(ph.SimulationError, match="lost a worker"):
        pool.submit(os._exit, 1).exception()
        ph.simulate(Oscillator(), executor=pool, **SETTINGS)


def test_dask_with_a_class_from_main_and_a_worker_killed_midway(tmp_path):
    script = """
        import os, threading, time
        import numpy as np
        import psutil
        from distributed import Client, LocalCluster
        import porthamiltonian as ph
        from specimens import assert_same_bits

        class Well(ph.StochasticPHS):
            states = ("x",)
            def hamiltonian(self, x): return (x[0] ** 2 - 1) ** 2
            def R(self, x): return [[1]]
            def G(self, x): return [[0.8]]

        def kill_a_busy_worker(client, pids, killed):
            scheduler = client.cluster.scheduler
            while not killed:
                counts = [group.states for group in list(scheduler.task_groups.values())]
                if any(count["memory"] + count["forgotten"] for count in counts):
                    for address, worker in list(scheduler.workers.items()):
                        if worker.processing and not killed:
                            psutil.Process(pids[address]).kill()
                            killed.append(address)
                time.sleep(0.002)

        if __name__ == "__main__":
            settings = dict(t_end=4000, dt=0.001, seed=0, paths=128, save_every=10**6)
            options = dict(threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
            with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
                killed = []
                arguments = client, client.run(os.getpid), killed
                threading.Thread(target=kill_a_busy_worker, args=arguments, daemon=True).start()
                there = ph.simulate(Well(), executor=client, **settings)
                print(len(killed))
                small = dict(t_end=1, dt=0.01, seed=0, paths=100)
                mean = ph.statistics(Well(), executor=client, **small).x.mean
            assert_same_bits(there, ph.simulate(Well(), **settings))
            assert np.array_equal(mean, ph.statistics(Well(), **small).x.mean)
    """
    assert output_of(python(script, tmp_path)) == "1"
