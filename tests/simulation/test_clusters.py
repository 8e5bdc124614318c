"""Ctrl-C, lost workers and late ones, on a Dask cluster on loopback and on a process pool."""

import _thread
import contextlib
import multiprocessing
import os
import pickle
import threading
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster
from specimens import Oscillator, assert_same_bits

import porthamiltonian as ph

SHORT = {"t_end": 0.5, "dt": 0.01, "seed": 3, "paths": 200}
HOURS = {"t_end": 1e9, "dt": 0.01, "seed": 3, "paths": 16, "save_every": 10**10}
LOOPBACK = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
CALLS = {
    "simulate": lambda **settings: ph.simulate(Oscillator(), **settings),
    "statistics": lambda **settings: ph.statistics(Oscillator(), **settings),
    "sweep": lambda **settings: ph.sweep(Oscillator, {"damping": [1, 2]}, **settings),
}


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 1, "scheduler_kwargs": {"allowed_failures": 0}}
    with LocalCluster(**options, **LOOPBACK) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture(scope="module")
def pool():
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    yield pool
    for process in pool._processes.values():  # after a failure it may be busy for hours
        process.kill()
    pool.shutdown()


@contextlib.contextmanager
def after(seconds, action):
    timer = threading.Timer(seconds, action)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("kind", ["client", "pool"])
def test_ctrl_c_frees_the_worker(kind, call, request):
    executor = request.getfixturevalue(kind)
    CALLS[call](executor=executor, **SHORT)  # so that the next call is soon under way
    with after(1.5, _thread.interrupt_main), pytest.raises(KeyboardInterrupt) as interrupt:
        CALLS[call](executor=executor, **HOURS)
    assert hasattr(interrupt.value, "partial")
    assert executor.submit(time.time).result(timeout=20)


@pytest.mark.parametrize("call", CALLS)
def test_a_client_that_is_closed_midway(client, call):
    other = Client(client.cluster, set_as_default=False)
    with after(1, other.close), pytest.raises(ph.SimulationError, match="closed") as failure:
        CALLS[call](executor=other, **HOURS)
    assert (failure.value.partial is None) == (call == "statistics")
    with pytest.raises(ph.SimulationError, match="closed"):
        CALLS[call](executor=other, **SHORT)
    assert client.submit(time.time, pure=False).result(timeout=20)


def test_a_task_that_kills_its_worker_leaves_what_was_finished(client):
    def build(damping):
        if damping == 2:
            time.sleep(0.5)  # until the first result has been fetched
            os._exit(1)
        return Oscillator(damping)

    ph.sweep(build, {"damping": [1]}, executor=client, **SHORT)  # so that the worker has compiled
    with pytest.raises(ph.SimulationError, match="lost a worker") as failure:
        ph.sweep(build, {"damping": [1, 2]}, executor=client, **SHORT)
    assert_same_bits(failure.value.partial[1], ph.simulate(Oscillator(1), **SHORT))


@pytest.mark.parametrize("kind", ["client", "pool"])
def test_the_tasks_do_not_carry_the_model(kind, request, monkeypatch):
    executor, sizes = request.getfixturevalue(kind), []
    submit = executor.submit

    def measuring(*arguments, **options):
        sizes.append(len(pickle.dumps(arguments)))
        return submit(*arguments, **options)

    monkeypatch.setattr(executor, "submit", measuring)
    times = np.linspace(0, 1, 100_000)
    settings = SHORT | {"inputs": {"force": ph.Sampled(times, np.sin(times))}}
    there = ph.simulate(Oscillator(), executor=executor, **settings)
    assert_same_bits(there, ph.simulate(Oscillator(), **settings))
    assert len(sizes) > 5
    assert max(sizes[1:]) < times.nbytes / 100  # for Dask, the first task is the model


def test_workers_that_come_late_all_get_work():
    together = 6  # more than the tasks that are sent while there is no worker
    options = LOOPBACK | {"processes": False, "protocol": "tcp", "n_workers": 0}
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        with after(0.5, lambda: cluster.scale(together)):
            found = ph.sweep(meeting, {"k": range(together)}, executor=client, t_end=1, dt=0.1)
        assert found[0].t[-1] == 1


EVERYONE = threading.Barrier(6)


def meeting(k):
    EVERYONE.wait(timeout=30)
    return Oscillator()
