"""A model as the filter sees it, with z its states, θ its unknowns and w its signals:

dz = f(z, w, θ) dt + G(z, θ) dW,    measured = h(z, w, θ) + noise.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..errors import ModelError
from ..expressions.degree import degree
from ..expressions.derivatives import jacobian
from ..expressions.evaluate import Evaluator
from ..expressions.expr import ZERO, Domain, Expr, calls_python, field, ordered, total
from ..expressions.round_off import magnitudes
from ..plan.flow import Point
from ..signals.inputs import Inputs
from ..signals.kinds import Sampled
from . import laws
from .coordinates import Coordinates
from .data import Measured
from .scalars import Scalars
from .unknowns import FreeParameters

Entries = dict[tuple[int, int], Expr]


class Equations:
    """`motion` and `sight` are the nonzero entries of the filter's arrays of those names."""

    def __init__(
        self,
        unknowns: FreeParameters,
        coordinates: Coordinates,
        series: list[Measured],
        inputs: Any,
        span: tuple[float, float],
    ) -> None:
        plan = unknowns.snapshot.plan
        markers = {Sampled([0.0], [unknowns.start[k]]): k for k in unknowns.of_laws.values()}
        inputs = laws.inputs_following(inputs, dict(zip(unknowns.of_laws, markers, strict=True)))
        self._inputs = given = Inputs(plan, inputs, unknowns.x0, span[1], True, span[0])
        flow = Point(plan).flow(given.external(plan.x))
        for group in (group for group in plan.groups if group.part.events):
            raise ModelError(
                f"A model with events cannot be fitted, since the filter needs smooth motion, and "
                f"{plan.describe(group)} has the event {group.part.events[0].name!r}. Fit a "
                "subclass whose `events` returns {}, to data in which none fires."
            )
        if plan.slow or calls_python([*flow.drift, *flow.y]):
            reasons = [*plan.slow, *(f.slow for f in given.functions if f.slow)]
            raise ModelError(
                "A fit needs exact derivatives, so the model and any feedback must be compiled. "
                + "".join(reasons[:1])
            )
        #: Where a recorded input has a kink or a jump.
        self.knots = np.concatenate([[], *(s.times for s in given.recordings if s not in markers)])

        self.domain = Domain("filter", 1)
        self.z, self.theta = self.fields(coordinates.n), self.fields(len(unknowns.start))
        row, dW = self.fields(given.width), self.fields(plan.wiring.channels)
        own_row = list(row)
        for column, signal in given.columns_in_feedback.items():
            row[column] = self.theta[markers[signal]] if signal in markers else row[column]
        rng = np.random.default_rng(0)
        probe = {leaf: rng.uniform(0.5, 1.5, 8) for leaf in (*self.z, *own_row, *dW)}
        for leaf, value in zip(self.theta, unknowns.start, strict=True):
            probe[leaf] = (value or 1) * rng.uniform(0.9, 1.1, 8)
        whole, scalars = self._scalars(
            unknowns, coordinates, {given.stream: row, plan.increments: dW}, probe
        )

        states, integrals = range(plan.states.size), range(plan.integrals.size)
        rates = scalars(flow.drift, plan.states, states)
        rates += scalars(plan.integrands, plan.integrals, integrals)
        kicks = scalars(plan.noise.kick, plan.states, states) + [ZERO] * len(integrals)
        f, kick = ([each[k] for k in coordinates.kept] for each in (rates, kicks))
        ports = [s.position - len(whole) for s in series if s.position >= len(whole)]
        self.h = [whole[s.position] for s in series if s.position < len(whole)]
        self.h += scalars(flow.y, plan.ports, ports)

        used = set(ordered([*f, *self.h]))
        self._columns = [k for k, leaf in enumerate(own_row) if leaf in used]
        self.signals = [own_row[k] for k in self._columns]
        self.channels, n = len(dW), coordinates.n
        self.motion = _slopes(f, self.z, 0) | _slopes(kick, dW, n)
        self.motion |= {(i, n + len(dW)): value for i, value in enumerate(f)}
        self.sight = _slopes(self.h, self.z, 0) | {(c, n): h for c, h in enumerate(self.h)}
        variables = [*self.z, *self.signals]
        self.is_linear = degree([*f, *self.h], variables) <= 1 and degree(kick, variables) == 0
        #: Whether a measurement is a nonlinear function of the states.
        self.is_sight_curved = degree(self.h, self.z) > 1
        if self.is_linear:
            self.motion |= _slopes(f, self.signals, n + len(dW) + 1)
        for each in rates, kicks:
            _require_kept(coordinates, each, probe)

    def fields(self, count: int) -> list[Expr]:
        return [field("value", self.domain) for _ in range(count)]

    def _scalars(
        self,
        unknowns: FreeParameters,
        coordinates: Coordinates,
        streams: dict[Expr, list[Expr]],
        probe: Any,
    ) -> tuple[list[Expr], Scalars]:
        """All states and integrals in terms of z, and the means to write out anything else."""
        plan, values = unknowns.snapshot.plan, unknowns.snapshot.values
        scalars = Scalars(streams, values, self.domain, probe)
        whole = [
            total(scalars.number(row[j]) * self.z[j] for j in np.flatnonzero(row))
            + scalars.number(offset)
            for row, offset in zip(coordinates.spread, coordinates.offset, strict=True)
        ]
        for x, positions in zip(plan.x, plan.states.positions, strict=True):
            scalars.define(x, [whole[k] for k in positions])
        for leaf, at in unknowns.leaves.items():
            pairs = zip(at, np.broadcast_to(values[leaf], at.shape), strict=True)
            scalars.define(leaf, [self.theta[k] if k >= 0 else scalars.number(v) for k, v in pairs])
        return whole, scalars

    def table(self, times: np.ndarray) -> np.ndarray:
        """The signals, as (times, signals)."""
        return self._inputs.table(times)[:, self._columns]

    def require_faithful(self, times: np.ndarray, states: np.ndarray) -> None:
        """That the trace of each input agrees with its plain code."""
        for function in self._inputs.functions:
            if message := function.disputed(times, states):
                raise ModelError(message)


def _slopes(outputs: list[Expr], variables: list[Expr], first: int) -> Entries:
    column = {variable: first + j for j, variable in enumerate(variables)}
    rows = jacobian(outputs, column)
    return {(i, column[v]): slope for i, row in enumerate(rows) for v, slope in row.items()}


def _require_kept(coordinates: Coordinates, moves: list[Expr], probe: dict[Expr, Any]) -> None:
    """A tie must move as the state that it replaces does."""
    if not coordinates.ties:
        return
    found = Evaluator([*moves, *magnitudes(moves)])(probe)
    values, sizes = np.reshape([np.broadcast_to(v, 8) for v in found], (2, len(moves), 8))
    spread, kept = coordinates.spread, coordinates.kept
    wrong = abs(values - spread @ values[kept]) > 1e-9 * (sizes + abs(spread) @ sizes[kept])
    for name in (name for name, at in coordinates.ties.items() if wrong[at].any()):
        raise ModelError(
            f"The model does not keep ties[{name!r}]: {name} moves otherwise than the function "
            "says. Correct the tie, or leave it out."
        )
