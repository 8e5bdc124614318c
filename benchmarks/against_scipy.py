"""Runs without noise beside SciPy's `solve_ivp`, at equal error.

    python benchmarks/against_scipy.py

Each contender takes the loosest tolerance, in steps of √10, at which its error is within the aim.
The error is the largest at 200 times, as a share of each state's range. Ours is a whole `simulate`
call on a new model, with the machine code cached, and its energy balance on.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

import porthamiltonian as ph

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from catalogue import CASES


def double_pendulum(t, x):
    a, b, pa, pb = x
    c, s = np.cos(a - b), np.sin(a - b)
    va, vb = (pa - c * pb) / (2 - c * c), (2 * pb - c * pa) / (2 - c * c)
    return [va, vb, -s * va * vb - 2 * 9.81 * np.sin(a), s * va * vb - 9.81 * np.sin(b)]


def orbit(t, x):
    cube = (x[0] ** 2 + x[1] ** 2) ** 1.5
    return [x[2], x[3], -x[0] / cube, -x[1] / cube]


def clipper(t, x):
    diodes, output = x[0] / 1e-11, x[1] / 1e-7
    onward, source = (diodes - output) / 1e4, (2 * np.sin(2e3 * np.pi * t) - diodes) / 1e3
    return [source - 2e-9 * np.sinh(diodes / 0.026) - onward, onward]


RATES = {"double_pendulum": double_pendulum, "kepler_0.99": orbit, "diode_clipper": clipper}


def best_time(solve, truth, ranges, aim):
    for tolerance in 10 ** np.arange(np.log10(10 * aim), -12.1, -0.5):
        if np.max(np.abs(solve(tolerance) - truth) / ranges) <= aim:
            times = []
            while len(times) < 7 and sum(times) < 0.3:
                began = time.perf_counter()
                solve(tolerance)
                times.append(time.perf_counter() - began)
            return min(times)
    return np.inf


def race(case, t_end, aims):
    x0, rate, t = case.settings["x0"], RATES[case.name], np.linspace(0, t_end, 200)

    def ours(tolerance):
        settings = case.settings | {"t_end": t_end, "tolerance": tolerance, "save_at": t}
        return ph.simulate(case.build(), **settings).x

    def scipy(method):
        def solve(tolerance):
            errors = {"rtol": tolerance, "atol": tolerance * case.ranges}
            calls = iter(range(200_000))
            try:
                found = solve_ivp(
                    lambda t, x: (next(calls), rate(t, x))[1], (0, t_end), x0, method, t, **errors
                )
            except (ValueError, StopIteration):  # an overflow, or an orbit that has collapsed
                return np.inf
            return found.y.T if found.success else np.inf

        return solve

    methods = ["Radau" if rate is clipper else "DOP853", "LSODA"]  # the third is far slower
    solvers = {"ours": ours} | {method: scipy(method) for method in methods}
    truth = np.transpose(case.path(t)) if rate is orbit else solvers["LSODA"](1e-11)
    for aim in aims:
        times = {name: best_time(solve, truth, case.ranges, aim) for name, solve in solvers.items()}
        ratio = min(times[method] for method in methods) / times["ours"]
        shown = ", ".join(f"{name} {1e3 * spent:.0f} ms" for name, spent in times.items())
        print(f"{case.name} to t = {t_end:.3g}, error {aim:g}: {shown}: {ratio:.2f} ×", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # loose tolerances are tried on purpose
    for case in (case for case in CASES if case.name in (sys.argv[1:] or RATES)):
        for multiple in (1, 10):
            race(case, multiple * case.settings["t_end"], (1e-3, 1e-6))
