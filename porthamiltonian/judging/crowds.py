"""In a large crowd, one node's collisions are chance, so like nodes are judged together.

Nodes are alike if they are of one class, and agree on which parameters are far from the median.
Such a set is dealt into groups, which then count as independent repeats, as paths otherwise do.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..plan.snapshot import Snapshot
from .findings import Difference, Finding, Question, judged, name_of
from .moments import BLOCKS, FEWEST, LEAST_STEPS, imbalance, persists, window_for
from .survey import Survey
from .trials import Trials, Window

_FAR = 2.0  # times the median, or that share of it
_MOST_GROUPS, _MOST_NODES = 8, 2048  # of one set
_GROSS = 0.2  # an error that counts if the survey shows it, and the windows cannot rule it out


class Crowd(NamedTuple):
    states: np.ndarray  # that are sampled
    columns: np.ndarray  # for each: its set and kind of state, counted from 0
    turns: np.ndarray  # for each: its node's place within the set
    groups: int

    def pooled(self, values: np.ndarray) -> np.ndarray:
        """From (paths, ..., states) to means, as (paths times groups, ..., columns)."""
        count = self.columns.max() + 1
        cells = self.turns % self.groups * count + self.columns
        order, sizes = np.argsort(cells, kind="stable"), np.bincount(cells)
        means = np.add.reduceat(values[..., order], np.cumsum(sizes) - sizes, axis=-1) / sizes
        means = np.moveaxis(means.reshape(*values.shape[:-1], self.groups, count), -2, 1)
        return means.reshape(-1, *means.shape[2:])

    def typical(self, sizes: np.ndarray) -> np.ndarray:
        """The mean of each column, over all groups."""
        sums = np.apply_along_axis(lambda row: np.bincount(self.columns, row), -1, sizes)
        return np.asarray(sums / np.bincount(self.columns))

    def example(self, column: int) -> int:
        return int(self.states[np.argmax(self.columns == column)])


def crowd_of(snapshot: Snapshot) -> Crowd:
    found, fewest = [], _MOST_GROUPS
    for domain, at in snapshot.plan.states.blocks:
        sets = np.zeros(len(at), int)
        for size in (np.abs(v) for leaf, v in snapshot.values.items() if leaf.domain is domain):
            side = 1 * (size > _FAR * np.median(size)) + 2 * (_FAR * size < np.median(size))
            sets = np.unique(3 * sets + side, return_inverse=True)[1]
        for members in (np.flatnonzero(sets == k) for k in range(sets.max() + 1) if at.size):
            found += list(at[members[:: -(-len(members) // _MOST_NODES)]].T)
            fewest = min(fewest, len(members))
    columns = np.repeat(np.arange(len(found)), list(map(len, found)))
    turns = np.concatenate([np.arange(len(states)) for states in found])
    return Crowd(np.concatenate(found), columns, turns, fewest)


def examine(trials: Trials, seen: Survey, question: Question) -> Finding:
    """Its two paths soon part, so the windows are brief, and only their number grows."""
    crowd, plan = crowd_of(trials.job.driven.snapshot), trials.job.plan
    length = min(
        12 if LEAST_STEPS * trials.cost > question.effort else 32, trials.job.timeline.steps
    )
    count, later = -(-FEWEST // crowd.groups), replace(seen, pool=seen.pool[len(seen.pool) // 3 :])

    def name(column: int) -> str:
        return f"{name_of(plan, crowd.example(column))} and its like"

    while True:
        window = window_for(trials, later, count, length, crowd.states)
        window = replace(window, stride=length // BLOCKS | 1)
        whole = trials.run(window)
        halved = trials.run(window, fine=True, moved=partial(_restaggered, trials))
        if whole is None or halved is None:
            return Finding.of_failure(seen.local)
        a, b = whole.x[:, 1:], halved.x[:, 1:]
        squares = [(x - x.mean(axis=0)) ** 2 for x in (a, b)]
        moves = crowd.typical(np.mean((b[:, -1] - halved.x[:, 0]) ** 2, axis=0))
        scales = np.maximum(crowd.typical(squares[1].mean(axis=(0, 1))), moves / 4) + 1e-300
        spreads = trials.factor * crowd.pooled(squares[0] - squares[1]) / scales
        shifts = trials.factor * crowd.pooled(a - b) / np.sqrt(scales)
        differences = [
            Difference("the variance", spreads, name),
            Difference("the variance", spreads.mean(axis=1), name, bounds=False),
            Difference("the mean", shifts, name),
        ]
        found = judged(differences, question.limit)._replace(
            imbalance=imbalance(trials, seen, whole, halved), persists=persists(whole, halved)
        )
        is_vague = found.error <= question.limit < found.bound / question.slack
        if not is_vague or 12 * count * length * trials.cost > question.most:
            break
        count *= 4
    error = min(found.bound, seen.local)
    if is_vague and plan.pairs and error > _GROSS:  # in collisions of a few
        return found._replace(error=error / 2, state=name_of(plan, int(seen.suspects[0])))
    return found


def _restaggered(trials: Trials, window: Window) -> Window:
    """Positions are half a step ahead of momenta. So halving the step must take them a quarter
    back, or else the variances would ring for longer than a brief window lasts.
    """
    slots = trials.job.plan.states
    if not (trials.job.scheme.is_staggered and trials.job.plan.pairs):
        return window
    positions = np.concatenate(slots.positions[trials.job.plan.span_of_pairs(slots)])
    if len(positions) == slots.size:
        return window
    one = replace(window, steps=1, count=len(window.x0), stride=1, states=positions)
    if not (calm := trials.run(one, noisy=False)):
        return window
    x0 = window.x0.copy()
    x0[:, positions] -= (calm.x[:, 1] - calm.x[:, 0]) / 4
    return replace(window, x0=x0)
