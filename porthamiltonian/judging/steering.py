"""Preparing a run without noise, whose steps are judged as they are taken.

Pilot runs find each state's range, whether the model is stiff, and how much it amplifies errors.
"""

from __future__ import annotations

import contextlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import ModelError
from ..signals.driven import Driven
from ..signals.resolving import resolving_cuts
from ..solvers import structure
from ..stepping.control import Steering
from ..stepping.job import Course, Job, Paths
from ..stepping.runner import Runner
from .scales import scales_of
from .survey import some_of
from .timing import between_firings
from .trouble import runaway
from .watch import rounded_down

_EXPLICIT, _IMPLICIT = "extrapolation", "implicit_extrapolation"
_ROUGH, _FINEST = 1e-3, 1e-13
_GLANCE, _EFFORT = 1e6, 4e8  # in the units of `Job.cost`
_BOOKKEEPING = 2.0  # judging an explicit step about doubles its cost


class Pilot(NamedTuple):
    """`x` has the samples that all its paths reached, with the integrals after the states."""

    x: np.ndarray
    last: np.ndarray  # the state that the last of its paths reached
    share: float  # of its whole task that it did
    steps: float  # that a path takes, or would
    work: float  # the same in cost
    has_failed: bool
    events: np.ndarray = np.zeros((0, 4))  # their log


def pilot(driven: Driven, course: Course, paths: Paths, effort: float) -> Pilot:
    job = Job(driven, course)
    runner = Runner(job, paths, samples := job.empty(paths), 0, paths.count)
    with np.errstate(all="ignore"):
        runner.spend(max(int(effort / job.cost), 200))
    runner.flush()
    begun, timeline = np.flatnonzero(samples.kept_leg >= 0), course.timeline
    if not len(begun):
        return Pilot(np.zeros((1, 1, sum(job.widths[:2]))), paths.x0[0], 0.0, 0.0, np.inf, True)
    shares = (job.times(samples)[begun] - timeline.start) / (timeline.end - timeline.start)
    done = np.where(samples.finished[begun], 1.0, shares).sum() + 1e-12
    steps = samples.kept[begun, job.kept_columns["steering"].start + 2].sum() / done
    rows = np.flatnonzero(samples.finished) if samples.finished.any() else begun
    count = len(course.saved) if samples.finished.any() else samples.filled[0]
    x = np.concatenate(samples.padded(count)[:2], axis=2)[rows]
    last = samples.kept[begun[-1], job.kept_columns["states"]]
    work = steps * job.cost
    # A state's first move is not judged. Under a steep law, an explicit one can go anywhere.
    has_run_away = driven.plan.coupling.has_laws and bool(np.any(runaway(samples) > 0))
    has_failed = runner.has_failed or has_run_away
    return Pilot(x, last, done / paths.count, steps, work, has_failed, samples.log())


def steered(
    driven: Driven, course: Course, paths: Paths, tolerance: float, is_open: bool, is_listed: bool
) -> tuple[Course, float]:
    """The course with its method and its steering, and the error that it is likely to make.

    If its dt `is_open`, that becomes short enough for the samples to show the motion, unless each
    of their times `is_listed`.
    """
    timeline, snapshot = course.timeline, driven.snapshot
    span = timeline.end - timeline.start
    if driven.plan.coupling.has_laws and driven.plan.constraints.has_unknowns:
        # The voltage of a diode that has just shut magnifies any error of the current through it.
        tolerance = max(tolerance / 100, min(tolerance, 1e-8))
    few = some_of(paths, 2)
    share = 1e-3 if driven.plan.wiring.labels else 1.0
    rough = Steering(_ROUGH, None, np.zeros(1), share**0.5, True)
    may_be_brief = driven.depends_on_time and (driven.has_events or driven.stop)  # a condition
    trial = replace(course, timeline=replace(timeline, cuts=driven.knots()))  # none for samples
    trial = _in_legs(driven, trial, 1000 if may_be_brief else 64, tolerance)
    every = -(-trial.timeline.steps // min(128, 2_000_000 // (driven.plan.states.size + 1) + 2))
    trial = replace(trial, steering=rough, times=trial.timeline.every(every), by_part=False)
    trial, first = _with_method(driven, trial, few, tolerance)
    scales = np.min([scales_of(snapshot, x[None]) for x in first.x], axis=0)
    steering = replace(rough, tolerance=tolerance, span=span, scales=scales, kind_share=share)
    steering, error = _tightened(driven, replace(trial, steering=steering), few, first)
    if is_open and is_listed:
        course = replace(course, timeline=trial.timeline.cut_at(timeline.cuts))
    elif is_open:
        fewest = 1000 if driven.depends_on_time else 200
        wanted = np.inf if first.has_failed and driven.has_events else first.steps / 2
        course = _in_legs(driven, course, np.clip(wanted, fewest, 8000), tolerance)
    else:
        cuts = resolving_cuts(driven, timeline, tolerance / 100)
        course = replace(course, timeline=timeline.cut_at(cuts))
    return replace(course, method=trial.method, steering=steering), error


def _in_legs(driven: Driven, course: Course, count: float, tolerance: float) -> Course:
    whole = course.timeline
    timeline = whole.in_steps(rounded_down((whole.end - whole.start) / count))
    cuts = resolving_cuts(driven, timeline, tolerance / 100)
    return replace(course, timeline=timeline.cut_at(cuts))


def _most_effort(driven: Driven) -> float:
    """Of one pilot. Laws that switch lower the order, which makes a wide margin dear."""
    return _EFFORT * (16 if driven.plan.coupling.has_laws else 1)


def _with_method(
    driven: Driven, course: Course, paths: Paths, tolerance: float
) -> tuple[Course, Pilot]:
    """The implicit rule is tried where damping, not accuracy, keeps the explicit steps short."""
    plan = driven.plan
    if course.method == "auto" and plan.pairs and not plan.constraints.is_curved:
        course = replace(course, method=_EXPLICIT)
    if course.method == "auto" and (plan.constraints.is_curved or plan.coupling.jumps):
        course = replace(course, method=_IMPLICIT)  # explicit steps cannot rest within a jump
    if course.method != "auto":
        return course, pilot(driven, course, paths, _most_effort(driven))
    # Under laws, a tighter tolerance shortens the implicit steps more than the explicit ones.
    handicap = max(_ROUGH / tolerance, 1) ** 0.4 if plan.coupling.has_laws else 1.0
    explicit, implicit = (replace(course, method=name) for name in (_EXPLICIT, _IMPLICIT))
    span, start = course.timeline.end - course.timeline.start, course.timeline.start
    # In Python, even the fewest steps that a pilot takes are more than a glance.
    for effort in (_EFFORT,) if plan.slow else (_GLANCE, 16 * _GLANCE, _EFFORT):
        found = pilot(driven, explicit, paths, effort)
        is_lost = found.has_failed and driven.plan.coupling.has_laws
        if found.share > 0.999 and not is_lost:
            break
        states = [found.last, *found.x[0, :: -(-found.x.shape[1] // 3), : len(found.last)]]
        rates = (structure.fastest(driven, x, start, "remainder") for x in states)
        if is_lost or any(damping * span > 0.1 * found.steps for damping in rates):
            with contextlib.suppress(ModelError):  # a graph that cannot be factorised
                rival = _BOOKKEEPING * found.work / handicap
                allowed = max(min(rival / 2, _most_effort(driven)), 16 * effort)
                other = pilot(driven, implicit, paths, allowed)
                is_done = other.share > 0.999 or allowed >= _EFFORT
                if is_done and not other.has_failed and (is_lost or other.work < rival):
                    return implicit, other
    return explicit, found


def _tightened(
    driven: Driven, course: Course, paths: Paths, first: Pilot
) -> tuple[Steering, float]:
    """Tighten the steps' tolerance until tightening it further hardly changes the path.

    Chaos defeats that, and so does a run that is too long to repeat. Both get a wide margin.
    """
    steering = course.steering
    assert steering is not None
    wanted = steering.tolerance
    cautious = replace(steering, tolerance=max(wanted / 100, _FINEST)), 0.0
    effort = float(np.clip(10 * first.work, _EFFORT, _most_effort(driven)))
    if first.share < 0.999 or first.has_failed or first.work > effort:
        return cautious
    loose, error = pilot(driven, course, paths, effort), 0.0
    if loose.share < 0.999:
        return cautious
    if wanted <= 0.01 and _change(driven, course, first, loose) < wanted / 2:
        return steering, 0.0
    for attempt in range(4):
        factor = float(np.clip(error / wanted, 10, 1000))
        steering = replace(steering, tolerance=max(steering.tolerance / factor, _FINEST))
        tight = pilot(driven, replace(course, steering=steering), paths, effort)
        if tight.share < 0.999:
            return min((steering, 0.0), cautious, key=lambda each: each[0].tolerance)
        change = _change(driven, course, loose, tight)
        if change > 0.3 and attempt == 2:
            return cautious
        loose, error = tight, change / (1 if change > 0.3 else 4)
        if error <= wanted / 4 or steering.tolerance == _FINEST:
            break
    return steering, error if error < 0.1 else 0.0


def _change(driven: Driven, course: Course, loose: Pilot, tight: Pilot) -> float:
    scales = np.array([scales_of(driven.snapshot, x[None]) for x in tight.x])[:, None]
    paths, count = np.minimum(tight.x.shape[:2], loose.x.shape[:2])  # one may lack its very end
    gaps, both = np.zeros((paths, len(course.saved), scales.shape[2])), np.s_[:paths, :count]
    gaps[both] = np.abs(tight.x[both] - loose.x[both]) / (scales[:paths] + 1e-300)
    for path in range(len(gaps) * driven.plan.has_events):
        logs = (each.events[each.events[:, 0] == path] for each in (tight, loose))
        gaps[path, between_firings(Job(driven, course), course.saved_times, *logs)] = 0
    return float(np.max(gaps, initial=0))
