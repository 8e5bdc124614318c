"""A cheap look at a run: from states that it visited, one step beside two half steps.

The steps are taken without noise. What halving changes, over the step's own move, is the error for
each unit of motion. That has no unit, and the fastest mode that is excited decides it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..solvers import structure
from ..stepping.job import Paths
from ..stepping.samples import Samples
from ..terms import TOTALS
from .scales import scales_of
from .trials import Trials, Window

_MOST_NUMBERS = 1_000_000
_INJECTED, _SUPPLIED = TOTALS.index("injected"), TOTALS.index("supplied")


@dataclass(eq=False)
class Survey:
    """What was seen of a run, and of its least accurate path above all."""

    row: int  # of that path
    steps: np.ndarray  # at which its states were sampled
    x: np.ndarray
    worst: int  # the sample at which a step errs most
    pool: np.ndarray  # states of that path, or of any that differ from it by their noise alone
    suspects: np.ndarray  # the states whose steps err most
    moved: float  # the energy
    memory: float  # the steps in which the noise renews that energy, or else all of them
    travel: float  # how many times the fastest state crosses its range
    local: float  # the relative error of rates and variances
    typical: float  # the same at the median state
    likely: float  # the error of the whole run, with what adds up in time
    is_bounded: bool  # whether only an error of phase adds up
    unseen: int  # steps from the worst sample on, in which a brief impact may hide; or 0
    states: np.ndarray | None = None  # those in `x`, if it has only some


class _Starts(NamedTuple):
    """Start k is the state `x[which[k], when[k]]`, of the path `rows[k]` at the step `steps[k]`."""

    x: np.ndarray
    which: np.ndarray
    when: np.ndarray
    rows: np.ndarray
    steps: np.ndarray


@np.errstate(all="ignore")
def survey(trials: Trials, samples: Samples) -> Survey:
    job, paths, n = trials.job, trials.paths, trials.job.plan.states.size
    timeline, is_mixed = job.timeline, paths.are_mixed
    work = timeline.steps * len(samples.filled) * trials.cost
    count = int(np.clip(0.004 * work / (8 * job.cost + 300), 8 if job.runs_in_python else 32, 512))
    count = min(count, max(_MOST_NUMBERS // (4 * n + 1), 2))
    if job.cost > 2e4 and not job.runs_in_python:  # a large network
        count = min(count, max(timeline.steps * len(samples.filled) // 100, 2))
    rows = telling_rows(paths, count // 2 if is_mixed else min(count // 2, 8))
    moments, x = _moments(
        samples, rows, max(min(_MOST_NUMBERS, 2e5 + work / 500) // (len(rows) * n + 1), 6)
    )
    steps = np.minimum(timeline.steps_of(job.course.saved), timeline.first + timeline.steps - 1)
    scales = scales_of(job.driven.snapshot, x[:, :: -(-x.shape[1] // 64)], False) + 1e-300
    which, when = _starts(x, scales, count, job.driven.depends_on_time)
    starts = _Starts(x, which, when, rows[which], steps[moments[which, when]])
    by_start, by_state = _one_step(trials, starts, scales)
    move, error = (float(each.max()) for each in by_start)
    ratios = by_start[1] / (by_start[0] + 1e-9 / timeline.steps)
    ratio = float(ratios.max() if paths.parameters else error / (move + 1e-9 / timeline.steps))
    at = int(np.argmax(ratios if paths.parameters else by_start[1]))
    path, worst, unseen = int(which[at]), int(when[at]), 0
    travel = float(np.median(by_start[0])) * timeline.steps
    is_nonlinear = not (trials.is_noisy or structure.is_linear_in_loop(job.driven))
    if is_nonlinear and x.shape[1] > 1:
        gaps = np.maximum(np.diff(steps[moments]), 1)
        leaps = (np.abs(np.diff(x, axis=1)) / scales).max(axis=2, initial=0) / gaps
        if leaps.max() > 3 * move + 1e-9 / timeline.steps:  # faster than any step that was tried
            path, worst = map(int, np.unravel_index(leaps.argmax(), leaps.shape))
            unseen = 3 * int(gaps.max())
        if 4 * travel > x.shape[1]:  # the samples are too sparse to show that
            most = timeline.steps
            if not structure.has_kinks(job.driven.snapshot):
                most = min(most, int(max(2e6 / trials.cost, most / 100)))
            unseen = max(unseen, min(int(6 * timeline.steps / travel), most))
    row = int(rows[path])

    moved, ledger = samples.gauges[row, 0], samples.ledger[row]
    injected = ledger[samples.filled[row] - 1, _INJECTED] - ledger[0, _INJECTED]
    memory = timeline.steps * (min(moved / injected, 1.0) if injected > 0 else 1.0)
    scheme, gain = job.scheme, 2 ** min(job.scheme.order, 2)
    adds_up = trials.factor * error * memory
    if is_nonlinear:
        adds_up *= 1 + move * timeline.steps  # an error in the energy changes the period
    is_bounded = scheme.is_staggered and not scheme.flaw(job.driven.snapshot)
    if is_bounded and is_nonlinear:
        # Inputs act at first order, so the errors of a motion that they sustain add up.
        is_bounded = np.ptp(ledger[: samples.filled[row], _SUPPLIED]) < moved / 2
    local = gain * ratio * min(move * timeline.steps, 1)
    if trials.is_noisy and scheme.order > 1:  # its kick errs more than the rest of its step
        local *= 4
    own, badness = x[path], -by_state
    suspects = np.argpartition(badness, min(32, n - 1))[:32]
    return Survey(
        row=row,
        steps=steps[moments[path]],
        x=own,
        worst=worst,
        pool=own if is_mixed else x.reshape(x.shape[0] * x.shape[1], n),
        suspects=suspects[np.argsort(badness[suspects])],
        moved=float(moved),
        memory=memory,
        travel=travel,
        local=local,
        typical=gain * float(np.median(ratios)),
        likely=local + adds_up * (min(ratio, 1) if is_bounded else 1),
        is_bounded=is_bounded,
        unseen=unseen,
    )


def telling_rows(paths: Paths, most: int) -> np.ndarray:
    """Some paths, evenly spread, and those whose start or parameters are at an extreme."""
    rows = [np.linspace(0, paths.count - 1, min(most, paths.count)).astype(int)]
    for array in (paths.x0, *paths.parameters):
        if len(array) > 1 and array.size:
            for measure in (array.min(axis=1), array.max(axis=1), np.abs(array).max(axis=1)):
                rows.append(np.array([measure.argmin(), measure.argmax()]))
    return np.unique(np.concatenate(rows))


def some_of(paths: Paths, most: int) -> Paths:
    """A few that stand for all."""
    return replace(paths.chosen(telling_rows(paths, most if paths.are_mixed else 1)), past={})


def _moments(samples: Samples, rows: np.ndarray, most: float) -> tuple[np.ndarray, np.ndarray]:
    """Some samples of each of these paths, from its first to its last, and their states."""
    shares = np.linspace(0, 1, min(int(most), 2048, samples.states.shape[1]))
    moments = np.rint((samples.filled[rows, None] - 1) * shares).astype(int)
    first, last, gaps = moments[0, 0], moments[0, -1], np.unique(np.diff(moments))
    if len(rows) == len(gaps) == 1 and gaps[0]:  # a view saves a large network's memory
        return moments, samples.states[rows[0], None, first : last + 1 : gaps[0]]
    return moments, samples.states[rows[:, None], moments]


def _starts(
    x: np.ndarray, scales: np.ndarray, count: int, depends_on_time: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Paths and samples: the first and the last, where a path bends most, and some in between."""
    paths, length = x.shape[:2]
    times = [0, length - 1]
    if length > 2 and count >= 4 * paths:
        bends = (np.abs(np.diff(x, 2, axis=1)) / scales).max(axis=(0, 2), initial=0)
        sharpest = np.argsort(-bends)[: 1 if depends_on_time else count // (4 * paths)]
        times += [*sharpest, *(sharpest + 1)]
    spread = 3 if depends_on_time else count // (2 * paths)
    chosen = np.unique([*times, *np.linspace(0, length - 1, spread).astype(int)])
    return np.repeat(np.arange(paths), len(chosen)), np.tile(chosen, paths)


def _one_step(trials: Trials, starts: _Starts, scales: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far a step moves the states, and how much halving changes that, over their scales.

    Returns the largest move and change from each start, and the largest change of each state.
    Under signals, these are the largest over a few steps.
    """
    (x, which, when, rows, steps), timeline, n = starts, trials.job.timeline, len(scales)
    length, end = 1, timeline.first + timeline.steps
    if trials.job.driven.depends_on_time:
        most = _MOST_NUMBERS // (len(rows) * n) + 1
        length = int(min(np.clip(timeline.steps // 1000, 4, 64), most))
        steps = np.maximum(np.minimum(steps, end - length), timeline.first)
    else:
        steps = np.full_like(steps, timeline.first + timeline.steps // 2)
    by_start, by_state = np.zeros((2, len(rows))), np.zeros(n)

    def strides(window: Window, fine: bool) -> np.ndarray | None:
        values = trials.run(window, fine, noisy=False)
        return np.diff(values.x[..., :n], axis=1) if values else None

    def measure(at: np.ndarray) -> None:
        x0 = x[which[at[0]], when[at[0]], None] if len(at) == 1 else x[which[at], when[at]]
        window = Window(int(steps[at[0]]), length, x0, rows[at], len(at))
        coarse, fine = strides(window, False), strides(window, True)
        if coarse is None or fine is None:  # that hides the others, so the run must be examined
            moves = errors = 1e30 / scales[None]
        else:
            moves, errors = (np.abs(each).max(axis=1) / scales for each in (fine, coarse - fine))
        by_start[:, at] = [each.max(axis=1, initial=0) for each in (moves, errors)]
        np.maximum(by_state, errors.max(axis=0), out=by_state)

    groups = [np.flatnonzero(steps == step) for step in np.unique(steps)[:8]]
    for at in np.arange(len(steps))[:, None] if n > _MOST_NUMBERS else groups:
        measure(at)
    return by_start, by_state
