"""What every scheme works with, and what it hands back."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..expressions import expr
from ..expressions.expr import ZERO, Expr, constant, vector
from ..kernels.schedule import Update
from ..plan.flow import Flow, Point
from ..plan.snapshot import Snapshot
from ..signals.inputs import Inputs
from .phases import Phase


@dataclass
class Step:
    """`start` gives its first value to whatever the phases carry from step to step."""

    phases: list[Phase]
    start: dict[Expr, Expr] = field(default_factory=dict)
    extra_width: int = 0  # columns that follow the inputs' in their stream
    by_part: bool = True  # whether each part has its own energy terms, or only each group


@dataclass(frozen=True)
class Scheme:
    """Inputs are read at the time t + `hold` dt, for the whole of the step from t."""

    name: str
    step: Callable[[Problem], Step]
    hold: float = 0.0
    variant: Hashable = None

    @property
    def key(self) -> Hashable:
        """Schemes with equal keys make equal steps."""
        return self.name if self.variant is None else self.variant


class Problem:
    """A plan with its inputs and its step size."""

    def __init__(self, snapshot: Snapshot, inputs: Inputs, dt: float) -> None:
        plan = self.plan = snapshot.plan
        self.snapshot, self.inputs, self.dt = snapshot, inputs, constant(dt)
        self.integrals = vector(expr.field("integral", d) for d in plan.integrals.domains)
        #: The tallies that have been added to, by term and by the group's index.
        self.tallies: dict[tuple[str, int], Expr] = {}

    def fields(self, name: str) -> np.ndarray:
        """Room for one more vector like the state."""
        return vector(expr.field(f"{name}_{x.value}", x.domain) for x in self.plan.x)

    def flow(self, x: np.ndarray | None = None, effort: np.ndarray | None = None) -> Flow:
        point = Point(self.plan, x, effort)
        return point.flow(self.inputs.external(point.x))

    def noise_terms(self, milstein: np.ndarray | None = None) -> dict[str, np.ndarray]:
        """The energy that one step's noise brings, at the plan's states."""
        noise = self.plan.noise
        return {
            "injected": self.dt * vector(noise.injected),
            "martingale": vector(noise.martingale(self.dt, milstein)),
        }

    def tally(self, term: str, group: int) -> Expr:
        fresh = Expr("tally", domain=self.plan.domains[group], value=term)
        return self.tallies.setdefault((term, group), fresh)

    def update(
        self,
        x: np.ndarray | None = None,
        energy: Mapping[str, Any] | None = None,
        integrals: np.ndarray | None = None,
    ) -> Update:
        """Move to x, and add amounts to the energy terms and to the integrals."""
        update = Update()
        if x is not None:
            update.assign.update(zip(self.plan.x, x, strict=True))
        if integrals is not None:
            update.assign.update(zip(self.integrals, self.integrals + integrals, strict=True))
        for term, amounts in (energy or {}).items():
            for group, amount in enumerate(amounts):
                if amount is not ZERO:
                    update.add[self.tally(term, group)] = amount
        return update


def over(duration: Expr, flow: Flow) -> dict[str, np.ndarray]:
    """The energy that flows in a time, at the flow's powers."""
    return {term: duration * power for term, power in flow.powers().items()}


def choose(condition: np.ndarray, yes: np.ndarray, no: np.ndarray) -> np.ndarray:
    return vector(map(expr.where, condition, yes, no))
