"""What other parameters, another dt, and a run's look at its own accuracy add to a call.

    python benchmarks/calls.py

The two sides of each ratio run in turn, and the best of each counts.
"""

import itertools
import sys
import time
from unittest import mock

import numpy as np
import own_ring

import porthamiltonian as ph

DT = own_ring.DT


def ratio(title, first, second, rounds=9):
    best = [np.inf, np.inf]
    for _ in range(rounds):
        for k, function in enumerate((first, second)):
            began = time.perf_counter()
            function()
            best[k] = min(best[k], time.perf_counter() - began)
    print(f"{title:58} {best[0] / best[1]:5.2f} × {1e3 * best[1]:7.1f} ms", flush=True)


def per_path(steps):
    ring, masses = own_ring.ring(20), {"mass": ph.PerPath(np.linspace(1, 2, 1000))}
    settings = {"t_end": steps * DT, "dt": DT, "seed": 0, "save_every": steps // 10}
    ratio(
        f"1,000 masses as PerPath against equal paths, {steps:,} steps",
        lambda: ph.simulate(ring, parameters=masses, **settings),
        lambda: ph.simulate(ring, paths=1000, **settings),
    )
    fresh = (1 + 1e-3 * k for k in itertools.count(1))
    ratio(
        "  the same with new masses at each call, on both sides",
        lambda: ph.simulate(
            ring, parameters={"mass": ph.PerPath(np.linspace(1, 1 + next(fresh), 1000))}, **settings
        ),
        lambda: ph.simulate(ring, parameters={"mass": next(fresh)}, paths=1000, **settings),
    )


def changes():
    car, fresh = own_ring.Car(), (1 + 1e-3 * k for k in itertools.count(1))
    graph = own_ring.nx.cycle_graph(20_000, own_ring.nx.DiGraph)
    changed, same = (ph.interconnect(graph, c, own_ring.Coupling()) for c in (car, own_ring.Car()))

    def call(ring, dt=DT, **settings):
        ph.simulate(ring, t_end=10 * dt, dt=dt, seed=0, **settings)

    def by_attribute():
        car.mass = next(fresh)
        call(changed)

    for title, function in {
        "the attribute mass": by_attribute,
        "parameters={'mass': ...}": lambda: call(changed, parameters={"mass": next(fresh)}),
        "dt": lambda: call(changed, DT * next(fresh)),
    }.items():
        ratio(f"20,000 nodes, after a change of {title}", function, lambda: call(same))


def watch(n, steps, method):
    """Each call is on a new mass, so that no earlier verdict is reused."""
    ring, fresh = own_ring.ring(n), (1 + 1e-3 * k for k in itertools.count(1))
    module = sys.modules["porthamiltonian.simulation.simulate"]
    look_over, spent = module.look_over, [0.0, 0.0]

    def timed(*arguments):
        began = time.perf_counter()
        look_over(*arguments)
        spent[0] += time.perf_counter() - began

    with mock.patch.object(module, "look_over", timed):
        for rounds in (1, 5):
            spent[:], began = [0.0, 0.0], time.perf_counter()
            for _ in range(rounds):
                settings = {"method": method, "seed": 0, "parameters": {"mass": next(fresh)}}
                ph.simulate(ring, t_end=steps * DT, dt=DT, **settings)
            spent[1] = time.perf_counter() - began
    title = f"the watch's share: {n:,} nodes, {steps:,} steps of {method}"
    print(f"{title:58} {spent[0] / spent[1]:5.1%} of {200 * spent[1]:6.1f} ms", flush=True)


if __name__ == "__main__":
    per_path(1000)
    per_path(10_000)
    changes()
    watch(20, 10_000_000, "imex")
    watch(20, 500_000, "imex")
    watch(20, 50_000, "discrete_gradient")
    watch(20, 10_000, "imex")
    watch(100_000, 2000, "imex")
