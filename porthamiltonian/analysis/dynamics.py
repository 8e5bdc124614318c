"""A system under inputs that do not depend on time, as a vector field with its derivative."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from ..declarations.model import Model
from ..declarations.states import one_state, start_of
from ..errors import ModelError
from ..expressions.expr import ZERO, Expr, ordered
from ..expressions.pairs import refusal
from ..labels import describe_entry
from ..plan.consistency import made_consistent, require_nearest
from ..plan.flow import Point
from ..plan.planning import snapshot_of
from ..plan.validation import validate
from ..plan.visits import confirmed
from ..signals.inputs import Inputs
from ..signals.parameters import model_with
from .expansion import Expansion, Sized

MOST_STATES = 5000


class Dynamics:
    """Values come with their `sizes`, those of the terms that were summed to get them.

    A value below `precision` times its size cannot be told from zero, in any units.
    """

    def __init__(
        self, system: Model, x: Any, inputs: Any, argument: str = "x", parameters: Any = None
    ) -> None:
        system = model_with(system, parameters)
        self.snapshot = snapshot_of(system, warn=False)
        plan = self.snapshot.plan
        if plan.pairs:
            raise refusal("Linear analysis (linearize, equilibrium, conserved_quantities)")
        if plan.states.size > MOST_STATES:
            raise ModelError(
                f"Linear analysis works with dense matrices, so it takes {MOST_STATES:,} states at "
                f"most; this system has {plan.states.size:,}. Analyse a smaller one, or simulate."
            )
        self.x = start_of(system) if x is None else one_state(x, plan.sizes, argument)
        again = functools.partial(snapshot_of, warn=False)
        self.system, self.snapshot = system, confirmed(system, self.snapshot, self.x, again)
        plan = self.plan = self.snapshot.plan
        if plan.constraints.every:
            is_guess = x is None or argument == "x0"
            self.x = (require_nearest if is_guess else made_consistent)(self.snapshot, self.x)
        validate(self.snapshot, self.x)
        if any(move is not ZERO for move in plan.noise.bend):
            raise ModelError(
                f"Noise moves the states along {plan.constraints.every[0].describe(0)}, which is "
                "curved, and linear analysis cannot follow that. Analyse it without the noise."
            )
        given = Inputs(plan, inputs, self.x, 1.0, differentiable=True)
        self.flow = Point(plan).flow(given.external(plan.x))
        for function in (f for f in given.functions if f.looks_at_time(self.x)):
            raise ModelError(
                f"Linear analysis needs inputs that do not depend on time, but {function.what} "
                "does. Give a constant or a Feedback of x alone; transfer(s) has the response to "
                "a signal."
            )
        if not set(plan.x[plan.constraints.descriptors.algebraic]).isdisjoint(
            ordered(self.flow.external)
        ):
            raise ModelError(
                "A Feedback cannot read a state that is algebraic, since E is singular."
            )
        self.leaves = {given.stream: given.table(np.zeros(1))[0]}
        self.motion = Expansion(self.snapshot, self.flow.drift, plan.states)
        self.kick = Expansion(self.snapshot, plan.noise.kick, plan.states)
        self.calls_python = bool(plan.slow or given.calls_python)
        self.precision = 1e-7 if self.calls_python else 1e-14
        if plan.constraints.has_unknowns:
            self.precision = max(self.precision, 1e-12)

    def drift(self, x: np.ndarray) -> Sized:
        return self.motion.values(x, self.leaves)

    def jacobian(self, x: np.ndarray) -> Sized:
        return self.motion.slopes(x, self.leaves)

    @functools.cached_property
    def settling(self) -> Expansion:
        """The states, with any algebraic ones where their equations put them."""
        return Expansion(self.snapshot, self.flow.settled, self.plan.states)

    def increments(self, dW: np.ndarray) -> dict[Expr, np.ndarray]:
        """The leaves that give the plan's noise these increments."""
        return {self.plan.increments: dW}

    def name(self, index: int) -> str:
        return describe_entry(self.plan.wiring.states, self.plan.wiring.labels, index)

    def combination(self, weights: np.ndarray) -> str:
        """A linear function of the states, for a message."""
        at = np.flatnonzero(weights)
        shares = weights[at] / weights[at[0]]
        for section in self.plan.wiring.states:
            whole = np.array_equal(at, section.start + np.arange(section.size))
            if whole and len(at) > 1 and np.allclose(shares, 1):
                return f"the sum of all {section.name}"
        terms = [
            f"{'−' if share < 0 else '+'} {f'{abs(share):.4g} '.removeprefix('1 ')}{self.name(k)}"
            for k, share in zip(at[:4], shares, strict=False)
        ]
        return " ".join(terms)[2:] + f" + ... ({len(at):,} terms)" * (len(at) > 4)
