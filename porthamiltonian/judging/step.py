"""Choosing a method and a step for a tolerance, where the steps are not extrapolated.

Each method tries one step after another. The next try always goes to the method that would then be
cheapest, so a method that cannot win costs little or nothing.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..errors import ModelError
from ..signals.driven import Driven
from ..solvers.methods import resolve
from ..stepping.job import Course, Job, Paths
from .search import AIM, Search
from .survey import Survey
from .trials import Trials
from .varying import varying


class _Contender:
    """One method on its way to the longest step that is `good`."""

    def __init__(self, search: Search, method: object, dt: float, may_grow: bool) -> None:
        self._search, self._may_grow = search, may_grow
        self._next = search.with_step(method, dt)
        self._cost: float | None = None  # of a step, once its kernel is built
        self._missed: tuple[float, float] | None = None  # the last step that did, and its error
        self.good: Course | None = None
        self.furthest: tuple[float, Survey] | None = None  # the scout that has seen most of the run
        self.is_mostly_idle = False

    @property
    def is_done(self) -> bool:
        return bool(self.good and self._next.timeline.dt <= self.good.timeline.dt)

    @property
    def price(self) -> float:
        """The least that a unit of time can cost, so far as is known."""
        plan, longest = self._search.driven.plan, self.good if self.is_done else self._next
        assert longest is not None
        return (self._cost or plan.states.size + plan.wiring.channels) / longest.timeline.dt

    def advance(self) -> None:
        search, trial = self._search, self._next
        if self._cost is None:
            self._cost = Job(search.driven, replace(trial, many=True, by_part=False)).cost
            return
        scouted = search.scout(trial)
        self._may_grow &= scouted is not None
        factor = self._judge(*scouted) if scouted else 1 / 4
        self._next = search.with_step(trial.method, trial.timeline.dt * factor)

    def _judge(self, trials: Trials, seen: Survey) -> float:
        """The factor by which the step should change."""
        search, end = self._search, trials.job.timeline.end
        if self.furthest is None or end > self.furthest[0]:
            self.furthest = end, seen
        elif end < self.furthest[0] and self.furthest[1].local < 1:
            seen = replace(seen, pool=self.furthest[1].pool)  # this may not have met the hard part
        error, bound = search.error(trials, seen)[:2]
        if error > AIM:
            self._may_grow = False
            order = self._order(trials, error)
            least = 1 / 6 if search.is_noisy else 1e-3  # a large error says little of a small one
            return float(np.clip((0.9 * AIM / error) ** (1 / order), least, 0.8))
        self.good = self._next
        self.is_mostly_idle = seen.typical * 20**trials.order < search.tolerance
        growth = np.clip((AIM / (bound + 1e-9)) ** (1 / trials.order), 1, 4)
        return float(growth) if self._may_grow else 1.0

    def _order(self, trials: Trials, error: float) -> float:
        """That of `trials` is the worst case. Too long a guess only costs one more try."""
        dt, last, order = trials.job.timeline.dt, self._missed, max(trials.order, 1)
        self._missed = dt, error
        if last is None:
            return order
        return float(np.clip(np.log(last[1] / error) / np.log(last[0] / dt), trials.order, order))


def with_step(
    driven: Driven, course: Course, paths: Paths, tolerance: float, longest: float | None
) -> Course:
    """The course with a method, and with a step of at most `longest` that meets the tolerance."""
    search = Search(driven, course, paths, tolerance)
    field = [_Contender(search, m, longest or dt, not longest) for m, dt in search.contenders()]
    while not (best := min(field, key=lambda each: each.price)).is_done:
        try:
            best.advance()
        except ModelError:  # the method does not suit the model, or no step will do
            field.remove(best)
            if not field:
                raise
    good = best.good
    assert good is not None and best.furthest is not None
    may_vary = search.is_noisy and not longest and resolve(good.method, driven.plan)[1] is None
    if may_vary and best.is_mostly_idle and good.timeline.steps > 1000:
        good = varying(search, good, best.furthest[1]) or good
    return replace(good, seed=course.seed)
