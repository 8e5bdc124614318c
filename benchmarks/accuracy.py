"""Whether runs can be trusted, on the models of tests/catalogue, whose answers are known.

python benchmarks/accuracy.py automatic [name ...]   no dt and no method: the error, and the time
python benchmarks/accuracy.py flags [name ...]       every method at many steps: who is warned
python benchmarks/accuracy.py cost [name ...]        with noise, against the best fixed step
"""

import collections
import sys
import time
import warnings
from pathlib import Path

import numpy as np

import porthamiltonian as ph

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from catalogue import CASES

METHODS = [
    "imex",
    "milstein",
    "euler",
    "splitting",
    "implicit_splitting",
    "discrete_gradient",
    "lobatto",
    "exact",
]
TOLERANCE, WRONG, RIGHT = 0.01, 0.1, 0.005


def attempt(case, model, **settings):
    """The error, its standard error, whether the user is told, and the run."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            run = ph.simulate(model, **(case.settings | settings))
        except ph.SimulationError:
            return np.inf, 0.0, True, None
    is_told = any(each.category is ph.AccuracyWarning for each in caught) or not run.energy.check()
    return *case.error(run), is_told, run


def seconds(case, **settings):
    """Processor time on one thread: the best of a few calls, each on a model that is built anew."""
    times = []
    with warnings.catch_warnings(action="ignore"):
        while len(times) < 3 and sum(times) < 1.5:
            model, began = case.build(), time.process_time()
            ph.simulate(model, **(case.settings | settings), workers=1)
            times.append(time.process_time() - began)
    return min(times)


def automatic(cases):
    for case in cases:
        error, spread, is_told, run = attempt(case, case.build())
        print(
            f"{case.name:26} {run.method:23} dt = {run.dt:<8.3g} error {error:.1e} ± {spread:.0e}"
            f" {seconds(case):7.3f} s {'WRONG' * (error > 2 * TOLERANCE + 2 * spread)}"
            f" {'FLAGGED' * is_told}",
            flush=True,
        )


def flags(cases):
    counts = collections.Counter()
    for case in cases:
        model = case.build()
        for method in ["auto", *METHODS]:
            for multiple in (1, 3, 10, 30) if case.noisy else (0.01, 0.1, 0.3, 1, 3, 10, 30):
                settings = {"dt": (dt := multiple * case.dt), "method": method, "workers": 1}
                if (steps := case.settings["t_end"] / dt) > 1e6:
                    continue
                if case.noisy:
                    settings["paths"] = int(np.clip(1e6 / steps, 16, case.settings["paths"]))
                try:
                    error, spread, is_told, _ = attempt(case, model, **settings)
                except ph.ModelError:
                    counts["refused"] += 1
                    continue
                kind = (
                    "wrong" if error - spread > WRONG else "right" if error < RIGHT else "between"
                )
                counts[f"{kind}, {'flagged' if is_told else 'silent'}"] += 1
                if kind == ("right" if is_told else "wrong"):
                    print(f"{case.name}, {method}, dt = {dt:g}: {error:.2%}, flagged: {is_told}")
    print(*(f"{count:5} {kind}" for kind, count in sorted(counts.items())), sep="\n")


def cost(cases):
    """A fixed step counts if its error is within the tolerance, and it raises no alarm."""
    for case in (case for case in cases if case.noisy):
        model, ours = case.build(), seconds(case)
        best = (ours, "the automatic run itself")
        for method in ("exact", "splitting", "milstein", "implicit_splitting", "discrete_gradient"):
            for dt in case.dt * 2.0 ** np.arange(3, -6, -1):
                settings, began = {"dt": dt, "method": method}, time.process_time()
                try:
                    error, spread, is_told, _ = attempt(case, model, **settings, workers=1)
                except ph.ModelError:
                    break
                if error < TOLERANCE + spread and not is_told:
                    best = min(best, (seconds(case, **settings), f"{method} at dt = {dt:g}"))
                    break
                if dt < 4 * case.dt and time.process_time() - began > best[0] + 0.2:
                    break
        print(f"{case.name:26} {ours:6.2f} s, {ours / best[0]:5.1f} × {best[1]}", flush=True)


if __name__ == "__main__":
    task, *names = sys.argv[1:]
    {"automatic": automatic, "flags": flags, "cost": cost}[task](
        [case for case in CASES if case.name in names or not names]
    )
