"""Start-up, compile time, and how time and memory grow. Each figure is from a new process.

python benchmarks/scale.py
"""

import contextlib
import os
import resource
import signal
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path


def seconds(function):
    began = time.perf_counter()
    function()
    return time.perf_counter() - began


def peak():
    return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.3f} GB at peak"


def first_result():
    import own_ring

    own_ring.ph.simulate(own_ring.ring(20), t_end=1, dt=0.001)


def readme():
    """Its first example, up to the networks."""
    page = (Path(__file__).parents[1] / "README.md").read_text("utf-8")
    with contextlib.redirect_stdout(None):
        exec(page.split("```python")[1].split("# 3.")[0], {"__name__": "__main__"})


def repeated_call():
    import own_ring

    model = own_ring.ring(20)
    times = sorted(
        seconds(lambda: own_ring.ph.simulate(model, t_end=0.1, dt=0.001)) for _ in range(101)
    )
    print(f"{1e3 * times[50]:.2f} ms, the median of 101")


def compiling(n):
    """The time inside LLVM for the model's own code, at first and after a change of parameters."""
    import own_ring

    from porthamiltonian.kernels import machine

    # Another model loads the routines that all of them share.
    own_ring.ph.simulate(own_ring.ph.LinearPHS(J=[[0]], G=[[1]]), t_end=0.01, dt=0.001)
    spent, compile_ = [], machine._compile

    def timed(*arguments):
        began, code = time.perf_counter(), compile_(*arguments)
        spent.append(time.perf_counter() - began)
        return code

    machine._compile, machine.cache.read = timed, lambda key: None
    graph = own_ring.nx.cycle_graph(int(n), own_ring.nx.DiGraph)
    for mass, beta in [(1.0, 1.0), (2.5, 0.3)]:
        model = own_ring.ph.interconnect(graph, own_ring.Car(mass), own_ring.Coupling(beta=beta))
        own_ring.ph.simulate(model, t_end=0.01, dt=0.001)
        print(f"mass {mass}, damping {beta}: {len(spent)} compiled in {sum(spent):.3f} s; ", end="")
        spent.clear()
    print()


def many_agents(n, steps, method="imex"):
    import numpy as np
    import own_ring

    began = time.perf_counter()
    masses = dict(enumerate(np.random.default_rng(0).uniform(1, 2, int(n)).tolist()))
    model = own_ring.ring(int(n), node_params={"mass": masses})
    built = time.perf_counter() - began
    ran = seconds(
        lambda: own_ring.ph.simulate(model, t_end=int(steps) / 1000, dt=0.001, method=method)
    )
    print(f"{built:.2f} s for the graph and the network, {ran:.2f} s to simulate, {peak()}")


def on_all_cores():
    """A step is the difference between a long and a short run."""
    import own_ring

    model = own_ring.ring(10**6)

    def run(steps, workers):
        settings = {"dt": 0.001, "seed": 0, "save_every": steps, "workers": workers}
        return seconds(lambda: own_ring.ph.simulate(model, t_end=steps / 1000, **settings))

    run(100, 2)
    one, two = (min(run(1100, k) for _ in "ab") - min(run(100, k) for _ in "ab") for k in (1, 2))
    print(f"{one:.2f} ms a step on one core and {two:.2f} on two: {one / two:.2f} times as fast")


def one_large_class():
    import numpy as np
    import scipy.sparse

    import porthamiltonian as ph

    class Chain(ph.StochasticPHS):
        states = {"q": 1000, "p": 1000}

        def hamiltonian(self, x):
            q, p = np.split(x, 2)
            return p @ p / 2 + np.sum(np.diff(q) ** 2 / 2 + np.diff(q) ** 4 / 4)

        def J(self, x):
            return scipy.sparse.kron([[0, 1], [-1, 0]], scipy.sparse.eye(1000))

        def R(self, x):
            return np.diag(np.repeat([0, 0.1], 1000))

        def G(self, x):
            return np.eye(2000, 1000, -1000)

    model = Chain()
    first = seconds(lambda: ph.simulate(model, t_end=0.01, dt=0.001))
    later = seconds(lambda: ph.simulate(model, t_end=100, dt=0.001, workers=1))
    print(
        f"{first:.2f} s to a first result, then {later * 1e9 / 1e5 / 1000:.1f} ns a mass and step"
    )


def ctrl_c():
    import own_ring

    model, sent = own_ring.ring(100_000), []
    own_ring.ph.simulate(model, t_end=0.01, dt=0.001)
    threading.Timer(
        2, lambda: (sent.append(time.perf_counter()), os.kill(os.getpid(), signal.SIGINT))
    ).start()
    try:
        own_ring.ph.simulate(model, t_end=1e6, dt=0.001)
    except KeyboardInterrupt:
        print(f"stopped after {time.perf_counter() - sent[0]:.3f} s")


def main():
    with tempfile.TemporaryDirectory() as cache:

        def show(title, *arguments, cache=cache):
            began = time.perf_counter()
            environment = os.environ | {"PORTHAMILTONIAN_CACHE": cache}
            command = [sys.executable, *map(str, arguments)]
            out = subprocess.run(
                command, env=environment, check=True, capture_output=True, text=True
            )
            said = out.stdout.strip() if arguments[0] == __file__ else ""
            print(f"{title:44} process {time.perf_counter() - began:6.2f} s   {said}", flush=True)

        for folder in (f"{cache}/a", f"{cache}/b", cache):
            show("first result, empty cache", __file__, "first_result", cache=folder)
        show("the README's pendulum, empty cache", __file__, "readme", cache=f"{cache}/c")
        show("first result, warm cache", __file__, "first_result")
        show("phs-agents --help", "-m", "agents", "--help")
        show("repeated call, 20 agents, 100 steps", __file__, "repeated_call")
        for n in (20, 100_000):
            show(f"compiling for {n:,} agents", __file__, "compiling", n)
        show("(fills the cache)", __file__, "many_agents", 100, 1)
        show("(fills the cache)", __file__, "many_agents", 100, 1, "splitting")
        for n, steps in [(10**5, 1000), (10**5, 30_000), (10**6, 1000)]:
            show(f"{n:,} masses, {steps:,} steps", __file__, "many_agents", n, steps)
        show("1,000,000 masses on all cores", __file__, "on_all_cores")
        for n in (1000, 10_000, 100_000):
            title = f"{n:,} masses, 10,000 steps of splitting"
            show(title, __file__, "many_agents", n, 10_000, "splitting")
        show("one class with 2,000 states", __file__, "one_large_class")
        show("Ctrl-C, 100,000 agents", __file__, "ctrl_c")


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:]) if sys.argv[1:] else main()
