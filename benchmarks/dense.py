"""Models with large matrices: the time to a first result, and a step beside NumPy's products.

python benchmarks/dense.py
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"  # as one path has

import time
import timeit
import warnings

import numpy as np
import scipy.sparse

import porthamiltonian as ph
from porthamiltonian.kernels import machine


class Quartic(ph.StochasticPHS):
    """A user's own class, with three dense matrices and a nonlinear term."""

    def __init__(self, J, R, Q):
        self.matrices, self.states = (J, R, Q), {"x": len(J)}

    def hamiltonian(self, x):
        return x @ self.matrices[2] @ x / 2 + np.sum(x**4) / 4

    def J(self, x):
        return self.matrices[0]

    def R(self, x):
        return self.matrices[1]


def matrices(n):
    A, B, C = np.random.default_rng(0).normal(size=(3, n, n)) / n**0.5
    return A - A.T, C @ C.T, B @ B.T + np.eye(n)


def string(elements):
    """E, J and R of a wave on a string: constant strains, and velocities that are linear."""
    ones = np.ones(elements)
    slope = scipy.sparse.diags_array([-ones, ones], offsets=[0, 1], shape=(elements, elements + 1))
    mass = (abs(slope).T @ abs(slope) + scipy.sparse.diags_array(abs(slope).sum(axis=0))) / 6
    E = scipy.sparse.block_diag([scipy.sparse.eye_array(elements), mass], format="csc")
    J = scipy.sparse.block_array([[None, slope], [-slope.T, None]], format="csc")
    R = scipy.sparse.block_diag([0 * slope @ slope.T, 0.01 * mass], format="csc")
    return E, J, R


def start(title, build, method):
    began = time.perf_counter()
    model = build()
    x0 = np.cos(np.arange(sum(model.states.values())))
    run = ph.simulate(model, x0, t_end=0.01, dt=0.001, method=method)
    print(f"{title:44}{run.method:20}{time.perf_counter() - began:6.2f} s", flush=True)


def starts():
    print("From the matrices to the end of ten steps; only the routines are in the cache")
    J, R, Q = matrices(1000)
    for method in ("imex", "auto"):
        start("1,000 dense states, J and Q", lambda: ph.LinearPHS(J, Q=Q), method)
        start("1,000 dense states, J, R, Q and x⁴", lambda: Quartic(J, R, Q), method)
    E, J, R = string(2500)
    start("5,001 states with a sparse E", lambda: ph.LinearPHS(J, R, E=E), "auto")
    try:
        from pymor.models.iosys import PHLTIModel
    except ImportError:
        return
    for kind, convert in [("sparse", lambda a: a), ("dense", lambda a: a.toarray())]:
        E, J, R = map(convert, string(100))
        given = PHLTIModel.from_matrices(J, R, np.eye(201, 1, -200), E=E)
        start(f"201 states from pyMOR, {kind}", lambda given=given: ph.from_pymor(given), "auto")


def step(model, n, steps, **options):
    def took(count):
        run = {"t_end": count * 1e-4, "dt": 1e-4, "save_every": count, "workers": 1}
        timer = timeit.Timer(lambda: ph.simulate(model, np.ones(n), **run, **options))
        return min(timer.repeat(2, 1))

    return (took(steps + 100) - took(100)) / steps


def steps():
    print("A step of imex, and NumPy's products J e, R e and Q x, on one thread")
    for n in (100, 300, 1000):
        (J, R, Q), x = matrices(n), np.ones(n)

        def products(J=J, R=R, Q=Q, x=x):
            e = Q @ x
            return J @ e, R @ e

        theirs = min(timeit.repeat(products, number=200, repeat=5)) / 200
        for model in (ph.LinearPHS(J, R, Q), Quartic(J, R, Q)):
            ours = step(model, n, int(0.7 / theirs), method="imex")
            title = f"{n:,} states, {type(model).__name__}"
            print(f"{title:26}{1e6 * ours:8.1f} µs {1e6 * theirs:8.1f} µs {ours / theirs:6.2f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ph.AccuracyWarning)
    small = matrices(24)
    for model in (ph.LinearPHS(*small), ph.LinearPHS(*small[:2], E=small[2]), Quartic(*small)):
        ph.simulate(model, np.ones(24), t_end=0.01, dt=0.001)  # it loads the routines
    read, machine.cache.read = machine.cache.read, lambda key: None
    starts()
    machine.cache.read = read
    steps()
