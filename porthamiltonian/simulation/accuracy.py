"""Asking outright how accurate a run is."""

from __future__ import annotations

import inspect
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..declarations.model import Model
from ..encoding import encodable
from ..errors import unknown
from ..judging.findings import Finding, Question
from ..judging.survey import some_of, survey
from ..judging.trials import Trials
from ..judging.watch import examine, rounded_down, step_for
from ..results.contents import share_in_words
from .arguments import Request
from .choosing import TOLERANCE, tolerance_of
from .local import compute
from .preparing import prepare
from .simulate import simulate

#: These arguments of `simulate` have no bearing on a run's accuracy.
_IGNORED = ("workers", "executor", "checkpoint", "progress", "save_every", "dW")
_EFFORT, _MOST = 3e7, 1e9  # in the units of `Trials.cost`
_VAGUE = 5  # tolerances that scatter may hide in a pass, before more work is spent


@dataclass(frozen=True, repr=False)
class Accuracy:
    """True if the `error` is within the `tolerance`.

    `worst` names the state with that error, and `dt` is a step that would do.
    """

    error: float
    tolerance: float
    worst: str
    dt: float
    method: str
    _measure: str
    _bound: float  # on errors that chance could hide

    def __bool__(self) -> bool:
        return self.error <= self.tolerance

    def __repr__(self) -> str:
        where = f", in {self._measure} of {self.worst}" if self.worst else ""
        found = f"The error of {self.method} is {share_in_words(self.error)}{where}."
        if self.error == np.inf:
            found = f"The run fails with {self.method} at this step."
        limit = f"the tolerance of {share_in_words(self.tolerance)}"
        verdict = f"That is within {limit}." if self else f"For {limit}, use dt={self.dt:g}."
        is_unseen = self.error == 0 < self._bound
        if is_unseen:
            found, verdict = f"No error of {self.method} stands out.", f"That passes {limit}."
        if self and self._bound > (1 if is_unseen else 2) * self.tolerance:
            hidden = share_in_words(self._bound)
            verdict += f" The run's own scatter could hide an error of up to {hidden} in averages."
        return encodable(f"{found} {verdict}")


def accuracy(system: Model, x0: Any = None, *, t_end: float, **settings: Any) -> Accuracy:
    """Measure the error of `simulate` with these arguments, by halving the step.

    Both runs follow one Brownian path. Without noise their paths are compared, each state against
    its own range. With noise, under chaos, or over hundreds of periods, their means and variances
    are. `tolerance`, by default 0.01, is the largest error that passes; it does not change a `dt`.
    """
    known = list(inspect.signature(simulate).parameters)
    for name in settings.keys() - set(known):
        raise unknown("argument of simulate", name, known)
    kept = {name: value for name, value in settings.items() if name not in _IGNORED}
    request = Request(system=system, x0=x0, t_end=t_end, **kept)
    tolerance = tolerance_of(request) or TOLERANCE
    request = replace(request, tolerance=None) if request.dt else request
    found, method, dt = _measured(request, tolerance)
    for _ in range(6 if found.error > tolerance else 0):
        further, _, shorter = _measured(
            replace(request, dt=dt, method=request.method), tolerance, 0.3
        )
        if further.error <= 0.8 * tolerance:
            break
        dt = shorter
    if found.error <= min(tolerance, found.bound / 100):  # sure, but hardly the largest
        found = Finding(0.0, found.bound)
    return Accuracy(found.error, tolerance, found.state, dt, method, found.measure, found.bound)


def _measured(request: Request, tolerance: float, care: float = 1.0) -> tuple[Finding, str, float]:
    """The error, the method that ran, and the step to try next."""
    job, every = prepare(replace(request, seed=request.seed or 0))
    method, dt = job.scheme.name, job.timeline.dt
    if job.scheme.order == np.inf or (care < 1 and job.timeline.steps * job.cost > 10 * _MOST):
        return Finding(0.0, 0.0), method, dt
    few = some_of(every, 16)
    samples, failure = compute(job, few, lambda: False)
    if failure:
        return Finding(np.inf, np.inf), method, rounded_down(dt / 4)
    trials = Trials(job, few, job.course.seed or 0)
    work = 3 * job.timeline.steps * trials.cost
    effort = max(care * _EFFORT, work) if trials.is_noisy else work
    most = max(care * _MOST, 16 * work)
    question = Question(tolerance, 1.0, effort, most, forgives_phase=True)
    with np.errstate(all="ignore"):
        found = examine(trials, seen := survey(trials, samples), question)
        if trials.is_noisy and care == 1 and found.error <= tolerance < found.bound / _VAGUE:
            more = max(4 * _MOST, every.count * work)  # many paths would show a small error
            found = examine(trials, seen, question._replace(most=more)) if more > most else found
    if found.error > 0.8 * tolerance and (found.error > tolerance or care < 1):
        dt = step_for(trials, seen, found.error, tolerance / 2)
    return found, method, dt
