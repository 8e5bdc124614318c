"""The look that every run takes at its own accuracy."""

from __future__ import annotations

import math

import numpy as np

from ..results.contents import Doubt
from ..solvers import structure
from ..stepping.job import Job
from . import crowds, moments, paths
from .findings import STABILITY, Finding, Question
from .invariants import drift_of_invariants
from .survey import Survey
from .trials import Trials

#: The error at which a run warns. It lies midway, by ratio, between a harmless one and a gross one.
LIMIT = 0.03
#: In the units of `Trials.cost`: the least effort, and what any doubtful run may spend.
_LEAST, _ALWAYS = 2e6, 1e8
_SHARE = 0.02  # of the run's own work
_UNEXAMINED = 0.08  # the likely error that passes where the least examination would cost much more
_RUNGS = (8.0, 5.0, 4.0, 2.5, 2.0, 1.25, 1.0)


def is_watched(job: Job) -> bool:
    """A step that is exact, or that is judged as it is taken, needs no second look."""
    return bool(job.plan.states.size and job.scheme.order < np.inf and not job.course.steering)


@np.errstate(all="ignore")
def watch(trials: Trials, seen: Survey, is_open: bool = False) -> tuple[Doubt | None, bool]:
    """What is wrong, and whether a balance that `is_open` is so only by harmless scatter."""
    job, limit = trials.job, max(LIMIT, 2 * (trials.job.course.tolerance or 0))
    if job.scheme.damps and (growth := _growth(trials, seen)) * job.timeline.dt > 1:
        return Doubt(1.0, STABILITY, "", False, rounded_down(0.1 / growth), None), False
    work = job.timeline.steps * trials.paths.count * trials.cost
    if trials.is_noisy:
        is_plain = trials.order == job.scheme.order and job.plan.noise.is_additive
    else:  # a brief run is cheap to repeat, and that shows what the model amplifies
        is_plain = 3 * job.timeline.steps * trials.cost > _LEAST
    is_plain &= not (
        job.plan.has_events or seen.unseen
    )  # a step's own error says nothing of theirs
    likely, allowed = seen.likely, 1.3 * limit
    if trials.is_noisy and moments.LEAST_STEPS * trials.cost > max(2 * _SHARE * work, 2 * _LEAST):
        likely = seen.local if seen.is_bounded and not job.driven.depends_on_time else likely
        allowed = max(_UNEXAMINED, allowed)
    if is_plain and likely <= allowed and not (is_open and trials.is_noisy):
        return None, False
    question = Question(
        limit,
        2.5 if trials.is_noisy and not is_open else 1.5,
        max(_LEAST, _SHARE * work),
        max(_ALWAYS, (1 if trials.is_noisy else 4) * work),
    )
    found = examine(trials, seen, question)
    flaw = job.scheme.flaw(job.driven.snapshot)
    if found.error <= limit:
        # Where the two paths part, their scatter hides a small error. The survey would show it.
        unseen = np.inf if found.bound == np.inf else min(found.bound / 3, seen.local)
        is_right = max(unseen, found.imbalance) <= 1.5 * limit
        return None, is_open and is_right and not (flaw or found.persists)
    projected = found.measure == "the path" and min(found.bound, 1)  # to the run's end
    dt = step_for(trials, seen, max(found.error, projected), limit / 6)
    return Doubt(
        float(found.error), found.measure, found.state, found.is_of_energy, dt, flaw
    ), False


def _growth(trials: Trials, seen: Survey) -> float:
    """A rate that lasts. If the step suppresses it, half the step does too, and the two agree."""
    job, late = trials.job, (len(seen.x) // 2, -1)
    times = job.timeline.at(seen.steps)
    return min(structure.fastest(job.driven, seen.x[k], times[k], "growth") for k in late)


def examine(trials: Trials, seen: Survey, question: Question) -> Finding:
    found = (_of_averages if trials.is_noisy else paths.examine)(trials, seen, question)
    drift = drift_of_invariants(trials.job.driven, seen.x)
    if found.error > question.limit or drift.error <= found.error:
        return found
    bound = max(found.bound, drift.bound)
    return drift._replace(bound=bound, imbalance=found.imbalance, persists=found.persists)


def _of_averages(trials: Trials, seen: Survey, question: Question) -> Finding:
    """State by state. In a large network few paths can be afforded, so like parts are pooled."""
    plan = trials.job.plan
    is_large = plan.states.size > moments.MOST_STATES
    if is_large and plan.pairs:
        return crowds.examine(trials, seen, question)
    found = moments.examine(trials, seen, question)
    if is_large and found.error <= question.limit < min(found.bound, seen.local) / 3:
        pooled = crowds.examine(trials, seen, question._replace(most=question.effort))
        return pooled if pooled.error > question.limit else found
    return found


def step_for(trials: Trials, seen: Survey, error: float, wanted: float) -> float:
    """The step at which an error should fall to what is wanted. A gross error follows no order."""
    job, dt = trials.job, trials.job.timeline.dt
    order = trials.order if job.kernel.misses_crossings else max(trials.order, 1)
    found = dt * (wanted / error) ** (1 / order)
    if error > 0.3:
        t = job.timeline.at(seen.steps[seen.worst])
        rate = structure.fastest(job.driven, seen.x[seen.worst], t)
        least = 1e-3 * found * job.plan.coupling.has_laws  # a diode's rate can be of any size
        found = min(found, max(wanted ** (1 / job.scheme.order) / (rate + 1e-300), least))
    return rounded_down(found)


def rounded_down(dt: float) -> float:
    """To a step that divides most round times."""
    power = math.floor(math.log10(dt * (1 + 1e-9)))
    return next(step for rung in _RUNGS if (step := float(f"{rung}e{power}")) <= dt * (1 + 1e-9))
