"""Whether a noisy run should take steps of many lengths, as between steep walls."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..signals.resolving import resolving_cuts
from ..stepping.control import Steering
from ..stepping.job import Course, Job
from .findings import Question
from .scales import scales_of
from .search import AIM, IMBALANCE, KICKS, MOST_EFFORT, SLACK, Search
from .steering import pilot
from .survey import Survey
from .trials import Trials
from .watch import examine

_OVERHEAD = 150  # of a step that is judged as it is taken, in the units of `Job.cost`


def varying(search: Search, course: Course, seen: Survey) -> Course | None:
    """Steps that vary, if they would save much more than judging them costs.

    A step cannot know what the noise meets between its ends, so that limits the longest.
    """
    n, uniform, limit = seen.x.shape[1], course.timeline, AIM * search.tolerance
    scales = np.full(n + search.driven.plan.integrals.size, np.inf)
    scales[:n] = scales_of(search.driven.snapshot, seen.x[None, len(seen.x) // 8 :])
    trials = Trials(Job(search.driven, course), search.paths)
    if trials.job.kernel.reflects or np.isnan(kick := search.kick(trials, seen)):
        return None
    dt = min(uniform.dt * search.tolerance / (KICKS * kick + 1e-300), search.span / 200)
    steering = Steering(search.tolerance / 8, None, scales, 0.0, False)
    dearer = 1 + _OVERHEAD / trials.cost
    shortest = uniform.dt * 3 * dearer  # that could pay; each step is taken whole and in halves
    while dt > shortest:
        timeline = search.with_step(course.method, dt).timeline
        timeline = timeline.cut_at(resolving_cuts(search.driven, timeline, search.tolerance / 10))
        every = -(-timeline.steps // 256)
        course = replace(course, timeline=timeline, times=timeline.every(every))
        course = replace(course, steering=steering)
        for effort, margin in ((MOST_EFFORT / 16, 2), (MOST_EFFORT, 1)):
            found = pilot(search.driven, course, search.paths, effort)
            if found.has_failed or found.steps * dearer > margin * uniform.steps:
                return None
        trials = Trials(Job(search.driven, course), search.paths)
        trials.cost *= found.steps / timeline.steps
        x = found.x[0, :, :n]
        visited = replace(seen, x=x, steps=timeline.first + every * np.arange(len(x)))
        visited = replace(visited, pool=np.concatenate([x, search.near_trouble]))
        memory = seen.memory * uniform.dt / dt
        visited = replace(visited, worst=0, local=0.0, memory=min(memory, timeline.steps))
        question = Question(limit, SLACK, MOST_EFFORT / 4, 8 * MOST_EFFORT)
        judged = examine(trials, visited, question)
        if judged.bound <= SLACK * limit and judged.imbalance <= IMBALANCE / 4:
            return course
        if dt * limit / (judged.error + 1e-300) < shortest:  # even if it fell in proportion to dt
            break
        dt, steering = dt / 4, replace(steering, tolerance=steering.tolerance / 4)
    return None
