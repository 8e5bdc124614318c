"""`phs-agents crowd`: a counterflow in a corridor, in which lanes form."""

from argparse import Namespace

import numpy as np
from matplotlib.figure import Figure

import porthamiltonian as ph
from agents import observables, plots
from agents.cli.output import as_json, cell, prepare_folder, show, table
from agents.crowd import CrowdModel

_MARGIN = 0.5  # between a wall and the agents at the start, in metres
_DENSEST = 6  # agents to a square metre


def run(options: Namespace) -> None:
    """Simulate, plot and report."""
    model = _counterflow(options)
    prepare_folder(options.out)
    times = np.linspace(0, options.t_end, 201)
    steps = int(np.ceil(times[1] / options.dt))
    result = ph.simulate(
        model, t_end=options.t_end, dt=times[1] / steps, seed=options.seed, save_every=steps
    )
    order, check = observables.lane_order(result), result.energy.check()
    speed = (observables.velocities(result)[..., 0] * _directions(options.n)).mean(axis=1)
    ends = {"first": slice(1, 11), "last": slice(-10, None)}
    report = {
        "agents": options.n,
        "lane_order": {end: float(order[at].mean()) for end, at in ends.items()},
        "speed": {end: float(speed[at].mean()) for end, at in ends.items()},
        "energy": {"passed": bool(check)},
        "files": [str(options.out / "lanes.png")],
    }
    figure = Figure(figsize=(9, 8), layout="constrained")
    early, late, course = figure.subplots(3)
    plots.graph(result, early, t=times[2])
    plots.graph(result, late)
    course.plot(result.t[1:], order[1:], label="lane order")
    course.plot(result.t, speed / options.speed, label="speed / desired speed")
    course.set(xlabel="time", xlim=(0, options.t_end), ylim=(0, 1.05))
    course.legend()
    figure.savefig(report["files"][0])
    rows = [["mean over the run's", "first 5%", "last 5%"]]
    for name in ("lane_order", "speed"):
        rows.append([name.replace("_", " "), *map(cell, report[name].values())])
    title = f"{options.n} agents in a corridor of {options.length:g} m by {options.width:g} m"
    paragraphs = [title, table(rows), str(check), f"Wrote {report['files'][0]}"]
    show(as_json(report) if options.json else "\n\n".join(paragraphs))


def _directions(count: int) -> np.ndarray:
    return np.where(np.arange(count) % 2, -1.0, 1.0)


def _counterflow(options: Namespace) -> CrowdModel:
    """Return agents on random sites of a grid, in a corridor whose ends are joined."""
    n, length, width = options.n, options.length, options.width
    room = width - 2 * _MARGIN
    if length < 4 or room <= 0 or not 2 <= n <= _DENSEST * length * room:
        raise ph.ModelError(
            f"The corridor needs a --length of 4 or more and a --width over {2 * _MARGIN:g}, and "
            f"-n from 2 up to {_DENSEST} a square metre, less {_MARGIN:g} m along each wall."
        )
    across = int(np.ceil(np.sqrt(n * room / length)))
    along, random = -(-n // across), np.random.default_rng(options.seed)
    sites = random.permutation(np.indices((along, across)).reshape(2, -1).T)[:n]
    shares = (sites + random.uniform(0.3, 0.7, (n, 2))) / [along, across]
    return CrowdModel(
        shares * [length, room] + [0, _MARGIN],
        np.outer(_directions(n), [options.speed, 0]),
        box=[length, None],
        walls=[[(0, y), (length, y)] for y in (0, width)],
        sigma=options.sigma,
    )
