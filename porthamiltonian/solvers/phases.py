"""The kinds of phase that a step is made of. Each is algebra; `stepping` makes it run."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..expressions.expr import Expr
from ..expressions.sparse_jacobian import SparseJacobian
from ..kernels.schedule import Update
from .gaussian import Transition

#: A residual that is this share of its terms' sizes counts as zero.
ROUND_OFF = 16 * 2.0**-52


@dataclass(eq=False)
class Explicit:
    update: Update


@dataclass(eq=False)
class Implicit:
    """Find the `unknowns`, the changes of some `states`, that make the `residuals` zero.

    Then `commit`. If the phase `is_linear`, its Jacobian stays the same while dt does.
    """

    unknowns: np.ndarray
    states: np.ndarray
    residuals: np.ndarray
    jacobian: SparseJacobian
    is_linear: bool
    commit: Update
    #: Whether it has laws, or unknowns after the changes, so that it needs damping and pivots.
    is_algebraic: bool = False
    is_divisible: bool = True  # so that a failed solve can be taken again in parts
    #: The fields in which unknowns wait for the next step, to start from where they were.
    memory: tuple[Expr, ...] = ()
    #: If the change is small where the step is, so that z = change(z) can be solved by repeating
    #: it: the last correction that is allowed, as a share of the terms' sizes.
    slack: float | None = None
    #: Whether it is smooth, and each part has a few unknowns that no other part reads.
    is_local: bool = False


class Member(NamedTuple):
    tally: Expr
    member: int


@dataclass(eq=False)
class Gaussian:
    """Draw the `mean` and the `kick` that follow the fields `z` under a `law`.

    The law's k-th form is added to `tallies[k]`.
    """

    z: np.ndarray
    mean: np.ndarray
    kick: np.ndarray
    law: Transition
    tallies: list[Member]
    by_part: bool  # whether each part has its own energy terms, or only each group
    forcing: int = -1  # the first of the timetable's columns from `Forcing`, if there are any


Phase = Explicit | Implicit | Gaussian


def fused(phases: list[Phase]) -> list[Phase]:
    """Explicit phases in a row become one, which saves passes over a network."""
    found: list[Phase] = []
    for phase in phases:
        if found and isinstance(last := found[-1], Explicit) and isinstance(phase, Explicit):
            found[-1] = Explicit(last.update.then(phase.update))
        else:
            found.append(phase)
    return found
