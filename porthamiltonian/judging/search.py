"""Pilot runs that tell how a method and a step would fare against a tolerance.

They have a seed of their own, so a choice depends on neither the run's seed nor its paths.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..errors import ModelError
from ..expressions.expr import ZERO
from ..signals.driven import Driven
from ..signals.resolving import resolving_cuts
from ..solvers import choice, structure
from ..solvers.methods import resolve
from ..stepping.job import Course, Job, Paths
from ..stepping.records import ENDLESS
from ..stepping.runner import Runner
from .findings import Finding, Question
from .scales import scales_of
from .survey import Survey, some_of, survey
from .trials import Trials, Window
from .trouble import before_trouble, runaway
from .watch import examine, rounded_down

AIM = 0.7  # the share of the tolerance that a sure error may reach
SLACK = 2.2  # times that, an error may hide in the pilots' scatter
KICKS = 4  # times `Search.kick` is the error of what a step does not see between its ends
_FEWEST, _MOST = 50, 1e12  # steps
_SCOUTING, _EFFORT, MOST_EFFORT = 4e6, 2e6, 6e7  # in the units of `Job.cost`
IMBALANCE = 0.035  # at most, so that the run passes its own energy check


class Search:
    def __init__(self, driven: Driven, course: Course, paths: Paths, tolerance: float) -> None:
        self.driven, self.course, self.tolerance = driven, replace(course, seed=0), tolerance
        self.span = course.timeline.end - course.timeline.start
        self.is_noisy = structure.has_noise(driven.snapshot)
        self.paths = some_of(paths, 4)
        self._spring_rate = np.inf  # the highest frequency, where damping adds no error to it
        self._retreats = 4  # after so many, the failures are the model's own
        self._trouble: Paths | None = None  # that start just before a scout failed
        self.near_trouble = self.paths.x0[:0]  # the states that they visit at a shorter step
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
        """A run of a few paths, or its beginning if it is long. None if it fails.

        A beginning may never get to where longer steps failed, so some paths start there too.
        """
        trouble, runner = self._trouble, self._beginning(course, self.paths)
        if runner is None:
            return None
        if trouble and runner.job.timeline.end < course.timeline.end:
            there = self._beginning(course, trouble)
            if there is None or runaway(there.samples).sum() > 0:
                return None
            x = there.samples.states[:, :: len(there.samples.states)]
            self.near_trouble = x.reshape(-1, x.shape[2])
        trials = Trials(runner.job, self.paths)
        return trials, survey(trials, runner.samples)

    def _beginning(self, course: Course, paths: Paths) -> Runner | None:
        job = Job(self.driven, replace(course, many=True, by_part=False))
        timeline, n = course.timeline, job.plan.states.size
        effort = _SCOUTING * (100 if self.driven.depends_on_time else 1)
        steps = max(int(effort / (job.cost * max(paths.count, job.kernel.lanes))), 1000)
        if steps < timeline.steps:
            timeline = timeline.until(timeline.at(timeline.first + steps))
        times = timeline.every(-(-timeline.steps // min(256, 2_000_000 // (n + 1) + 6)))
        job = Job(self.driven, replace(job.course, timeline=timeline, times=times), job.kernel)
        runner = Runner(job, paths, job.empty(paths), 0, paths.count)
        with np.errstate(all="ignore"):
            runner.run(lambda: False)
            is_chance = self.is_noisy and not self.driven.depends_on_time
            if is_chance and (runner.has_failed or paths is self._trouble):
                self._trouble = before_trouble(runner) or self._trouble
        if runner.status == ENDLESS and runner.time > timeline.start + timeline.dt:
            last = timeline.first + int((runner.time - timeline.start) / timeline.dt / 2) + 1
            shorter = replace(course, timeline=timeline.until(timeline.at(last)))
            return self._beginning(shorter, paths)
        return None if runner.has_failed else runner

    def error(self, trials: Trials, seen: Survey) -> Finding:
        """In units of the tolerance."""
        limit = AIM * self.tolerance
        if not self.is_noisy:  # its errors add up over the whole run
            limit *= (trials.job.timeline.end - trials.job.timeline.start) / self.span
        most = MOST_EFFORT * (4 if choice.for_unknowns(self.driven) else 1)  # their steps are dear
        if len(self.near_trouble):
            seen = replace(seen, pool=np.concatenate([seen.pool, self.near_trouble]))
        found = examine(trials, seen, Question(limit, SLACK, _EFFORT, most))
        error, bound = (AIM * value / limit for value in found[:2])
        if bound > AIM * SLACK:  # halving has not settled it
            error = max(error, min(bound / SLACK, self._likely(trials, seen) / self.tolerance))
            error = max(error, min(bound / 7, seen.typical / self.tolerance))
        if trials.job.kernel.reflects:  # a step and its halves meet a wall apart, which hides much
            error = max(error, AIM * KICKS * self.kick(trials, seen) / self.tolerance)
            bound = max(bound, error)
        if found.has_failed and self._retreats:  # a trial path has failed
            self._retreats, error = self._retreats - 1, max(error, 4 * AIM)
        balance = found.imbalance / max(IMBALANCE, self.tolerance)
        return Finding(max(error, balance), max(bound, balance))

    def _likely(self, trials: Trials, seen: Survey) -> float:
        """The error by the survey. A law may act at few states, and a curve on the kicks alone."""
        plan = self.driven.plan
        found = seen.local if plan.coupling.has_laws else seen.typical
        if trials.job.scheme.bears_damping:
            found = min(found, (self._spring_rate * trials.job.timeline.dt) ** 2 / 4)
        if any(move is not ZERO for move in plan.noise.bend):
            found += 3 * np.nan_to_num(self.kick(trials, seen))
        return found

    def contenders(self) -> list[tuple[object, float]]:
        """Methods, each with a first guess of its step, from the rates that a stable run meets."""
        method, x0 = self.course.method, self.paths.x0[0]
        is_open = isinstance(method, str) and method == "auto"
        method = choice.for_step(self.driven, x0, 0.0, 0.0, False) if is_open else method
        dt, longest = 0.3 / self.rate(x0, "drift"), np.inf
        for _ in range(12):
            found = self.scout(course := self.with_step(method, dt))
            if found and found[1].local < 1:
                break
            dt = course.timeline.dt / 4
            longest = longest if found and structure.tells_rates(self.driven.plan) else dt
        x = found[1].x if found else x0[None]
        x = x[np.linspace(len(x) // 4, len(x) - 1, 3 if x.shape[1] > 1000 else 7).astype(int)]
        damping, frequency = (
            float(np.median([self.rate(state, part) for state in x]))
            for part in ("remainder", "conservative")
        )
        is_harmless = self.is_noisy and choice.has_linear_damping(self.driven)
        is_harmless &= structure.tells_rates(self.driven.plan)
        self._spring_rate = frequency if is_harmless else np.inf

        def guess(method: object) -> float:
            root = self.tolerance**0.5
            if resolve(method, self.driven.plan)[0].order <= 1:
                dt = min(2 * self.tolerance / damping, 2 * root / frequency)
            else:
                dt = 2.5 * root / max(frequency, damping * (not is_harmless))
            return min(dt, self.span / _FEWEST)

        guesses = [(method, min(guess(method), longest))]
        rival = choice.of_second_order(self.driven, method) if is_open else None
        if rival and guess(rival) > 3 * guess(method):
            guesses.append((rival, guess(rival)))
        return guesses

    def kick(self, trials: Trials, seen: Survey) -> float:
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
