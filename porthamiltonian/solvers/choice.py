"""What `method="auto"` takes."""

from __future__ import annotations

import numpy as np

from ..plan.flow import Point
from ..signals.driven import Driven
from . import structure
from .exact import is_linear
from .imex import IMEX

_MOST_EXACT = 16  # states; a step costs their square


def for_step(driven: Driven, x0: np.ndarray, t: float, dt: float, is_even: bool) -> str:
    """The cheapest method that suits the model's structure, and that is stable at dt.

    `is_even` says that no step is cut.
    """
    snapshot, plan = driven.snapshot, driven.plan
    is_noisy, is_additive = structure.has_noise(snapshot), plan.noise.is_additive
    if plan.pairs:  # no step can solve for the pairs' forces
        return "splitting" if plan.has_events and not plan.coupling.has_laws else "imex"
    if method := for_unknowns(driven):
        return method
    if plan.slow or driven.feeds_back_in_python:  # the others need derivatives at every step
        return "imex"
    if structure.noise_conserves(snapshot):
        return "discrete_gradient"
    is_declared = not plan.wiring.labels and plan.parts[0].form.moves_second is not None
    is_stiff = dt * _fastest(driven, x0, t) > 1
    if not is_stiff and (is_declared or not IMEX.flaw(snapshot)):
        return "imex" if is_additive else "milstein"
    if plan.has_events and not is_stiff and is_additive and structure.separates(snapshot):
        return "splitting"
    if is_stiff and is_even and is_cheaply_exact(driven):
        return "exact"
    if not is_noisy:
        return "discrete_gradient"
    if not is_additive:
        turns = plan.noise.stratonovich.all() and not plan.J.is_constant and not is_stiff
        return "discrete_gradient" if turns else "implicit_splitting"
    has_stiff_springs = is_stiff and dt * structure.fastest(driven, x0, t, "conservative") > 1
    return "implicit_splitting" if has_stiff_springs else "splitting"


def of_second_order(driven: Driven, method: object) -> str | None:
    """In the drift: a rival to a method of first order, with dearer steps that may be longer."""
    plan = driven.plan
    if plan.slow or driven.feeds_back_in_python or (plan.pairs and plan.coupling.has_laws):
        return None
    return {"imex": "splitting", "milstein": "implicit_splitting"}.get(str(method))


def is_cheaply_exact(driven: Driven) -> bool:
    plan = driven.plan
    is_small = plan.states.size + plan.integrals.size <= _MOST_EXACT
    return is_small and not (driven.depends_on_time or driven.has_events) and is_linear(driven)


def _fastest(driven: Driven, x0: np.ndarray, t: float) -> float:
    known, key = driven.snapshot.derived, ("fastest", driven.key, hash(x0.tobytes()), t)
    if known.get("asked") != key:
        known["asked"], known["fastest"] = key, structure.fastest(driven, x0, t)
    return float(known["fastest"])


def has_linear_damping(driven: Driven) -> bool:
    """Of an oscillation. However stiff that is, "splitting" keeps the variances right."""
    point = Point(driven.plan)
    is_linear = driven.snapshot.degree(point.remainder(point.no_input)) <= 1
    return is_linear and structure.oscillates(driven.snapshot)


def for_unknowns(driven: Driven) -> str | None:
    """The method that suits a system with laws, or with unknowns that each step solves for."""
    plan = driven.plan
    if plan.pairs or not (plan.constraints.has_unknowns or plan.coupling.has_laws):
        return None
    if plan.constraints.is_curved:
        return "discrete_gradient"
    if plan.coupling.has_laws and not structure.noise_conserves(driven.snapshot):
        return "lobatto"
    is_additive = structure.has_noise(driven.snapshot) and plan.noise.is_additive
    return "splitting" if is_additive else "discrete_gradient"
