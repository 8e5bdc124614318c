"""The released interface as plain data, and the changes to it that would break a program."""

import argparse
import contextlib
import functools
import inspect
from types import SimpleNamespace
from unittest import mock

import numpy as np

import agents
import agents.cli
import porthamiltonian as ph

REQUIRED = "<required>"
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")

MODEL = (
    "states hamiltonian J R G ports integrals initial_state metadata calculus moves_second "
    "state gradient hessian drift diffusion validate"
)
NETWORK = f"{MODEL} nodes links index connections"
TERMS = "H change supplied dissipated injected martingale residual"

#: The documented members of each object in `specimens`.
MEMBERS = {
    "model": MODEL,
    "network": NETWORK,
    "ring": NETWORK,
    "sampled": "__call__",
    "solver": "step calculus milstein",
    "sde": "drift noise diffusion gradient channels is_additive",
    "run": "t x __getitem__ __iter__ node edge labels nodes links outputs energy stop_time "
    "metadata paths seed dt method save_every plot save to_xarray",
    "energy": f"t {TERMS} check by_component plot",
    "check": "__bool__ passed residual scale relative tolerance path",
    "statistics": "t paths seed labels x __getitem__ energy stop_time",
    "statistics_energy": TERMS,
    "moments": "mean variance standard_error",
    "sweep": "__getitem__ __iter__ __len__ axes seed at to_numpy to_xarray",
    "monitor": "drift rates",
    "rates": "supplied dissipated injected drift",
    "linearization": "x drift A B C D G eigenvalues moments stationary_covariance transfer",
    "simulation_error": "partial",
    "potential": "energy",
    "estimate": "value standard_error reliable",
    "theory": "eigenvalues eigenvectors modes mean covariance stationary_mean K limit_law "
    "stationary_covariance collision_probability velocity_variance distance_variance "
    "velocity_autocorrelation distance_autocorrelation",
    "modes": "mu regime period decay_rate",
}


@functools.cache
def specimens():
    """One object of each kind that the public functions give."""
    seen = []

    class Bare(ph.StochasticPHS):
        states = ("x",)

    class Spy(ph.Solver):
        def step(self, sde, x, t, dt, dW):
            seen.append(sde)
            return x

    ring, settings = agents.RingModel(3, 3.0), {"t_end": 0.02, "dt": 0.01, "seed": 0}
    model = ph.LinearPHS([[0, 1], [-1, 0]], np.eye(2), g=[[0], [1]], G=np.eye(2))
    run, statistics = ph.simulate(ring, **settings), ph.statistics(ring, paths=2, **settings)
    ph.simulate(ph.LinearPHS([[0]]), method=Spy(), **settings)
    try:
        ph.simulate(ph.LinearPHS([[0]], [[1e200]]), [1e100], method="euler", **settings)
    except ph.SimulationError as error:
        simulation_error = error
    return SimpleNamespace(
        model=Bare(),
        network=ph.interconnect(agents.topologies.ring(3), agents.Agent(), agents.Link()),
        ring=ring,
        sampled=ph.Sampled([0, 1], [0, 1]),
        solver=ph.Solver(),
        sde=seen[0],
        run=run,
        energy=run.energy,
        check=run.energy.check(),
        statistics=statistics,
        statistics_energy=statistics.energy,
        moments=statistics.x,
        sweep=ph.sweep(lambda n: agents.RingModel(n, 3.0), {"n": [3]}, **settings),
        monitor=ph.EnergyMonitor(model),
        rates=ph.EnergyMonitor(model).rates([1, 0]),
        linearization=ph.linearize(model),
        simulation_error=simulation_error,
        potential=agents.Quadratic(),
        estimate=agents.Estimate(1.0, 0.1),
        theory=agents.Theory(ring),
        modes=agents.Theory(ring).modes,
    )


def find(path):
    """The object with a dotted name such as "ph.components.Mass" or "run.plot"."""
    first, *rest = path.split(".")
    root = {"ph": ph, "agents": agents}.get(first)
    return functools.reduce(getattr, rest, getattr(specimens(), first) if root is None else root)


def arguments(function):
    """[name, kind, default] for each argument."""
    return [
        [p.name, p.kind.name, REQUIRED if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def keeps_default(name, old, new):
    return old in (new, REQUIRED) or (name, old, new) == ("method", "'imex'", "'auto'")


def breaks(old, new):
    """What a call that fits the `old` arguments could run into with the `new` ones."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    faults = []
    for place, (name, kind, default) in enumerate(old):
        if kind in VARIADIC:
            if kind not in [new_kind for _, new_kind, _ in new]:
                faults.append(f"{name} is gone")
        elif name not in now:
            faults.append(f"{name} is gone")
        elif now[name][1] not in (kind, "POSITIONAL_OR_KEYWORD"):
            faults.append(f"{name} is passed in another way")
        elif kind in POSITIONAL and now[name][0] != place:
            faults.append(f"{name} has moved")
        elif not keeps_default(name, default, now[name][2]):
            faults.append(f"the default of {name} was {default}, and is {now[name][2]}")
    for name in now.keys() - {name for name, _, _ in old}:
        if now[name][1] not in VARIADIC and now[name][2] == REQUIRED:
            faults.append(f"{name} is new and required")
    return faults


def flags():
    """Each flag of `phs-agents`, under a name such as "simulate --dt"."""
    spy = mock.patch.object(
        argparse.ArgumentParser, "parse_known_args", autospec=True, side_effect=SystemExit
    )
    with spy as parse, contextlib.suppress(SystemExit):
        agents.cli.main([])
    actions = parse.call_args.args[0]._actions
    (commands,) = [a.choices for a in actions if isinstance(a, argparse._SubParsersAction)]
    return {
        f"{command} {flag}": {
            "default": REQUIRED if action.required else repr(str(action.default)),
            "choices": action.choices and list(action.choices),
            "values": action.nargs,
        }
        for command, parser in commands.items()
        for action in parser._actions
        for flag in action.option_strings
    }
