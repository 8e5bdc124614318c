"""A system under inputs that do not depend on time, as a vector field with its derivative."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ..declarations.model import Model
from ..declarations.states import one_state, start_of
from ..errors import ModelError
from ..expressions.evaluate import Evaluator
from ..expressions.expr import MINUS_ONE, Expr
from ..expressions.round_off import magnitudes
from ..expressions.sparse_jacobian import SparseJacobian
from ..labels import describe_entry
from ..plan.flow import Point
from ..plan.planning import snapshot_of
from ..plan.validation import validate
from ..signals.inputs import Inputs
from ..tracing.sampling import states_around

MOST_STATES = 5000


class Dynamics:
    """Values come with their `sizes`, those of the terms that were summed to get them.

    A value below `precision` times its size cannot be told from zero, in any units.
    """

    def __init__(self, system: Model, x: Any, inputs: Any, argument: str = "x") -> None:
        self.snapshot = snapshot_of(system, warn=False)
        plan = self.plan = self.snapshot.plan
        if plan.states.size > MOST_STATES:
            raise ModelError(
                f"Linear analysis works with dense matrices, so it takes {MOST_STATES:,} states at "
                f"most; this system has {plan.states.size:,}. Analyse a smaller one, or simulate."
            )
        self.x = start_of(system) if x is None else one_state(x, plan.sizes, argument)
        validate(self.snapshot, self.x)
        self._inputs = given = Inputs(plan, inputs, self.x, 1.0, differentiable=True)
        self.flow = Point(plan).flow(given.external(plan.x))
        if given.varying and (not given.calls_python or self._changes_with_time()):
            raise ModelError(
                f"Linear analysis needs inputs that do not depend on time, but {given.varying[0]} "
                "does. Give a constant or a Feedback of x alone; transfer(s) has the response to "
                "a signal."
            )
        self.leaves = {given.stream: given.table(np.zeros(1))[0]}
        self.precision = 1e-7 if plan.slow or given.calls_python else 1e-14

    def _changes_with_time(self) -> bool:
        """Feedback that cannot be traced is asked, at times of every order of magnitude."""
        times = np.append(0.0, 1.37 * 10.0 ** np.arange(-15, 16))
        external, inputs = Evaluator(self.flow.external), self._inputs

        def at(x: np.ndarray, t: float) -> np.ndarray | None:
            try:
                row = {inputs.stream: inputs.table(np.array([t]))[0]}
                return self.plan.ports.join(self.snapshot.evaluate(external, x, row))
            except Exception:  # outside the function's domain
                return None

        for x in states_around(self.x, 2):
            if len({None if (u := at(x, t)) is None else u.tobytes() for t in times}) > 1:
                return True
        return False

    def sized(self, vector: np.ndarray) -> Evaluator:
        return Evaluator([*vector, *magnitudes(list(vector))])

    def evaluate(
        self, sized: Evaluator, x: np.ndarray, leaves: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """A vector like the state, and its sizes, at one state or at an array of them."""
        states = self.plan.states
        both = self.snapshot.evaluate(sized, x, leaves)
        values, sizes = (
            states.join(half, x.shape[:-1]) for half in (both[: len(states)], both[len(states) :])
        )
        return values, _at_least(sizes, values)

    @cached_property
    def _drift(self) -> Evaluator:
        return self.sized(self.flow.drift)

    def drift(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.evaluate(self._drift, x, self.leaves)

    @cached_property
    def _slopes(self) -> tuple[SparseJacobian, SparseJacobian, Evaluator]:
        states = self.plan.states
        outputs = list(zip(self.flow.drift, states.domains, states.positions, strict=True))
        variables = dict(zip(self.plan.x, states.positions, strict=True))
        signed, unsigned = SparseJacobian(outputs, variables), SparseJacobian(outputs, variables)
        unsigned.entries = [e._replace(weights=np.abs(e.weights)) for e in signed.entries]
        for k, e in enumerate(signed.entries):
            defines_gather = e.value is MINUS_ONE and np.array_equal(e.rows, e.columns)
            if defines_gather and e.rows.min(initial=signed.rows) >= signed.rows:
                unsigned.entries[k] = e._replace(weights=-e.weights)
        return signed, unsigned, self.sized(np.array([e.value for e in signed.entries]))

    def jacobian(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The drift's derivative, with exact zeros where its terms cancel, and its sizes."""
        signed, unsigned, evaluator = self._slopes
        both, count = self.snapshot.evaluate(evaluator, x, self.leaves), len(signed.entries)
        A = signed.reduced(both[:count]).toarray()
        sizes = _at_least(unsigned.reduced(both[count:]).toarray(), A)
        A[np.abs(A) < 4 * np.finfo(float).eps * sizes] = 0
        return A, np.where(A != 0, sizes, 0.0)

    def increments(self, dW: np.ndarray) -> dict[Expr, np.ndarray]:
        """The leaves that give the plan's noise these increments."""
        return {self.plan.increments: dW}

    def noise_slopes(self) -> np.ndarray:
        """The derivative of each column of G at x, as (channels, states, states)."""
        plan = self.plan
        columns = (
            self.snapshot.jacobian(plan.noise.kick, plan.states, self.x, self.increments(dW))
            for dW in np.eye(plan.wiring.channels)
        )
        return np.array([slope.toarray() for slope in columns])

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


def _at_least(sizes: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.maximum(np.where(np.isfinite(sizes), sizes, 0.0), np.abs(values))
