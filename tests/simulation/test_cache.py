"""Compiled code under a damaged cache, several processes, threads and forks."""

import os
import stat
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from specimens import METHODS, Oscillator, assert_same_bits, output_of, python, ring

import porthamiltonian as ph
from porthamiltonian.kernels import cache

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions or fork")
SCRIPT = """
    import sys, porthamiltonian as ph, specimens
    run = ph.simulate(specimens.Oscillator(), t_end=1, dt=0.1, seed=0)
    print(run.x[-1, 0], "porthamiltonian.kernels.translation" in sys.modules)
"""


def test_two_processes_fill_a_cache_at_once_and_a_third_mends_it(tmp_path):
    def start():
        return python(SCRIPT, tmp_path, PORTHAMILTONIAN_CACHE=str(tmp_path / "cache"))

    value = ph.simulate(Oscillator(), t_end=1, dt=0.1, seed=0).x[-1, 0]
    assert [output_of(process).split()[0] for process in [start(), start()]] == [str(value)] * 2
    small, middle, *_ = sorted((tmp_path / "cache/kernels").iterdir(), key=os.path.getsize)
    whole = {path: path.read_bytes() for path in (small, middle)}
    assert output_of(start()) == f"{value} False"
    small.write_bytes(whole[middle])
    middle.write_bytes(whole[middle][:-100])
    assert output_of(start()).split()[0] == str(value)
    assert small.read_bytes() != whole[middle] and len(middle.read_bytes()) == len(whole[middle])
    assert output_of(start()) == f"{value} False"


@posix
def test_the_cache_is_private_and_one_that_others_can_write_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setenv("PORTHAMILTONIAN_CACHE", str(tmp_path / "cache"))
    cache.write("key", b"code")
    assert cache.read("key") == b"code"
    assert stat.S_IMODE((tmp_path / "cache/kernels").stat().st_mode) == 0o700
    (tmp_path / "cache/kernels").chmod(0o777)
    assert cache.read("key") is None


def test_a_cache_that_cannot_be_made(tmp_path, monkeypatch):
    class Fresh(Oscillator):
        def hamiltonian(self, x):
            return x[0] ** 14 + x[1] ** 12

    (tmp_path / "file").touch()
    monkeypatch.setenv("PORTHAMILTONIAN_CACHE", str(tmp_path / "file" / "cache"))
    run = ph.simulate(Fresh(0, 0), [0, 1], t_end=1e-3, dt=1e-3, method="euler")
    assert run.x[-1].tolist() == [0.012, 1]


def test_the_cache_drops_its_oldest_files(tmp_path, monkeypatch):
    monkeypatch.setenv("PORTHAMILTONIAN_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "_MOST_BYTES", 300)
    for age, key in enumerate(["a", "b", "0"]):
        cache.write(key, bytes(100))
        os.utime(tmp_path / f"kernels/{key}.kernel", (age, age))
    assert [cache.read(key) is not None for key in "ab0"] == [False, True, True]


def test_threads_may_simulate_one_model_at_once():
    def run(model, k):
        return ph.simulate(model, t_end=3, dt=0.01, seed=k, method=METHODS[k % len(METHODS)])

    shared = ring(7, beta=0.77)
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(run, [shared] * 18, range(18)))
    for k, result in enumerate(together):
        assert_same_bits(result, run(ring(7, beta=0.77), k))


@posix
def test_a_fork_after_a_run(tmp_path):
    script = """
        import multiprocessing, porthamiltonian as ph, specimens

        def end(power):
            model = specimens.ring(20, power)
            return ph.simulate(model, t_end=120, dt=0.001, seed=0, workers=2).x[-1, 0]

        before = end(2)
        with multiprocessing.get_context("fork").Pool(2) as pool:
            print(pool.map(end, [2, 6]) == [before, end(6)])
    """
    assert output_of(python(script, tmp_path)) == "True"
