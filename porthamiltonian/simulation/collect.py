"""From filled samples to a `Run`."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ..results.contents import Contents, Ending, Later, Settings
from ..results.run import Run
from ..stepping.job import Job, Paths
from ..stepping.samples import Samples
from . import continuing, ports
from .events import firings_of
from .preparing import Simulation
from .unknowns import Visited, unknowns_of


def collect(job: Simulation, paths: Paths, samples: Samples, is_flushed: bool = False) -> Run:
    """A stopped path keeps its last values. What a path has not reached is NaN.

    If a lone path `is_flushed`, or has stopped, its last sample was taken wherever it then was.
    """
    course, timeline, stopped = job.course, job.timeline, samples.stop >= 0
    whole = paths.is_ensemble and bool(stopped.any())
    count = len(course.saved) if whole else int(samples.filled.max())
    t, legs = course.saved_times[:count].copy(), course.saved[:count].copy()
    hidden = int(course.times[0] > timeline.start)
    stop_time = np.where(stopped, job.times(samples), np.nan)
    if not paths.is_ensemble and count and (stopped[0] or is_flushed):
        t[-1], legs[-1] = job.times(samples)[0], max(samples.kept_leg[0], samples.stop[0])
        hidden = min(hidden, count - 1)
    else:
        count = min(count, hidden + len(course.times))
    x, integrals, ledger = samples.padded(count)
    components, shown = job.columns.components, slice(hidden, count)
    if paths.past and count:
        earlier = paths.past["stop_time"]
        stop_time = np.where(stopped & (samples.stop == 0), np.fmin(earlier, stop_time), stop_time)
        ledger, components = continuing.joined(ledger, components, paths.past["terms"])
    arrays = [x[:, shown], integrals[:, shown], ledger[:, shown], samples.gauges, stop_time]
    times = np.fmin(t[shown], stop_time[:, None]) if whole else t[shown]
    x, integrals, ledger, gauges, stop_time = (a if paths.is_ensemble else a[0] for a in arrays)
    wiring, steps = job.plan.wiring, timeline.first + timeline.steps
    contents = Contents(
        model=type(job.request.system).__name__,
        settings=Settings(
            job.scheme.name,
            timeline.dt,
            steps,
            course.seed or 0,
            course.save_every or None,
            course.tolerance,
        ),
        t=t[shown],
        x=x,
        integrals=integrals,
        ledger=ledger,
        gauges=gauges,
        stop_time=stop_time,
        state_layout=wiring.states,
        integral_layout=wiring.integrals,
        labels=wiring.labels,
        components=components,
        classes=job.columns.names,
        metadata=job.metadata,
        ending=_ending(job, samples, int(legs[count - 1]), t[count - 1]) if count else _UNBEGUN,
        firings=firings_of(job, samples),
    )
    named, visited = unknowns_of(job.plan), Visited(job.driven, paths.parameters, x, times)
    if named.layout:
        contents.unknown_layout = named.layout
        contents.solved = _deferred(job, functools.partial(named.values, visited))
    for side, compute in (("outputs", ports.outputs), ("inputs", ports.inputs)):
        contents.ports[side] = _deferred(job, functools.partial(compute, visited))
    return Run(contents)


_UNBEGUN = Ending(0, 0.0, 0, {})
_NOT_LEFT = ("states", "integrals", "steering", "lookout", "stop")


def _ending(job: Job, samples: Samples, leg: int, t: float) -> Ending:
    """At the last sample, which was taken at a leg and a time."""
    timeline, cells = job.timeline, {}
    step = int(timeline.steps_of(np.array(leg)))
    step += bool(t > timeline.at(step) * (1 + 1e-13))  # some of its noise has been used
    ends = np.where(samples.stop >= 0, np.minimum(samples.stop, leg), leg)
    if (samples.kept_leg == ends).all():
        kept = job.kept_columns.items()
        cells = {k: samples.kept[:, at] for k, at in kept if k not in _NOT_LEFT}
    cells = {name: array for name, array in cells.items() if array.size}
    return Ending(step, timeline.origin, timeline.origin_step, cells)


def _deferred(job: Job, compute: Callable[[], Any]) -> Later:
    """What calls the user's Python is computed now, since that code may change. The rest waits."""
    driven = job.driven
    if not (job.plan.slow or driven.feeds_back_in_python or driven.tabulates_in_python):
        return Later(compute)
    try:
        return Later(compute().copy)
    except Exception as error:  # the run itself is sound
        return Later(functools.partial(_raise, error))


def _raise(error: Exception) -> None:
    raise error


def dispute_over(job: Simulation, run: Run) -> str | None:
    """A message, if the compiled code differs from the user's at a state that the run visited."""
    request, x = job.request, run.x if run.x.ndim == 3 else run.x[None]
    model = job.given.model(0, job.timeline.start) if job.given else request.system
    return job.driven.disputed(model, run.t, x) if len(run.t) else None
