"""What an examination is asked, what it answers, and when a difference counts."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..labels import describe_entry
from ..plan.plan import Plan

STABILITY = "the stability"


class Question(NamedTuple):
    """Is any error above `limit`? The answer is no once all are surely below `slack` times that.

    The examination starts with an `effort`, in the units of `Trials.cost`, and may go up to `most`.
    """

    limit: float
    slack: float
    effort: float
    most: float
    forgives_phase: bool = False  # in a run of very many periods


class Finding(NamedTuple):
    """The largest error that is sure, what it is of, and a bound on those that are not."""

    error: float
    bound: float
    state: str = ""
    measure: str = "the path"
    is_of_energy: bool = False
    imbalance: float = 0.0  # the mean residual of the energy balance, over the energy moved
    persists: bool = False  # whether the residual outlasts halving, so the step is not its cause

    @classmethod
    def of_failure(cls, error: float) -> Finding:
        """A trial path has failed, so no comparison bounds the error."""
        return cls(min(error, 1.0), np.inf, measure=STABILITY)

    @property
    def has_failed(self) -> bool:
        return self.measure == STABILITY


def name_of(plan: Plan, column: int) -> str:
    """Of a state, or of an integral, which count on from the states."""
    wiring, n = plan.wiring, plan.states.size
    layout, index = (wiring.states, column) if column < n else (wiring.integrals, column - n)
    return describe_entry(layout, wiring.labels, int(index))


class Difference(NamedTuple):
    """Relative errors of one measure, as (independent repeats, ..., columns)."""

    measure: str
    values: np.ndarray
    name: Callable[[int], str]
    bounds: bool = True  # or is too noisy to, and only counts where it is sure


def judged(differences: Sequence[Difference], limit: float) -> Finding:
    from scipy.special import stdtrit

    worst, bound = Finding(0.0, 0.0, measure="the averages"), 0.0
    tests = sum(each.values[0].size for each in differences)
    for each in differences:
        if not each.values.size:
            continue
        values, repeats = (
            np.nan_to_num(each.values, nan=0, posinf=1e9, neginf=-1e9),
            len(each.values),
        )
        errors, spread = np.abs(values.mean(axis=0)), values.std(axis=0, ddof=1) / np.sqrt(repeats)
        least = errors - stdtrit(repeats - 1, 1 - 1e-3 / tests) * spread
        sure = np.where(least > np.minimum(limit, errors) / 4, errors, 0.0)
        bound = max(bound, float((errors + 2 * spread).max()) * each.bounds)
        if sure.max() > worst.error:
            column = np.unravel_index(sure.argmax(), sure.shape)[-1]
            worst = Finding(float(sure.max()), 0.0, each.name(int(column)), each.measure, True)
    return worst._replace(bound=max(bound, worst.error))
