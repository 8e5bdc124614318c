"""Choosing a method and a step for a tolerance, where the steps are not extrapolated.

Pilot runs have a seed of their own, so the choice depends on neither the run's seed nor its paths.
"""

from __future__ import annotations

import contextlib
from dataclasses import replace

import numpy as np

from ..errors import ModelError
from ..signals.driven import Driven
from ..signals.resolving import resolving_cuts
from ..solvers import choice, structure
from ..solvers.methods import resolve
from ..stepping.control import Steering
from ..stepping.job import Course, Job, Paths
from ..stepping.runner import Runner
from . import moments
from .findings import Finding, Question
from .scales import scales_of
from .steering import pilot
from .survey import Survey, some_of, survey
from .trials import Trials
from .watch import examine, rounded_down

_FEWEST, _MOST = 50, 1e12  # steps
_SCOUTING, _EFFORT, _MOST_EFFORT = 4e6, 2e6, 6e7  # in the units of `Job.cost`
_IMBALANCE = 0.035  # at most, so that the run passes its own energy check
_OVERHEAD = 12  # of a step that is judged as it is taken


class _Search:
    def __init__(self, driven: Driven, course: Course, paths: Paths, tolerance: float) -> None:
        self.driven, self.course, self.tolerance = driven, replace(course, seed=0), tolerance
        self.span = course.timeline.end - course.timeline.start
        self.is_noisy = structure.has_noise(driven.snapshot)
        self.paths = some_of(paths, 4)
        grid = course.timeline.in_steps(self.span / 1000)
        self._rough = np.unique(resolving_cuts(driven, grid, tolerance))

    def rate(self, x: np.ndarray, part: str) -> float:
        return structure.fastest(self.driven, x, self.course.timeline.start, part) + 1e-300

    def with_step(self, method: object, dt: float) -> Course:
        """Where a signal is rough on a scale below the step, the steps are cut."""
        if dt < self.span / _MOST:
            raise ModelError(
                f"No step above {dt:.2g} meets the tolerance {self.tolerance:g} with this method. "
                "The model may be singular. Otherwise give a larger tolerance, a method or a dt."
            )
        timeline = self.course.timeline.in_steps(rounded_down(min(dt, self.span / _FEWEST)))
        gaps = np.diff(self._rough, prepend=-np.inf, append=np.inf)
        cuts = self._rough[np.minimum(gaps[:-1], gaps[1:]) < timeline.dt / 2]
        return replace(self.course, method=method, timeline=timeline.cut_at(cuts))

    def scout(self, course: Course) -> tuple[Trials, Survey] | None:
        """A run of a few paths, or its beginning if it is long. None if it fails."""
        job = Job(self.driven, replace(course, many=True, by_part=False))
        timeline, n = course.timeline, job.plan.states.size
        effort = _SCOUTING * (100 if self.driven.depends_on_time else 1)
        steps = max(int(effort / (job.cost * max(self.paths.count, job.kernel.lanes))), 1000)
        if steps < timeline.steps:
            timeline = timeline.until(timeline.at(timeline.first + steps))
        times = timeline.every(-(-timeline.steps // min(256, 2_000_000 // (n + 1) + 6)))
        job = Job(self.driven, replace(job.course, timeline=timeline, times=times), job.kernel)
        runner = Runner(job, self.paths, job.empty(self.paths), 0, self.paths.count)
        with np.errstate(all="ignore"):
            runner.run(lambda: False)
            if runner.has_failed:
                return None
            return (trials := Trials(job, self.paths)), survey(trials, runner.samples)

    def error(self, trials: Trials, seen: Survey) -> Finding:
        limit = 0.7 * self.tolerance
        if not self.is_noisy:  # its errors add up over the whole run
            limit *= (trials.job.timeline.end - trials.job.timeline.start) / self.span
        found = examine(trials, seen, Question(limit, 2.2, _EFFORT, _MOST_EFFORT))
        error, bound = (0.7 * value / limit for value in found[:2])
        if bound > 0.7 * 2.2:  # halving has not settled it
            error = max(error, min(bound / 2.2, seen.typical / self.tolerance))
        balance = found.imbalance / max(_IMBALANCE, self.tolerance)
        return Finding(max(error, balance), max(bound, balance))

    def first_guess(self) -> tuple[object, float]:
        """From the rates at the states that a stable run visits."""
        method, x0 = self.course.method, self.paths.x0[0]
        is_open = isinstance(method, str) and method == "auto"
        scouting = choice.for_step(self.driven, x0, 0.0, 0.0, False) if is_open else method
        dt = 0.3 / self.rate(x0, "drift")
        for _ in range(12):
            found = self.scout(course := self.with_step(scouting, dt))
            if found and found[1].local < 1:
                break
            dt = course.timeline.dt / 4
        x = found[1].x if found else x0[None]
        x = x[np.linspace(len(x) // 4, len(x) - 1, 3 if x.shape[1] > 1000 else 7).astype(int)]
        damping, frequency = (
            float(np.median([self.rate(state, part) for state in x]))
            for part in ("remainder", "conservative")
        )
        first = min(2 * self.tolerance / damping, 2 * self.tolerance**0.5 / frequency)
        is_harmless = self.is_noisy and choice.has_linear_damping(self.driven)
        second = 2.5 * self.tolerance**0.5 / max(frequency, damping * (not is_harmless))
        first, second = (min(each, self.span / _FEWEST) for each in (first, second))
        if is_open and scouting == "imex" and not self.driven.plan.slow and second > 3 * first:
            with contextlib.suppress(ModelError):  # a graph that cannot be factorised
                costs = [
                    self._cost(name, dt) for name, dt in (("imex", first), ("splitting", second))
                ]
                scouting = "splitting" if costs[1] < costs[0] else scouting
        order = resolve(scouting, self.driven.plan)[0].order
        return scouting, second if order > 1 else first

    def _cost(self, method: str, dt: float) -> float:
        return Job(self.driven, replace(self.with_step(method, dt), many=True)).cost / dt

    def steered(self, course: Course, seen: Survey) -> Course | None:
        """Steps that vary, if they would save much more than judging them costs."""
        timeline = self.with_step(course.method, self.span / 200).timeline
        timeline = timeline.cut_at(resolving_cuts(self.driven, timeline, self.tolerance / 10))
        scales = np.full(len(seen.x[0]) + self.driven.plan.integrals.size, np.inf)
        scales[: len(seen.x[0])] = scales_of(self.driven.snapshot, seen.x[None, len(seen.x) // 8 :])
        steering = Steering(self.tolerance / 2, None, scales, 0.0, False, 1e-4 * timeline.dt)
        uniform = course.timeline.steps
        for _ in range(4):
            course = replace(course, timeline=timeline, times=timeline.every(4), steering=steering)
            found = pilot(self.driven, course, self.paths, _MOST_EFFORT)
            if found.has_failed or found.steps * _OVERHEAD > 3 * uniform:
                return None
            trials = Trials(Job(self.driven, course), self.paths)
            trials.cost *= found.steps / timeline.steps
            x, limit = found.x[0, :, : len(seen.x[0])], 0.7 * self.tolerance
            visited = replace(seen, x=x, pool=x, steps=timeline.first + 4 * np.arange(len(x)))
            visited = replace(visited, worst=0, local=0.0, memory=timeline.steps)
            question = Question(limit, 2.2, _EFFORT, 4 * _MOST_EFFORT)
            if moments.examine(trials, visited, question).error <= limit:
                return course
            steering = replace(steering, tolerance=steering.tolerance / 4)
        return None


def with_step(
    driven: Driven, course: Course, paths: Paths, tolerance: float, longest: float | None
) -> Course:
    """The course with a method, and with a step of at most `longest` that meets the tolerance."""
    search = _Search(driven, course, paths, tolerance)
    method, dt = search.first_guess()
    dt, good, may_grow = longest or dt, None, longest is None
    may_steer = search.is_noisy and resolve(method, driven.plan)[1] is None
    while True:
        trial = search.with_step(method, dt)
        if good and trial.timeline.dt <= good.timeline.dt:
            return replace(good, seed=course.seed)
        scouted, dt = search.scout(trial), trial.timeline.dt
        if scouted is None:
            dt, may_grow = dt / 4, False
            continue
        trials, seen = scouted
        if (
            may_steer
            and trial.timeline.steps > 1000
            and seen.typical * 20**trials.order < tolerance
        ):
            may_steer, varying = False, search.steered(trial, seen)
            if varying:
                return replace(varying, seed=course.seed)
        error, bound = search.error(trials, seen)[:2]
        if error > 0.7:
            least = 1 / 6 if search.is_noisy else 1e-3  # a large error says little of a small one
            dt, may_grow = dt * np.clip((0.55 / error) ** (1 / trials.order), least, 0.8), False
        else:
            good = trial
            dt *= min((0.7 / (bound + 1e-9)) ** (1 / trials.order), 4) if may_grow else 1
