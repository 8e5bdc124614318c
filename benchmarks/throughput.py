"""Nanoseconds an agent-step on the quartic model, beside a hand-written loop and other packages.

    python benchmarks/throughput.py [--alone] [--baseline FILE]

All contenders of a row run in turn, round after round, and each one's best time counts. Ours is
a whole `simulate` call with its defaults: energy balance on, samples saved.
"""

import argparse
import os
import runpy
import time

import by_hand
import own_ring
import rivals

import agents
import porthamiltonian as ph
from porthamiltonian.kernels import increments, memory

ROUNDS = 3


def ours(model, paths, steps, workers):
    settings = {"t_end": steps * own_ring.DT, "dt": own_ring.DT, "seed": 0, "workers": workers}
    settings["paths"] = paths if paths > 1 else None
    assert ph.simulate(model, **settings).energy.check()
    return lambda: ph.simulate(model, **settings)


def noise_alone(count):
    buffer = memory.aligned(1 << 15)
    return lambda: [increments.draw(buffer, 1, 0, 0, len(buffer), 1.0) for _ in range(count >> 15)]


def race(entries):
    """`entries` maps a name to a function and the agent-steps that it takes."""
    best = dict.fromkeys(entries, float("inf"))
    for _ in range(ROUNDS):
        for name, (function, work) in entries.items():
            began = time.perf_counter()
            function()
            best[name] = min(best[name], (time.perf_counter() - began) / work * 1e9)
    return best


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--alone", action="store_true", help="leave out the other packages")
    parser.add_argument("--baseline", help="also time the quartic_ring of this file")
    options = parser.parse_args()
    baseline = rivals.ByHand(by_hand.quartic_ring)
    extra = rivals.ByHand(runpy.run_path(options.baseline or by_hand.__file__)["quartic_ring"])
    others = {"sdeint": rivals.Sdeint(), "diffrax": rivals.Diffrax(), "JiTCSDE": rivals.Jitcsde()}
    others = {} if options.alone else others
    for rival in (baseline, extra, *others.values()):
        rival.check()

    everyone = {"sdeint": 5000, "diffrax": 100_000, "JiTCSDE": 50_000}
    rows = [  # the last entry has the steps for each other package that can take the row
        ("ring of 20", own_ring.ring, 20, 1, 4_000_000, everyone),
        ("ring of 20, 256 paths", own_ring.ring, 20, 256, 20_000, {"diffrax": 2000}),
        ("ring of 100,000", own_ring.ring, 100_000, 1, 2000, {"diffrax": 100}),
        ("random 4-regular graph of 100,000", own_ring.random_regular, 100_000, 1, 2000, {}),
    ]
    for title, build, n, paths, steps, shorter in rows:
        model, work = build(n), n * paths * steps
        entries = {"by hand": (baseline.prepare(n, paths, steps), work)}
        if options.baseline:
            entries[options.baseline] = extra.prepare(n, paths, steps), work
        for workers in (1, 2):
            entries[f"ours, workers={workers}"] = ours(model, paths, steps, workers), work
        if (n, paths) == (20, 1):
            packaged = agents.RingModel(potential=agents.PowerLaw(alpha=1, kappa=4))
            entries["agents.RingModel, workers=1"] = ours(packaged, paths, steps, 1), work
        entries["our noise alone"] = noise_alone(work), work
        for name in others.keys() & shorter.keys():
            entries[name] = others[name].prepare(n, paths, shorter[name]), n * paths * shorter[name]
        best = race(entries)
        print(f"\n{title} ({os.cpu_count()} cores)")
        for name, ns in best.items():
            print(f"  {name:28} {ns:8.2f} ns {best['by hand'] / ns:8.3g} × by hand", flush=True)


if __name__ == "__main__":
    main()
