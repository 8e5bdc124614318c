"""Circuits and mechanisms: cost against size, and time at equal error beside two peers.

    python benchmarks/drawn.py [scaling] [pydykit] [ngspice]

The second needs the package pydykit, and so Python 3.12. The third needs ngspice on the PATH.
"""

import contextlib
import io
import itertools
import re
import subprocess
import sys
import tempfile
import time
import warnings
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from unittest import mock

import networkx as nx
import numpy as np
from scipy.constants import Boltzmann, elementary_charge
from scipy.interpolate import CubicSpline

import porthamiltonian as ph
from porthamiltonian.components import Capacitor, Diode, Ground, Inductor, Resistor, VoltageSource


def timed(work, repeats=3):
    """The least time, and the result."""
    times = []
    for _ in range(repeats):
        began, result = time.perf_counter(), work()
        times.append(time.perf_counter() - began)
    return min(times), result


def unwatched(work, repeats=3):
    """The same without the run's look at its own accuracy, which repeats some or all of it."""
    module = sys.modules["porthamiltonian.simulation.simulate"]
    with mock.patch.object(module, "look_over", lambda *arguments: None):
        return timed(work, repeats)


def time_at(error, points):
    """From pairs of a time and an error: between the two around it, on logarithmic scales."""
    points = sorted(points, key=lambda point: -point[1])
    found = [seconds for seconds, own in points if own <= error]
    for (t0, e0), (t1, e1) in itertools.pairwise(points):
        if e0 > error >= e1:
            found.append(t0 * (t1 / t0) ** (np.log(error / e0) / np.log(e1 / e0)))
    return min(found, default=np.nan)


@dataclass
class Body(ph.StochasticPHS):
    mass: float = 1.0
    states = {"p": 3}

    def hamiltonian(self, x):
        return x @ x / (2 * self.mass)

    def ports(self, x):
        return {"force": ph.Port(np.eye(3), takes="force")}


@dataclass
class Strut(ph.StochasticPHS):
    stiffness: float = 0.0
    states = {"d": 3}

    def hamiltonian(self, x):
        return self.stiffness * (x @ x - 1) ** 2 / 2

    def ports(self, x):
        return {"velocity": ph.Port(np.eye(3), takes="velocity")}


class Rod(Strut):
    def constraints(self, x):
        return {"tension": ph.Constraint((x @ x - 1) / 2)}


class Dashpot(Strut):
    def ports(self, x):
        return {"velocity": ph.Port(np.eye(3), (1 + x @ x / 2) * np.eye(3), takes="velocity")}


def ladder(sections, *series):
    """Parts in series, with bare junctions between them, and then a capacitor to the ground."""
    graph, width, capacitor = nx.DiGraph(), len(series), Capacitor(1.0)
    graph.add_node(0, system=VoltageSource(1.0))
    for k in range(sections * width):
        graph.add_edge(k + 1, k, system=series[k % width])
    graph.add_nodes_from(range(width, sections * width + 1, width), system=capacitor)
    return ph.interconnect(graph), None


def coupled_ladder(sections):
    """Its capacitors form one chain of loops, which no assembly can eliminate."""
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(range(sections + 1), system=Capacitor(1.0))
    for part in (Capacitor(0.5), Inductor(1.0)):
        graph.add_edges_from(itertools.pairwise(range(sections + 1)), system=part)
    net = ph.interconnect(graph)
    return net, net.state(flux=np.cos(np.arange(sections)))


def chain(rods):
    net = ph.interconnect(nx.path_graph(rods + 1), node=Body(), edge=Rod())
    rng = np.random.default_rng(0)
    d = rng.normal(size=(rods, 3))
    d /= np.linalg.norm(d, axis=1, keepdims=True)
    return net, ph.consistent(net, net.state(d=d, p=rng.normal(size=(rods + 1, 3))))


def scaling():
    models = {
        "RLC ladder": (lambda n: ladder(n, Resistor(0.2), Inductor(1.0)), 10**5, 5000),
        "ladder of capacitor loops": (coupled_ladder, 10**5, 300),
        "diode ladder": (lambda n: ladder(n, Resistor(0.2), Diode()), 10**5, 30),
        "chain of rods": (chain, 10**4, 30),
    }
    for name, (make, largest, steps) in models.items():
        for size in (largest // 100, largest // 10, largest):
            began, (net, x0) = time.perf_counter(), make(size)

            def run(count, net=net, x0=x0):
                return ph.simulate(net, x0, t_end=count / 100, dt=0.01, save_every=count, workers=1)

            method, first = run(1).method, time.perf_counter() - began
            work, repeats = partial(run, steps), 1 if size == largest else 3
            whole, bare = (1e9 * f(work, repeats)[0] / steps / size for f in (timed, unwatched))
            print(
                f"{name:26} {size:7,} {method:18} first result {first:5.1f} s, "
                f"{whole:6.0f} ns, unwatched {bare:6.0f} ns"
            )


def pydykit():
    import pydykit.configuration
    import pydykit.examples
    import pydykit.managers

    def theirs(dt):
        name = "four_particle_system_discrete_gradient_dissipative"
        content = pydykit.examples.ExampleManager().get_example(name=name)
        content["time_stepper"]["step_size"] = dt
        manager = pydykit.managers.Manager()
        manager.configure(pydykit.configuration.Configuration(**content))
        with contextlib.redirect_stdout(io.StringIO()):
            return manager.manage().results[-1, 9:12]

    graph = nx.DiGraph()
    graph.add_nodes_from((k, {"system": Body(m)}) for k, m in enumerate([1, 3, 2.3, 1.7]))
    graph.add_node(4, system=Ground())
    links = {(0, 1): Rod(), (2, 3): Rod(), (0, 2): Strut(50), (1, 3): Strut(500)}
    links |= {(1, 2): Dashpot(), (4, 3): Strut()}  # the last one measures a position
    graph.add_edges_from((*link, {"system": part}) for link, part in links.items())
    net, q = ph.interconnect(graph), np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0], [0] * 3])
    x0 = net.state(d={(a, b): q[b] - q[a] for a, b in links}, p={3: [0, 0, 2]})

    def ours(dt):
        return ph.simulate(net, x0, t_end=1, dt=dt).edge(4, 3)["d"][-1]

    def measured(run, dt, repeats):
        seconds, found = timed(lambda: run(dt), repeats)
        return seconds, np.abs(found - [0.6694279031, 0.6418825668, 0.8982255152]).max()

    print(f"first call {measured(ours, 0.01, 1)[0]:.2f} s")
    points = [measured(ours, dt, 5) for dt in 0.05 / 2.0 ** np.arange(6)]
    for dt in (0.05, 0.02):
        seconds, error = measured(theirs, dt, 1)
        own = time_at(error, points)
        print(
            f"error {error:.1e}: pydykit {seconds:.3g} s, ours {own:.3g} s, {seconds / own:.0f} ×"
        )
    print("without a dt: {:.3g} s for an error of {:.1e}".format(*measured(ours, None, 3)))


def diode_line(sections):
    """Rows of a netlist. The node 1 is driven, and a diode's anode comes first."""
    for k in range(1, sections + 1):
        yield from [("D", k, k + 1, None), ("R", k, k + 1, 1e3), ("C", k + 1, 0, 1e-9)]


def multiplier(stages):
    """Cockcroft and Walton's."""
    nodes = [1, 0, *range(2, 2 * stages + 2)]
    for a, b, c in zip(nodes, nodes[1:], nodes[2:], strict=False):
        yield from [("C", a, c, 1e-6), ("D", b, c, None)]
    yield "R", nodes[-1], 0, 1e6


_TIMES = np.linspace(0, 0.01, 81)  # ten periods


def _spice(rows, node, step, reltol):
    """The time of its transient analysis alone, and a node's voltage."""
    lines = [f"{kind}{k} {a} {b} {value or 'diode'}" for k, (kind, a, b, value) in enumerate(rows)]
    lines += ["V1 1 0 SIN(0 5 1000)", ".model diode D(IS=1e-14)", f".options reltol={reltol}"]
    lines += [".control", f"save v({node})", f"tran {step} {_TIMES[-1]}", "rusage trantime"]
    lines += ["set numdgt=12", f"wrdata out v({node})", "quit", ".endc", ".end"]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "circuit").write_text("\n".join(["title", *lines]))
        said = subprocess.check_output(
            ["ngspice", "-b", "circuit"], cwd=folder, text=True, stderr=subprocess.STDOUT
        )
        t, v = np.loadtxt(Path(folder, "out")).T

    return float(re.search(r"Transient analysis time = (\S+)", said)[1]), CubicSpline(t, v)(_TIMES)


def _ours(rows, node):
    diode = Diode(1e-14, Boltzmann * 300.15 / elementary_charge)
    make, graph = {"R": Resistor, "C": Capacitor, "D": lambda _: diode}, nx.MultiDiGraph()
    graph.add_nodes_from([(0, {"system": Ground()}), (1, {"system": VoltageSource(0)})])
    graph.add_edges_from((b, a, {"system": make[kind](value)}) for kind, a, b, value in rows)
    net, sine = ph.interconnect(graph), {"voltage": lambda t: 5 * np.sin(2e3 * np.pi * t)}

    def run(**options):
        found = ph.simulate(net, t_end=_TIMES[-1], save_at=_TIMES, parameters=sine, **options)
        return found.node(node)["voltage"]

    return run


def ngspice():
    circuits = {
        "diode ladder of 100": (list(diode_line(100)), 10),
        "diode ladder of 1,000": (list(diode_line(1000)), 10),
        "multiplier of 10 stages": (list(multiplier(10)), 21),
    }
    for name, (rows, node) in circuits.items():
        print(name)
        _compare(rows, node)


def _compare(rows, node):
    run, steps = _ours(rows, node), _TIMES[1] / 2.0 ** np.arange(3, 7)
    finest = partial(run, dt=steps[-1] / 4, method="discrete_gradient")
    truth = unwatched(finest, 1)[1]  # ngspice's least error checks it
    repeats = 2 if len(rows) < 1000 else 1

    def until_fine(attempts):
        """Pairs of a time and an error, up to the first that meets the aim."""
        for seconds, v in attempts:
            yield seconds, (error := np.abs(v - truth).max() / np.ptp(truth))
            if error < 1e-4:
                return

    def spice(reltol):
        return until_fine(_spice(rows, node, dt, reltol) for dt in steps)

    def ours(clock, name, values, **options):
        unwatched(partial(run, **options, **{name: values[0]}), 1)  # it compiles
        return until_fine(clock(partial(run, **options, **{name: v}), repeats) for v in values)

    results = {"ngspice": [spice(1e-3), spice(1e-5)]}
    for method in ("discrete_gradient", "lobatto"):
        results[method] = [ours(timed, "dt", steps, method=method)]
        results[f"{method}, unwatched"] = [ours(unwatched, "dt", steps, method=method)]
    results["no dt"] = [ours(timed, "tolerance", [1e-2, 1e-3])]
    for who, series in results.items():
        points = list(itertools.chain(*series))
        least = min(error for _, error in points)
        print(f"  {who:29} 1e-4 in {time_at(1e-4, points):.3g} s; its least error is {least:.1e}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ph.AccuracyWarning)  # long steps are tried on purpose
    for part in sys.argv[1:] or ["scaling", "pydykit", "ngspice"]:
        globals()[part]()
