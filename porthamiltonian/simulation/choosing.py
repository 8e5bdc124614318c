"""The method and the steps of a run, from what its request gives and leaves open."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..errors import AccuracyWarning, ModelError, warn
from ..judging.steering import steered
from ..judging.step import with_step
from ..judging.watch import rounded_down
from ..signals.driven import Driven
from ..signals.resolving import resolving_cuts
from ..solvers import choice, structure
from ..solvers.methods import SCHEMES, resolve
from ..stepping.job import Course, Paths
from .arguments import Request

TOLERANCE = 0.01


def tolerance_of(request: Request) -> float | None:
    """None if the step is given, and nothing steers it."""
    given = request.tolerance
    is_extrapolated = isinstance(request.method, str) and request.method.endswith("extrapolation")
    if given is None and request.dt is not None and not is_extrapolated:
        return None
    if request.dW is not None:
        raise ModelError("dW belongs to steps of one length. Give it with a dt, and no tolerance.")
    if given is None:
        return TOLERANCE
    if not isinstance(given, float | np.floating) or not 1e-12 <= given <= 0.5:
        raise ModelError(
            f"tolerance is a share of each state's range, from 1e-12 to 0.5, not {given!r:.60}."
        )
    return float(given)


def chosen(
    request: Request,
    driven: Driven,
    course: Course,
    paths: Paths,
    longest: float | None,
    stored: str | None,
) -> Course:
    """`course` has the cuts for its samples, and the request's dt if that has one.

    `stored` is the method of a checkpoint.
    """
    timeline, method, x0 = course.timeline, request.method, paths.x0[0]
    is_open, is_even = isinstance(method, str) and method == "auto", not len(timeline.pieces.legs)
    tolerance = course.tolerance
    if tolerance is None:
        if is_open:
            method = choice.for_step(driven, x0, timeline.start, timeline.dt, is_even)
            method = stored if stored in SCHEMES else method
        if resolve(method, driven.plan)[0].takes_any_step:
            timeline = timeline.cut_at(driven.jumps())
        if driven.has_events and driven.parameters.width:  # a condition may read them at any time
            timeline = timeline.cut_at(resolving_cuts(driven, timeline, 1e-3))
        return replace(course, method=method, timeline=timeline)

    is_noisy = structure.has_noise(driven.snapshot)
    scheme = None if is_open else resolve(method, driven.plan)[0]
    if scheme and scheme.is_extrapolated and is_noisy:
        raise ModelError(f'The method "{method}" takes no noise. Leave method= out.')
    may_be_exact = is_open and is_noisy and not driven.stop and choice.is_cheaply_exact(driven)
    if may_be_exact or (scheme and not scheme.takes_any_step):
        even = timeline.in_steps(longest or _for_samples(driven, course, x0))
        if scheme or not len(even.pieces.legs):
            return replace(course, method="exact", timeline=even)
    course = replace(course, timeline=timeline.cut_at(driven.knots()))
    if scheme.is_extrapolated if scheme else not is_noisy:
        is_open, is_listed = request.dt is None, request.save_at is not None
        course, error = steered(driven, course, paths, tolerance, is_open, is_listed)
        if error > 2 * tolerance:
            message = (
                f"This model amplifies errors so much that the tolerance {tolerance:g} is out of "
                f"reach. Expect an error of {error:.1g} of a state's range."
            )
            warn(AccuracyWarning(message))
        return course
    if is_open and stored in SCHEMES and longest:
        course = replace(course, method=stored)
    return with_step(driven, course, paths, tolerance, longest)


def _for_samples(driven: Driven, course: Course, x0: np.ndarray) -> float:
    """An exact step may be of any length. This one shows the motion, and lands on even samples."""
    start, end = course.timeline.start, course.timeline.end
    rate = structure.fastest(driven, x0, start)
    # Rounding adds up to 60% to the steps, and by default at most 10,000 samples are kept.
    dt = rounded_down((end - start) / np.clip(2 * rate * (end - start), 50, 6000))
    if len(cuts := course.timeline.cuts):
        gaps = np.diff(np.unique([start, *cuts, end]))
        return (
            float(gaps.min() / np.ceil(gaps.min() / dt))
            if gaps.min() > 1e-5 * (end - start)
            else dt
        )
    return dt
