"""From a request to a job that is checked and compiled, and to its paths."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..declarations.states import start_of, state_array
from ..errors import ModelError, SlowModelWarning, warn
from ..expressions.pairs import refusal
from ..plan.consistency import made_consistent
from ..plan.validation import require_start_within, validate
from ..signals.driven import Driven
from ..signals.given import Given
from ..signals.parameters import metadata_with, read, snapshot_with, start_with
from ..signals.timeline import Timeline, positive
from ..solvers.sdeint_backend import SdeintBackend
from ..stepping.job import Course, Job, Paths
from ..terms import TOTALS
from . import continuing, fingerprints
from .arguments import Request, count_paths, increments, seed_of
from .choosing import chosen, tolerance_of
from .fingerprints import Fingerprint
from .saving import BUDGET, listed, sample_times
from .unknowns import settled

_MOST_PARTS = 1000
_MOST_EVENTS = 10**7  # that a run lists
_MOST_DENSE_NOISE = 2 * 10**7  # entries of G


class Simulation(Job):
    """A job that knows its request, so that it can be recognised, or made again elsewhere."""

    def __init__(
        self, request: Request, given: Given | None, driven: Driven, course: Course
    ) -> None:
        super().__init__(driven, course)
        self.request, self.given = request, given
        self.metadata = metadata_with(request.system, given, course.timeline.start)

    @cached_property
    def _traced(self) -> tuple[str, np.ndarray]:
        return fingerprints.traced(self.driven)

    @property
    def digest(self) -> str:
        return self._traced[0]

    def responses(self, timeline: Timeline | None = None) -> list[float]:
        return fingerprints.responses(self.driven, self.request.x0, timeline or self.timeline)

    def fingerprint(self) -> Fingerprint:
        source = fingerprints.source(self.request, self.driven, self.timeline)
        marks = self.responses(), self.digest, fingerprints.tracer()
        return Fingerprint(*marks, self._traced[1], source)

    def __reduce__(self) -> tuple[Any, ...]:
        return _remade, (self.request, self.course, self.fingerprint())


def _remade(request: Request, course: Course, sent: Fingerprint) -> Simulation:
    timeline = course.timeline
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SlowModelWarning)  # the sender has been told
        given, driven, _ = _driven(request, (timeline.start, timeline.end))
        job = Simulation(request, given, driven, course)
    own, calls_python = job.fingerprint(), fingerprints.calls_python(job.driven)
    change = own.change_in_python(sent, calls_python)
    if change or not own.is_like(replace(sent, tracer=own.tracer), calls_python):
        where = f" ({change} differs)" if change else ""
        raise ModelError(
            f"A worker process sees another model than this one does{where}. Most likely a global "
            "or a class attribute was changed after import; pass such values to the model's "
            "constructor."
        )
    return job


def prepare(request: Request, stored: Mapping[str, Any] | None = None) -> tuple[Simulation, Paths]:
    """`stored` has a checkpoint's settings, which decide what the request leaves open."""
    stored = stored or {}
    request, past = continuing.going_on(request)
    end, tolerance = positive("t_end", request.t_end), tolerance_of(request)
    dt = past.settings.dt if past else end  # until one is chosen
    dt = dt if request.dt is None else positive("dt", request.dt)
    timeline = continuing.timeline_after(past, end, dt) if past else Timeline.dividing(end, dt)
    given, driven, x0 = _driven(request, (timeline.start, end))
    plan, snapshot, dW = driven.plan, driven.snapshot, request.dW
    if dW is not None and plan.pairs and plan.pairs.is_noisy:
        raise refusal("dW= for the noise of pairs", "Give a seed.")
    if dW is not None:
        dW = increments(dW, timeline, dt, plan.wiring.channels)
    count = count_paths(request.paths, x0, dW, snapshot.paths)
    dW = dW[None] if np.ndim(dW) == 2 else dW
    x0, parameters = np.ascontiguousarray(np.atleast_2d(x0)), tuple(snapshot.per_path.values())
    paths = Paths(0, count or 1, x0, dW, parameters, count is not None)

    seed = seed_of(stored.get("seed") if request.seed is None else request.seed, dW)
    if request.save_at is not None:
        timeline = timeline.cut_at(listed(request.save_at, timeline))
    course = Course(request.method, timeline, np.array([end]), seed, tolerance=tolerance)
    longest = None if request.dt is None else timeline.dt
    if past and past.settings.tolerance:
        longest = longest or past.settings.dt
    elif stored.get("tolerance") and stored["t_end"] < end and not stored["steering"]:
        longest = longest or stored["dt"]
    course = chosen(request, driven, course, paths, longest, stored.get("method"))

    held, parts = paths.count if request.stored else 64, len(plan.wiring.labels)
    classes = len(plan.parts) if parts else 0
    size = 8 * held * (plan.states.size + plan.integrals.size + len(TOTALS) * (1 + classes))
    is_same_step = stored.get("dt") == course.timeline.dt
    multiple = (stored.get("save_every") or 1) if is_same_step else 1
    times, every = sample_times(request, course.timeline, size, multiple)
    by_part = request.stored and parts <= _MOST_PARTS and 32 * parts * held * len(times) <= BUDGET
    by_part = stored.get("by_part", by_part) and not (past and past.classes and parts)
    course = replace(course, times=times, many=paths.count >= 4, by_part=by_part, save_every=every)
    at_once = paths.count if request.stored else min(paths.count // 64 + 8, 4096)
    course = replace(course, most_events=max(_MOST_EVENTS // at_once, 100))
    job = Simulation(replace(request, x0=x0[0], dW=None), given, driven, course)
    _warn_of_dense_noise(job)
    return job, replace(paths, past=continuing.left_by(past, job)) if past else paths


def _warn_of_dense_noise(job: Job) -> None:
    size = job.plan.states.size * job.plan.wiring.channels
    if isinstance(job.solver, SdeintBackend) and size > _MOST_DENSE_NOISE:
        message = (
            f"sdeint multiplies by the whole noise matrix at each step, which here takes "
            f"{8 * size / 1e9:,.1f} GB. Leave method= out for a solver that needs no such matrix."
        )
        warn(SlowModelWarning(message))


def _driven(request: Request, span: tuple[float, float]) -> tuple[Given | None, Driven, np.ndarray]:
    """The system with all that acts on it, and its one initial state or one for each path."""
    system, given = request.system, read(request.system, request.parameters)
    x0 = start_with(system, given, span[0]) if request.x0 is None and given else request.x0
    snapshot = snapshot_with(system, given, x0, span)
    plan = snapshot.plan
    x0 = start_of(system) if x0 is None else state_array(x0, plan.sizes, "x0")
    if x0.ndim > 2 or not len(np.atleast_2d(x0)):
        raise ModelError(f"x0 has shape {x0.shape}. Give one state, or (paths, states).")
    x0 = made_consistent(snapshot, x0, leave_round_off=span[0] > 0)
    first = np.atleast_2d(x0)[0]
    require_start_within(snapshot, x0 if x0.ndim == 2 else x0[None])
    validate(snapshot, first)
    for name in dict(plan.wiring.shape.integrals).keys() & plan.sizes.keys():
        raise ModelError(f"{name!r} names both a state and an integral. Rename the integral.")
    driven = Driven(snapshot, request.inputs, request.stop_when, first, span)
    return given, driven, settled(driven, x0, span[0])
