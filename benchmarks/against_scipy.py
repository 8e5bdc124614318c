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
    for tolerance in 10 ** -np.arange(2, 12.1, 0.5):
        if np.max(np.abs(solve(tolerance) - truth) / ranges) <= aim:
            times = []
            while len(times) < 7 and sum(times) < 1:
                began = time.perf_counter()
                solve(tolerance)
                times.append(time.perf_counter() - began)
            return min(times)
    return np.inf


def race(case, aim):
    x0, t_end, rate = case.settings["x0"], case.settings["t_end"], RATES[case.name]
    t = np.linspace(0, t_end, 200)
    truth = np.transpose(case.path(t))

    def ours(tolerance):
        return ph.simulate(case.build(), **case.settings, tolerance=tolerance, save_at=t).x

    def scipy(method):
        def solve(tolerance):
            errors = {"rtol": tolerance, "atol": tolerance * case.ranges}
            try:
                found = solve_ivp(rate, (0, t_end), x0, method, t_eval=t, **errors)
            except ValueError:  # a Jacobian that overflows
                return np.inf
            return found.y.T if found.success else np.inf

        return solve

    methods = ["Radau", "LSODA"] + ["DOP853"] * (rate is not clipper)  # it needs 10⁶ steps there
    solvers = {"ours": ours} | {method: scipy(method) for method in methods}
    times = {name: best_time(solve, truth, case.ranges, aim) for name, solve in solvers.items()}
    ratio = min(times[method] for method in methods) / times["ours"]
    shown = ", ".join(f"{name} {1e3 * spent:.1f} ms" for name, spent in times.items())
    print(f"{case.name:16} error {aim:g}: {shown}; we are {ratio:.2f} × as fast", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", RuntimeWarning)  # loose tolerances are tried on purpose
    for case in CASES:
        for aim in (1e-3, 1e-6, 1e-8) if case.name in RATES else ():
            race(case, aim)
