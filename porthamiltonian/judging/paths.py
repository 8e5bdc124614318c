"""The error of a run without noise, from its path at its step and at half of it."""

from __future__ import annotations

import functools
from dataclasses import replace

import numpy as np

from ..solvers import structure
from ..terms import FLOWS
from .findings import Difference, Finding, Question, judged, name_of
from .scales import scales_of
from .survey import Survey
from .timing import between_firings
from .trials import Trials, Values, Window

_NUDGE = 1e-12  # of the ranges, to see how much the model amplifies an error
_CALM, _CHAOTIC = 100.0, 1e9
_MOST_STATES = 2**18  # that are compared
_LONG = 1000.0  # crossings of a state's range; that is some 300 periods


def examine(trials: Trials, seen: Survey, question: Question) -> Finding:
    steps, limit = trials.job.timeline.steps, question.limit
    length = min(max(int(question.effort / (3 * trials.cost)), 16, seen.unseen), steps)
    every, seen = seen, _thinned(seen)
    while True:
        window = _window(trials, every, steps if 2 * length >= steps else length, seen.states)
        whole, halved = trials.twins(window)
        if whole is None or halved is None:
            return Finding.of_failure(1.0 if halved else seen.local)
        scales = _scales(trials, every, window, halved)
        gaps = trials.factor * np.abs(whole.x - halved.x)[0] / scales
        gaps[_between_firings(trials, window, whole, halved)] = 0
        errors = np.maximum.accumulate(gaps.max(axis=1, initial=0))
        rise = _still_to_come(errors, steps / window.steps)
        has_impacts = structure.has_kinks(trials.job.driven.snapshot) or trials.job.plan.has_events
        if has_impacts or seen.unseen:  # each brings its own error
            rise = max(rise, errors[-1] * ((steps / window.steps) ** 2 - 1))
        delayed = _from_delay(trials, seen, whole, halved, scales) * (window.steps < steps)
        margin = np.clip(seen.likely, 1, 30)  # a violent passage amplifies the last one's error
        is_last = window.steps == steps or 3 * min(4 * length, steps) * trials.cost > question.most
        if errors[-1] <= limit:
            if is_last or errors[-1] + max(margin * rise, delayed) <= question.slack * limit:
                return _at(trials, seen, gaps, whole, halved)._replace(bound=errors[-1] + rise)
        else:
            gains = _amplification(trials, window, whole, scales)
            calm = int(np.searchsorted(gains, _CALM))
            is_long = question.forgives_phase and seen.travel > _LONG
            if is_long:
                calm = min(
                    calm, int(len(gains) * 0.03 * _LONG / seen.travel * steps / window.steps) + 1
                )
            if errors[calm - 1] > limit and not is_long:
                if gains[-1] >= _CHAOTIC:
                    return _at(trials, seen, gaps[:calm], whole, halved)
                is_last = True
            if gains[-1] >= _CHAOTIC or is_long:
                averages = _averages(trials, seen, whole, halved, scales, limit)
                early = _at(trials, seen, gaps[:calm], whole, halved)
                found = max(averages, early, _leak(trials, seen, whole, halved))
                return found._replace(bound=max(found.bound, averages.bound))
            if is_last:
                return _at(trials, seen, gaps, whole, halved)._replace(bound=errors[-1] + rise)
        length *= 4


def _thinned(seen: Survey) -> Survey:
    """In a very large system, the suspects and a spread of the other states stand for all."""
    if (n := seen.x.shape[1]) <= _MOST_STATES:
        return seen
    spread = np.random.default_rng(0).integers(n, size=_MOST_STATES // 2)
    states = np.union1d(seen.suspects, spread)
    return replace(seen, x=seen.x[:, states], states=states)


def _name(trials: Trials, seen: Survey, column: int) -> str:
    return name_of(trials.job.plan, column if seen.states is None else int(seen.states[column]))


def _between_firings(trials: Trials, window: Window, a: Values, b: Values) -> np.ndarray:
    found = between_firings(trials.job, a.times, a.events, b.events)
    return found if window.states is None else found[:, window.states]


def _still_to_come(errors: np.ndarray, windows: float) -> float:
    """If the errors go on rising as in the window's second half: in a line, or faster."""
    end, middle = errors[-1], errors[len(errors) // 2]
    power = np.clip(np.log2((end + 1e-300) / (middle + 1e-300)), 1, 2)
    return float((end - middle) / (1 - 0.5**power) * (windows**power - 1))


def _from_delay(
    trials: Trials, seen: Survey, whole: Values, halved: Values, scales: np.ndarray
) -> float:
    """The error if one path goes on falling behind the other as it did in the window.

    A delay hardly shows while the motion is slow, as between the jumps of a relaxation oscillation.
    """
    timeline, n, late = trials.job.timeline, seen.x.shape[1], 3 * (len(whole.times) - 1) // 4
    a, b = (each.x[0, :, :n] / scales[:n] for each in (whole, halved))
    rates = np.diff(b[late:], axis=0) / np.diff(whole.times[late:])[:, None]
    delay = trials.factor * abs(np.sum((a - b)[late + 1 :] * rates)) / (np.sum(rates**2) + 1e-300)
    most = 0.0
    for t, x in ((timeline.at(seen.steps), seen.x / scales[:n]), (whole.times, b)):
        speeds = np.abs(np.diff(x, axis=0)).max(axis=1) / np.maximum(np.diff(t), timeline.dt)
        most = max(most, np.max(speeds * (t[1:] - timeline.start), initial=0))
    return float(delay / np.ptp(whole.times) * most)


def _window(trials: Trials, seen: Survey, length: int, states: np.ndarray | None) -> Window:
    """From the sample before the worst, or as late as the length allows."""
    timeline, size = trials.job.timeline, sum(trials.job.widths)
    latest = int(np.searchsorted(seen.steps, timeline.first + timeline.steps - length, "right")) - 1
    k = 0 if length == timeline.steps else max(min(seen.worst - 1, latest), 0)
    stride = -(-length // int(np.clip(min(2_000_000 // size, max(length // 8, 256)), 4, 8192))) | 1
    x0, rows = seen.x[k : k + 1], np.array([seen.row])
    return Window(int(seen.steps[k]), length, x0, rows, 1, stride, states)


def _scales(trials: Trials, seen: Survey, window: Window, halved: Values) -> np.ndarray:
    snapshot, n = trials.job.driven.snapshot, seen.x.shape[1]
    if window.states is not None:
        known = scales_of(snapshot, seen.x[None], thorough=False)[window.states]
        return np.asarray(np.maximum(known, np.ptp(halved.x[0], axis=0)) + 1e-300)
    scales = scales_of(snapshot, halved.x)
    scales[:n] = np.maximum(scales[:n], scales_of(snapshot, seen.x[None]))
    return scales + 1e-300


def _amplification(trials: Trials, window: Window, whole: Values, scales: np.ndarray) -> np.ndarray:
    """By how much a small change of the start has grown, up to each sample."""
    x0 = window.x0.copy()
    states = np.arange(x0.shape[1]) if window.states is None else window.states
    x0[0, states] += _NUDGE * scales[: len(states)] * np.cos(np.arange(1, len(states) + 1) ** 2.0)
    nudged = trials.run(replace(window, x0=x0))
    if nudged is None:
        return np.ones(whole.x.shape[1])
    gaps = np.abs(nudged.x - whole.x)[0] - 1e-14 * np.abs(whole.x[0])
    gaps[_between_firings(trials, window, whole, nudged)] = 0
    return np.maximum.accumulate((gaps / scales).max(axis=1)) / _NUDGE * (np.arange(len(gaps)) > 0)


def _at(trials: Trials, seen: Survey, gaps: np.ndarray, whole: Values, halved: Values) -> Finding:
    """The worst of some gaps."""
    if not gaps.size:
        return Finding(0.0, 0.0)
    error, column = float(gaps.max()), int(gaps.max(axis=0).argmax())
    energy = (
        trials.factor * np.abs(whole.term("change") - halved.term("change"))[0, : len(gaps)].max()
    )
    is_of_energy = bool(energy > 0.1 * max(seen.moved, np.ptp(halved.term("change"))))
    return Finding(error, error, _name(trials, seen, column), "the path", is_of_energy)


def _leak(trials: Trials, seen: Survey, whole: Values, halved: Values) -> Finding:
    """The energy that the steps make or lose. It shows even after the two paths have parted."""
    leak = np.abs(whole.residual - halved.residual).max()
    moved = max(seen.moved, *(np.abs(halved.term(name)).max() for name in FLOWS)) + 1e-300
    error = float(trials.factor * leak / moved)
    return Finding(
        error, error, name_of(trials.job.plan, int(seen.suspects[0])), "the energy", True
    )


def _averages(
    trials: Trials, seen: Survey, whole: Values, halved: Values, scales: np.ndarray, limit: float
) -> Finding:
    """Means and variances over time. Stretches of the window count as independent repeats.

    They are not for a state that wanders, such as an angle that winds. Its moves are compared.
    """
    n, name = seen.x.shape[1], functools.partial(_name, trials, seen)
    a, b, repeats = whole.x[0, :, :n], halved.x[0, :, :n], min(16, whole.x.shape[1])

    def stretches(values: np.ndarray) -> np.ndarray:
        return trials.factor * np.array([v.mean(axis=0) for v in np.array_split(values, repeats)])

    wanders = np.any(
        [stretches(x).var(axis=0) > 0.4 * trials.factor**2 * x.var(axis=0) for x in (a, b)], axis=0
    )
    a, b = (np.where(wanders, np.diff(x, axis=0, prepend=2 * x[:1] - x[1:2]), x) for x in (a, b))
    scales = np.where(wanders, np.abs(b).max(axis=0) + 1e-300, scales[:n])
    variances = b.var(axis=0) + (0.03 * scales) ** 2
    squares = (a - a.mean(axis=0)) ** 2 - (b - b.mean(axis=0)) ** 2
    means = Difference("the mean", stretches(a - b) / scales, name)
    return judged([means, Difference("the variance", stretches(squares) / variances, name)], limit)
