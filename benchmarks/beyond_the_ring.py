"""The cost of a step with other links, graphs and methods, in steps of the quartic ring.

    python benchmarks/beyond_the_ring.py [ROW ...] [--nodes N] [--workers N] [--rounds N] [--cpu]

Every model is built from a user's own classes. The cost of a step is the difference between a long
and a short run, so that setting up is left out. So is the run's look at its own accuracy, which
`calls.py` times. The rows run in turn, round after round, and the best time of each run counts.
"""

import argparse
import math
import sys
import time
import warnings

import networkx as nx
import numpy as np
import own_ring
from own_ring import DT, GAP, Car, Coupling

import porthamiltonian as ph


class Cosine(Coupling):
    def hamiltonian(self, x):
        return -self.alpha * np.cos(x[0] - GAP)


class Toda(Coupling):
    def hamiltonian(self, x):
        return np.exp(self.alpha * (GAP - x[0])) + self.alpha * x[0]


class Power(Coupling):
    def hamiltonian(self, x):
        return (self.alpha * x[0]) ** 3.5 / 3.5


class Saturating(Coupling):
    def hamiltonian(self, x):
        return np.log(np.cosh(self.alpha * (x[0] - GAP)))


class Branching(Coupling):
    def hamiltonian(self, x):
        if x[0] < GAP:
            return (self.alpha * x[0]) ** 4 / 4
        return (self.alpha * GAP) ** 4 * (x[0] / GAP - 3 / 4)


class Bumper(Coupling):
    def hamiltonian(self, x):
        return self.alpha * max(0, min(GAP - x[0], 1)) ** 2


class MathCosine(Coupling):
    def hamiltonian(self, x):
        return -self.alpha * math.cos(x[0] - GAP)


def ring_of(link):
    return lambda n: ph.interconnect(nx.cycle_graph(n, nx.DiGraph), Car(), link())


def shuffled_ring(n):
    graph = nx.DiGraph()
    graph.add_nodes_from(range(n))
    nx.add_cycle(graph, np.random.default_rng(0).permutation(n).tolist())
    return ph.interconnect(graph, Car(), Coupling())


ROWS = {  # the model, the method, and the target
    "ring": (own_ring.ring, "imex", None),
    "cos": (ring_of(Cosine), "imex", 1.6),
    "exp": (ring_of(Toda), "imex", 1.6),
    "power": (ring_of(Power), "imex", None),
    "log-cosh": (ring_of(Saturating), "imex", None),
    "if": (ring_of(Branching), "imex", 1.3),
    "min-max": (ring_of(Bumper), "imex", 1.3),
    "math.cos": (ring_of(MathCosine), "imex", 1.6),
    "random-order": (shuffled_ring, "imex", 1.3),
    "random-graph": (own_ring.random_regular, "imex", 2.3),
    "splitting": (own_ring.ring, "splitting", 3.5),
    "splitting-random-graph": (own_ring.random_regular, "splitting", 20),
    "discrete_gradient": (own_ring.ring, "discrete_gradient", 80),
}


class Row:
    """Two runs of one model, which differ by about `--seconds` of stepping."""

    def __init__(self, model, method, options):
        self.model, self.method, self.options = model, method, options
        self.short, self.long = 8, 32
        self.seconds(self.short)
        base = self.seconds(self.short)
        while (more := self.seconds(self.long) - base) < options.seconds / 3:
            self.long *= 4
        self.long = max(32, round(self.long * options.seconds / more / 4) * 4)
        self.short = self.long // 4
        self.best = {self.short: math.inf, self.long: math.inf}

    def seconds(self, steps):
        clock = time.process_time if self.options.cpu else time.perf_counter
        settings = {"method": self.method, "seed": 0, "workers": self.options.workers}
        began = clock()
        ph.simulate(self.model, t_end=steps * DT, dt=DT, save_every=steps, **settings)
        return clock() - began

    def measure(self):
        for steps in self.best:
            self.best[steps] = min(self.best[steps], self.seconds(steps))

    @property
    def step(self):
        return (self.best[self.long] - self.best[self.short]) / (self.long - self.short)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"of {', '.join(ROWS)}")
    parser.add_argument("--nodes", type=int, default=100_000)
    parser.add_argument("--workers", type=int, help="all cores, unless given")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=float, default=0.6, help="of stepping in a long run")
    parser.add_argument("--cpu", action="store_true", help="count processor time, of all threads")
    options = parser.parse_args()
    if unknown := set(options.rows) - set(ROWS):
        parser.error(f"there is no row {', '.join(sorted(unknown))}; choose from {', '.join(ROWS)}")
    warnings.simplefilter("error", ph.SlowModelWarning)
    sys.modules["porthamiltonian.simulation.simulate"].look_over = lambda *arguments: None

    rows, models = {}, {}
    for name in dict.fromkeys(["ring", *(options.rows or ROWS)]):
        build, method, _ = ROWS[name]
        try:
            if build not in models:
                models[build] = build(options.nodes)
            rows[name] = Row(models[build], method, options)
        except (ph.SlowModelWarning, ValueError) as refusal:
            print(f"{name:24} not timed: {str(refusal)[:100]}", flush=True)
    for _ in range(options.rounds):
        for row in rows.values():
            row.measure()
    for name, row in rows.items():
        ns, target = row.step / options.nodes * 1e9, ROWS[name][2]
        aim = f"   target {target}" if target else ""
        print(f"{name:24} {ns:8.2f} ns a node and step {row.step / rows['ring'].step:7.2f} ×{aim}")


if __name__ == "__main__":
    main()
