"""Noise that meets a constraint, or a junction that is solved for at every step."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..errors import ModelError
from ..expressions.degree import degree
from ..expressions.derivatives import directional
from ..expressions.evaluate import Evaluator, Values
from ..expressions.expr import ZERO, Substitution, vector
from ..tracing.sampling import states_around
from .blocks import Blocks
from .constraints import Constraints
from .coupling import Coupling
from .noise import Noise, refusal


def noise_of(plan: Blocks, coupling: Coupling, constraints: Constraints, values: Values) -> Noise:
    if (
        constraints.multipliers
        or constraints.descriptors.groups
        or (coupling.is_schematic and constraints.has_unknowns)
    ):
        motion, residuals = constraints.impulse(plan.x, with_noise=True)
        kick = motion.rate
        along = dict(zip(plan.x, kick, strict=True))
        idle = Substitution(dict.fromkeys(motion.unknowns, ZERO))
        for bond in constraints.positions.values():
            if idle(directional([bond.zero], along)[0]) is not ZERO:
                raise ModelError(
                    f"Noise acts directly on the states in {bond.describe(0)}, but no friction "
                    "does, so no force can hold it. Put the noise on the momenta."
                )
        residuals += constraints.changes(plan.x, kick)
        if any(idle(residual) is not ZERO for residual in residuals):
            motion = constraints.solved(motion, residuals)
            _refuse_nonlinear(plan, coupling, motion.u, values)
            return BoundNoise(plan, coupling, constraints, motion.rate, values)
    return Noise(plan, coupling, values)


def _refuse_nonlinear(plan: Blocks, coupling: Coupling, u: np.ndarray, values: Values) -> None:
    slots = {j for (_, j), d in coupling.varying.entries.items() if degree([d], plan.x)}
    slots |= {k for inputs in plan.law_inputs for k in inputs}
    if slots:
        x = plan.states.split(states_around(np.zeros(plan.states.size), 2)[1])
        dW = {plan.increments: np.cos(np.arange(plan.wiring.channels) ** 2.0)}
        found = Evaluator(u)({**values, **dict(zip(plan.x, x, strict=True)), **dW})
        sizes = np.abs(plan.ports.join(found))
        for slot in slots:
            at = plan.ports.positions[slot]
            if len(reached := at[sizes[at] > 1e-13 * sizes.max()]):
                raise refusal(plan.holders(reached), plan.law[slot] is not ZERO)


class BoundNoise(Noise):
    """The kick is what is left of G dW once the multipliers have answered it.

    Its covariance is dense, so `injected` is the energy of the kick itself, a quadratic form in
    dW. That has the mean ½ tr(Gᵀ∇²H G) dt, and its sum tends to the same integral.
    """

    is_sampled = True

    def __init__(
        self,
        plan: Blocks,
        coupling: Coupling,
        constraints: Constraints,
        kick: np.ndarray,
        values: Values,
    ) -> None:
        self._plan, self._constraints, self.kick = plan, constraints, kick
        self.is_additive, self._none = degree(kick, plan.x, values) == 0, constraints.nothing
        self.stratonovich, self.surplus = np.zeros(len(plan.x), bool), self._none
        entries = [*plan.G.values, *plan.F.values, *plan.B.values]
        if degree(entries, plan.x, values) and any(p.form.calculus != "ito" for p in plan.parts):
            free = Noise(plan, coupling, values)
            for group, span in zip(plan.groups, plan.states.spans, strict=True):
                if any(v is not ZERO for v in free.correction[span]):
                    raise ModelError(
                        f"The noise on {plan.describe(group)} depends on the states that it moves, "
                        "and the system has constraints or large junctions. That has an Itô "
                        'reading only: use calculus = "ito", with the drift that goes with it.'
                    )

    @cached_property
    def conversion(self) -> np.ndarray:
        if self.is_additive:
            return self._none
        raise ModelError(
            "This solver needs the slope of the noise, which here passes through constraints or "
            'large junctions and depends on the state. Use method="discrete_gradient".'
        )

    @cached_property
    def bend(self) -> np.ndarray:
        """The move, of second order in dW, that brings a kick back onto curved constraints."""
        constraints, bends = self._constraints, self._constraints.bends(self.kick)
        if all(bend is ZERO for bend in bends):
            return self._none
        motion, residuals = constraints.impulse(self._plan.x)
        changes = vector(constraints.changes(self._plan.x, motion.rate)) + vector(bends)
        return constraints.solved(motion, [*residuals, *changes]).rate
