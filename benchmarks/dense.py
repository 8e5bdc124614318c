"""Models with large matrices: the time to a first result, and a step beside NumPy's products.

python benchmarks/dense.py
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"  # as one path has

import importlib.util
import subprocess
import sys
import time
import timeit
import warnings

import numpy as np
import scipy.sparse

import porthamiltonian as ph
from porthamiltonian.kernels import machine
from porthamiltonian.simulation.arguments import Request
from porthamiltonian.simulation.preparing import prepare
from porthamiltonian.stepping.runner import Runner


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


def from_pymor(convert):
    from pymor.models.iosys import PHLTIModel

    E, J, R = map(convert, string(100))
    return ph.from_pymor, PHLTIModel.from_matrices(J, R, np.eye(201, 1, -200), E=E)


#: What builds each model, and from which arguments.
MODELS = {
    "1,000 dense states, LinearPHS": lambda: (ph.LinearPHS, *matrices(1000)),
    "1,000 dense states, Quartic": lambda: (Quartic, *matrices(1000)),
    "5,001 states, a sparse E": lambda: (lambda E, J, R: ph.LinearPHS(J, R, E=E), *string(2500)),
    "201 states from pyMOR, sparse": lambda: from_pymor(lambda a: a),
    "201 states from pyMOR, dense": lambda: from_pymor(lambda a: a.toarray()),
}


def start(title, method):
    """The routines that all models share come from the cache, but the model's code is compiled."""
    load, read = machine.load, machine.cache.read

    def loading(identity, *rest):
        machine.cache.read = (lambda key: None) if "define" in identity else read
        return load(identity, *rest)

    machine.load = loading
    build, *arguments = MODELS[title]()
    began = time.perf_counter()
    model = build(*arguments)
    x0 = np.cos(np.arange(sum(model.states.values())))
    run = ph.simulate(model, x0, t_end=0.01, dt=0.001, method=method)
    print(f"{title:32}{method:6}{run.method:20}{time.perf_counter() - began:6.2f} s")


def starts():
    print("From the matrices to the end of ten steps; run this twice for a warm cache", flush=True)
    for title in MODELS:
        if "pyMOR" not in title or importlib.util.find_spec("pymor"):
            for method in ("imex", "auto")["1,000" not in title :]:
                subprocess.run([sys.executable, __file__, title, method], check=True)


def step(model, n, steps, threads):
    """In the time loop alone, since the watch examines an unsound imex at length."""
    request = Request(
        system=model, x0=np.ones(n), t_end=steps * 1e-5, dt=1e-5, save_every=steps, method="imex"
    )
    job, paths = prepare(request)

    def run():
        Runner(job, paths, job.empty(paths), 0, 1).run(lambda: False, threads=threads)

    return min(timeit.repeat(run, number=1, repeat=3)) / steps


def steps():
    print("A step of imex on one thread and on two; NumPy's Q x, J e and R e on one; the ratio")
    for n in (100, 300, 1000):
        (J, R, Q), x = matrices(n), np.ones(n)

        def products(J=J, R=R, Q=Q, x=x):
            e = Q @ x
            return J @ e, R @ e

        theirs = min(timeit.repeat(products, number=100, repeat=5)) / 100
        for model in (ph.LinearPHS(J, R, Q), Quartic(J, R, Q)):
            one, two = (step(model, n, int(0.25 / theirs), threads) for threads in (1, 2))
            times = "".join(f"{1e6 * seconds:9.1f} µs" for seconds in (one, two, theirs))
            print(f"{n:5,} states, {type(model).__name__:10}{times}{one / theirs:7.2f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ph.AccuracyWarning)
    if sys.argv[1:]:
        start(*sys.argv[1:])
    else:
        starts()
        steps()
