"""From filled samples to a `Run`."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable

import numpy as np

from ..errors import outside
from ..expressions.evaluate import Evaluator
from ..plan.flow import Point
from ..plan.snapshot import Snapshot
from ..results.contents import Contents, Settings
from ..results.run import Run
from ..signals.inputs import Inputs
from .job import Job
from .samples import Samples


def collect(job: Job, samples: Samples, is_ensemble: bool, last_step: int | None = None) -> Run:
    """A stopped path keeps its last values. What a path has not reached is NaN.

    `last_step` is where a lone path's last sample was taken, if that was off the grid.
    """
    grid, stop = job.grid, samples.stop
    whole = is_ensemble and bool((stop >= 0).any())
    count = job.samples if whole else int(samples.filled.max())
    steps = np.minimum(np.arange(count) * job.recipe.save_every, grid.steps)
    if not is_ensemble and count and (stop[0] >= 0 or last_step is not None):
        steps[-1] = stop[0] if stop[0] >= 0 else last_step
    arrays = [array[:, :count] for array in (samples.states, samples.integrals, samples.ledger)]
    short = np.flatnonzero(samples.filled < count)
    if len(short):
        missing = (np.arange(count) >= samples.filled[:, None])[:, :, None]
        for array in arrays:
            last = array[np.arange(len(stop)), samples.filled - 1]
            np.copyto(array, np.where((stop >= 0)[:, None], last, np.nan)[:, None], where=missing)
    stop_time = np.where(stop >= 0, grid.times(stop), np.nan)
    t, gauges = grid.times(steps), samples.gauges
    times = np.fmin(t, stop_time[:, None]) if whole else t
    if not is_ensemble:
        arrays, gauges, stop_time = [array[0] for array in arrays], gauges[0], stop_time[0]
    wiring, columns = job.plan.wiring, job.columns
    settings = Settings(
        job.scheme.name, grid.dt, grid.steps, job.recipe.seed, job.recipe.save_every
    )
    contents = Contents(
        model=type(job.recipe.system).__name__,
        settings=settings,
        t=t,
        x=arrays[0],
        integrals=arrays[1],
        ledger=arrays[2],
        gauges=gauges,
        stop_time=stop_time,
        state_layout=wiring.states,
        integral_layout=wiring.integrals,
        labels=wiring.labels,
        components=columns.components,
        classes=columns.names,
        metadata=job.metadata,
    )
    return Run(contents, _outputs(job, arrays[0], times))


def _outputs(job: Job, x: np.ndarray, times: np.ndarray) -> Callable[[], dict[str, np.ndarray]]:
    """What calls the user's Python is computed now, since that code may change. The rest waits."""
    later = functools.partial(_port_outputs, job.snapshot, job.inputs, x, times)
    if not (job.plan.slow or job.inputs.calls_python or job.inputs.tabulates_in_python):
        return later
    try:
        return later().copy
    except Exception as error:  # the run itself is sound
        return functools.partial(_raise, error)


def _raise(error: Exception) -> dict[str, np.ndarray]:
    raise error


def _port_outputs(
    snapshot: Snapshot, inputs: Inputs, x: np.ndarray, times: np.ndarray
) -> dict[str, np.ndarray]:
    plan, wiring = snapshot.plan, snapshot.plan.wiring
    if not plan.ports.size:
        return {}
    evaluate = Evaluator(Point(plan).flow(inputs.external(plan.x)).y)
    distinct, which = np.unique(np.broadcast_to(times, x.shape[:-1]), return_inverse=True)
    table, which = inputs.table(distinct), which.ravel()
    states, rows = x.reshape(len(which), x.shape[-1]), max(2**20 // plan.ports.size, 1)
    y = np.empty((len(states), plan.ports.size))
    for k in range(0, len(states), rows):
        chunk = slice(k, k + rows)
        values = snapshot.evaluate(evaluate, states[chunk], {inputs.stream: table[which[chunk]]})
        y[chunk] = plan.ports.join(values, states[chunk].shape[:1])
    y = y.reshape(*x.shape[:-1], plan.ports.size)
    at_nodes = y[..., wiring.node_port_positions]
    found = {section.name: section.of_all(at_nodes, network=True) for section in wiring.node_ports}
    return found | {
        name: y[..., at if len(at) != 1 else at[0]] for name, at in wiring.exposed.items()
    }


def warn_of_runaway(run: Run) -> None:
    if run.energy._has_run_away():
        warnings.warn(
            "Much of this run's energy comes from the solver's error, so it cannot be trusted. Use "
            f"a smaller dt than {run.dt:g} or another method; run.energy.check() has the figures.",
            RuntimeWarning,
            stacklevel=outside(),
        )
