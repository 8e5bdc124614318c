"""Choosing a method and a step for a tolerance, where the steps are not extrapolated.

Pilot runs have a seed of their own, so the choice depends on neither the run's seed nor its paths.
"""

from __future__ import annotations

import contextlib
from dataclasses import replace

import numpy as np

from ..errors import ModelError
from ..expressions.expr import ZERO
from ..signals.driven import Driven
from ..signals.resolving import resolving_cuts
from ..solvers import choice, structure
from ..solvers.methods import resolve
from ..stepping.control import Steering
from ..stepping.job import Course, Job, Paths
from ..stepping.records import ENDLESS
from ..stepping.runner import Runner
from .findings import Finding, Question
from .scales import scales_of
from .steering import pilot
from .survey import Survey, some_of, survey
from .trials import Trials, Window
from .watch import examine, rounded_down

_FEWEST, _MOST = 50, 1e12  # steps
_SCOUTING, _EFFORT, _MOST_EFFORT = 4e6, 2e6, 6e7  # in the units of `Job.cost`
_IMBALANCE = 0.035  # at most, so that the run passes its own energy check
_KICKS = 4  # times `_kick` is the error of what a step does not see between its ends
_OVERHEAD = 12  # of a step that is judged as it is taken


class _Search:
    def __init__(self, driven: Driven, course: Course, paths: Paths, tolerance: float) -> None:
        self.driven, self.course, self.tolerance = driven, replace(course, seed=0), tolerance
        self.span = course.timeline.end - course.timeline.start
        self.is_noisy = structure.has_noise(driven.snapshot)
        self.paths = some_of(paths, 4)
        self._spring_rate = np.inf  # the highest frequency, where damping adds no error to it
        self._retreats = 4  # after so many, the failures are the model's own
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
            if runner.status == ENDLESS and runner.time > timeline.start + timeline.dt:
                last = timeline.first + int((runner.time - timeline.start) / timeline.dt / 2) + 1
                return self.scout(replace(course, timeline=timeline.until(timeline.at(last))))
            if runner.has_failed:
                return None
            return (trials := Trials(job, self.paths)), survey(trials, runner.samples)

    def error(self, trials: Trials, seen: Survey) -> Finding:
        limit = 0.7 * self.tolerance
        if not self.is_noisy:  # its errors add up over the whole run
            limit *= (trials.job.timeline.end - trials.job.timeline.start) / self.span
        most = _MOST_EFFORT * (4 if choice.for_unknowns(self.driven) else 1)  # their steps are dear
        found = examine(trials, seen, Question(limit, 2.2, _EFFORT, most))
        error, bound = (0.7 * value / limit for value in found[:2])
        if bound > 0.7 * 2.2:  # halving has not settled it
            error = max(error, min(bound / 2.2, self._likely(trials, seen) / self.tolerance))
            error = max(error, min(bound / 7, seen.typical / self.tolerance))
        if trials.job.kernel.reflects:  # a step and its halves meet a wall apart, which hides much
            error = max(error, 0.7 * _KICKS * self._kick(trials, seen) / self.tolerance)
            bound = max(bound, error)
        if found.measure == "the stability" and self._retreats:  # a trial path has failed
            self._retreats, error = self._retreats - 1, max(error, 4 * 0.7)
        balance = found.imbalance / max(_IMBALANCE, self.tolerance)
        return Finding(max(error, balance), max(bound, balance))

    def _likely(self, trials: Trials, seen: Survey) -> float:
        """The error by the survey. A law may act at few states, and a curve on the kicks alone."""
        plan = self.driven.plan
        found = seen.local if plan.coupling.has_laws else seen.typical
        if trials.job.scheme.bears_damping:
            found = min(found, (self._spring_rate * trials.job.timeline.dt) ** 2 / 4)
        if any(move is not ZERO for move in plan.noise.bend):
            found += 3 * np.nan_to_num(self._kick(trials, seen))
        return found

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
        self._spring_rate = frequency if is_harmless else np.inf
        second = 2.5 * self.tolerance**0.5 / max(frequency, damping * (not is_harmless))
        first, second = (min(each, self.span / _FEWEST) for each in (first, second))
        if is_open and scouting == "imex" and not self.driven.plan.slow and second > 3 * first:
            with contextlib.suppress(ModelError):  # friction between near pairs
                costs = [
                    self._cost(name, dt) for name, dt in (("imex", first), ("splitting", second))
                ]
                scouting = "splitting" if costs[1] < costs[0] else scouting
        order = resolve(scouting, self.driven.plan)[0].order
        return scouting, second if order > 1 else first

    def _cost(self, method: str, dt: float) -> float:
        return Job(self.driven, replace(self.with_step(method, dt), many=True)).cost / dt

    def _kick(self, trials: Trials, seen: Survey) -> float:
        """The largest variance that a step's noise gives a state, over its range squared."""
        scales = scales_of(self.driven.snapshot, seen.x[None, len(seen.x) // 8 :])
        starts = seen.x[np.linspace(0, len(seen.x) - 1, 32).astype(int)]
        window = Window(trials.job.timeline.first, 1, starts, np.array([seen.row]), len(starts))
        noisy, calm = trials.run(window), trials.run(window, noisy=False)
        if not (noisy and calm):
            return np.nan
        squares = (noisy.x - calm.x)[:, -1, : len(scales)] ** 2
        # The median leaves out the steps in which only one of the two had an event.
        kicks = np.median(squares, 0) / 0.455 if self.driven.plan.has_events else squares.mean(0)
        return float(np.max(kicks / (scales**2 + 1e-300)))

    def steered(self, course: Course, seen: Survey) -> Course | None:
        """Steps that vary, if they would save much more than judging them costs.

        A step cannot know what the noise meets between its ends, so that limits the longest.
        """
        n, uniform, limit = seen.x.shape[1], course.timeline, 0.7 * self.tolerance
        scales = np.full(n + self.driven.plan.integrals.size, np.inf)
        scales[:n] = scales_of(self.driven.snapshot, seen.x[None, len(seen.x) // 8 :])
        trials = Trials(Job(self.driven, course), self.paths)
        if trials.job.kernel.reflects or np.isnan(kick := self._kick(trials, seen)):
            return None
        dt = min(uniform.dt * self.tolerance / (_KICKS * kick + 1e-300), self.span / 200)
        steering = Steering(self.tolerance / 8, None, scales, 0.0, False)
        while dt * 3 > uniform.dt * _OVERHEAD:
            timeline = self.with_step(course.method, dt).timeline
            timeline = timeline.cut_at(resolving_cuts(self.driven, timeline, self.tolerance / 10))
            every = -(-timeline.steps // 256)
            course = replace(course, timeline=timeline, times=timeline.every(every))
            course = replace(course, steering=steering)
            found = pilot(self.driven, course, self.paths, _MOST_EFFORT)
            if found.has_failed or found.steps * _OVERHEAD > uniform.steps:
                break
            trials = Trials(Job(self.driven, course), self.paths)
            trials.cost *= found.steps / timeline.steps
            x = found.x[0, :, :n]
            visited = replace(seen, x=x, pool=x, steps=timeline.first + every * np.arange(len(x)))
            memory = seen.memory * uniform.dt / dt
            visited = replace(visited, worst=0, local=0.0, memory=min(memory, timeline.steps))
            question = Question(limit, 2.2, _MOST_EFFORT, 8 * _MOST_EFFORT)
            if examine(trials, visited, question).bound <= 2.2 * limit:
                return course
            dt, steering = dt / 4, replace(steering, tolerance=steering.tolerance / 4)
        return None


def with_step(
    driven: Driven, course: Course, paths: Paths, tolerance: float, longest: float | None
) -> Course:
    """The course with a method, and with a step of at most `longest` that meets the tolerance."""
    search = _Search(driven, course, paths, tolerance)
    method, dt = search.first_guess()
    dt, good, may_grow = longest or dt, None, longest is None
    furthest: tuple[float, Survey] | None = None  # the scout that has seen most of the run
    while not good or search.with_step(method, dt).timeline.dt > good.timeline.dt:
        trial = search.with_step(method, dt)
        scouted, dt = search.scout(trial), trial.timeline.dt
        if scouted is None:
            dt, may_grow = dt / 4, False
            continue
        trials, seen = scouted
        if furthest is None or trials.job.timeline.end > furthest[0]:
            furthest = trials.job.timeline.end, seen
        elif trials.job.timeline.end < furthest[0] and furthest[1].local < 1:
            seen = replace(seen, pool=furthest[1].pool)  # this one may not have met the hard part
        error, bound = search.error(trials, seen)[:2]
        if error > 0.7:
            least = 1 / 6 if search.is_noisy else 1e-3  # a large error says little of a small one
            dt, may_grow = dt * np.clip((0.55 / error) ** (1 / trials.order), least, 0.8), False
        else:
            good, is_mostly_idle = trial, seen.typical * 20**trials.order < tolerance
            dt *= np.clip((0.7 / (bound + 1e-9)) ** (1 / trials.order), 1, 4) if may_grow else 1
    may_steer = search.is_noisy and resolve(method, driven.plan)[1] is None
    if may_steer and is_mostly_idle and good.timeline.steps > 1000 and longest is None and furthest:
        good = search.steered(good, furthest[1]) or good
    return replace(good, seed=course.seed)
