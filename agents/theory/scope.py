"""Which models the closed forms cover, and what to use for the others."""

from typing import Any, NamedTuple

import numpy as np

import porthamiltonian as ph
from agents.model import AgentModel
from agents.potentials import PowerLaw, Quadratic


class Coefficients(NamedTuple):
    alpha: float
    beta: float
    sigma: float
    mass: float


def coefficients_of(model: Any) -> Coefficients:
    """Return the four numbers of a linear model with equal agents, and refuse any other model."""
    if not isinstance(model, AgentModel):
        raise ph.ModelError(
            f"Theory takes an AgentModel or a RingModel, but got {type(model).__name__}. "
            "For any other system, use ph.linearize."
        )
    if model._is_one_way:
        raise ph.ModelError(
            "The closed forms need links that act on both agents, but some are one-way. Use "
            "ph.linearize(model), which is exact for a quadratic potential."
        )
    potential = model.potential
    # Exact types, since a subclass may have another energy.
    if not (type(potential) is Quadratic or (type(potential) is PowerLaw and potential.kappa == 2)):
        raise ph.ModelError(
            f"The closed forms need agents.Quadratic as the potential, but it is {potential!r}. "
            "Use ph.linearize(model) for small fluctuations, or simulate and use "
            "agents.time_average."
        )
    if potential.alpha == 0:
        raise ph.ModelError(
            "The closed forms need springs, but alpha is 0. Use ph.linearize(model), "
            "which is exact here."
        )
    for name, parts in (("mass", "agents"), ("sigma", "agents"), ("beta", "links")):
        if np.ndim(getattr(model, name)):
            raise ph.ModelError(
                f"The {parts} differ in {name}, which couples the modes, so there is no closed "
                "form. Use ph.linearize(model), which is exact here."
            )
    return Coefficients(*map(float, (potential.alpha, model.beta, model.sigma, model.mass)))
