"""A run's events, from the time loop's log, and what must be said about them."""

from __future__ import annotations

import numpy as np

from ..errors import warn
from ..events.triggers import IDLE
from ..results.events import NO_FIRINGS, Firings
from ..stepping.job import Job
from ..stepping.runner import Runner
from ..stepping.samples import Samples


def firings_of(job: Job, samples: Samples) -> Firings:
    if not job.plan.has_events:
        return NO_FIRINGS
    log, own = samples.log(), job.kernel.codes
    log = log[np.argsort(log[:, 3], kind="stable")]
    paths, codes, most = log[:, 0].astype(int), log[:, 2].astype(int), job.course.most_events
    is_cut = bool((samples.kept[:, job.kept_columns["lookout"].start + 1] > most).any())
    columns = log[:, 3].copy(), paths, own.kinds[codes], own.owners[codes]
    return Firings(*columns, own.names, most if is_cut else None)


def _described(job: Job, code: int) -> str:
    codes = job.kernel.codes
    trigger = codes.triggers[codes.kinds[code]]
    return (
        f"event {trigger.event.name!r} of {job.plan.describe(trigger.group, codes.members[code])}"
    )


def warn_of_idle(job: Job, samples: Samples) -> None:
    """Of an event whose condition was true at the start and has stayed so."""
    if not job.plan.has_events:
        return
    cells, wanted = job.kept["events"], job.kernel.codes.cells(lambda trigger: trigger.status)
    order = np.argsort(cells)
    columns = job.kept_columns["events"].start + order[np.searchsorted(cells, wanted, sorter=order)]
    for code in np.flatnonzero((samples.kept[:, columns] == IDLE).any(axis=0))[:1]:
        message = (
            f"The {_described(job, code)} never fired, though its condition held from the start "
            "to the end. An event fires when its condition turns true: start where it is false, "
            "or apply the reset to x0."
        )
        warn(RuntimeWarning(message))


def endless_burst(runner: Runner) -> str:
    job = runner.job
    bursts = runner.memory[job.kernel.codes.cells(lambda trigger: trigger.bursts), 0]
    return (
        f"the {_described(job, int(bursts.argmax()))} fires in an endless burst, as when a ball "
        "comes to rest or a switch chatters. Give the part a state for being at rest, which an "
        "event sets once the motion is slow, or give a switch two thresholds. If the events are "
        f"only very fast, or the solver's error may be to blame, use a dt "
        f"below {job.timeline.dt:g}."
    )
