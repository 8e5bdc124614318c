"""The rates of the energy balance at given states."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..declarations.model import Model
from ..declarations.states import real_array, start_of
from ..errors import ModelError, some
from ..expressions.evaluate import Evaluator
from ..expressions.expr import field, vector
from ..plan.flow import Point
from ..plan.plan import Plan
from ..plan.planning import snapshot_of
from ..plan.validation import validate
from ..plan.visits import snapshot_at
from ..signals.inputs import targets


@dataclass(frozen=True, eq=False)
class Rates:
    """Powers, one for each state: `drift` = `supplied` − `dissipated` + `injected`."""

    supplied: Any
    dissipated: Any
    injected: Any

    @property
    def drift(self) -> Any:
        return self.supplied - self.dissipated + self.injected


class EnergyMonitor:
    """The Itô drift of H:  yᵀu − [∇H; u]ᵀ [[R, P], [Pᵀ, S]] [∇H; u] + ½ tr(Gᵀ ∇²H G)."""

    def __init__(self, system: Model) -> None:
        validate(snapshot_of(system), start_of(system), is_start=False)
        self._system = system
        self._plan: Plan | None = None

    def drift(self, x: Any) -> Any:
        """With no input, at one state or at each of an array of states."""
        return self.rates(x).drift

    def rates(self, x: Any, u: Any = None) -> Rates:
        """The terms of the drift, at one state or at each of an array of states.

        `u` maps port names to inputs: one for all states, or one for each. If the system has one
        port, it may be that port's input itself.
        """
        snapshot = snapshot_at(self._system, x)
        plan = snapshot.plan
        if plan is not self._plan:
            self._u = vector(field("u", domain) for domain in plan.ports.domains)
            powers = Point(plan).flow(self._u).powers()
            self._powers = Evaluator([*powers["supplied"], *powers["dissipated"]])
            self._plan = plan
        x = snapshot.states(x)
        given = dict(zip(self._u, plan.ports.split(_external(plan, u, x.shape[:-1])), strict=True))
        values, n = snapshot.evaluate(self._powers, x, given), len(plan.parts)
        return Rates(
            snapshot.summed(values[:n], x), snapshot.summed(values[n:], x), snapshot.injected(x)
        )


def _external(plan: Plan, u: Any, batch: tuple[int, ...]) -> np.ndarray:
    if u is None:
        return np.zeros(plan.ports.size)
    if not isinstance(u, Mapping):
        names = list(plan.wiring.exposed) or [section.name for section in plan.wiring.node_ports]
        if len(names) != 1:
            raise ModelError(
                f"The system has the ports [{some(names)}]. Give u as a mapping by name."
            )
        u = {names[0]: u}
    flat = np.zeros((*batch, plan.ports.size))
    for what, positions, given in targets(plan, u, "u"):
        value, one = real_array(given, what), np.squeeze(positions)
        if value.shape in (one.shape, positions.shape[1:], ()):
            if batch == value.shape != () and positions.size > 1:
                raise ModelError(
                    f"{what} has shape {value.shape}, which could be one for each state or one for "
                    f"each entry of the port. Give it the shape {(*batch, *one.shape)}."
                )
        elif value.shape == batch:
            value = value.reshape(*batch, *[1] * one.ndim)
        elif value.shape in ((*batch, *one.shape), (*batch, positions.size)):
            value = value.reshape(*batch, *one.shape)
        else:
            raise ModelError(
                f"{what} has shape {value.shape}. Give {one.shape} for all states, "
                f"or {(*batch, *one.shape)} for each."
            )
        flat[..., one] += value[0] if value.shape == (1,) and not batch else value
    return flat
