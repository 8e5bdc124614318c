"""The `inputs` argument, as the external part of every port's u."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..errors import ModelError, unknown
from ..labels import by_label
from ..plan.plan import Plan
from .feeds import Signals


class Inputs(Signals):
    """The signals on a plan's ports, from `t_start` to `t_end`."""

    def __init__(
        self,
        plan: Plan,
        given: Any,
        x0: np.ndarray,
        t_end: float,
        differentiable: bool = False,
        t_start: float = 0.0,
    ) -> None:
        if not isinstance(given, Mapping | None):
            raise ModelError(
                f'inputs must map port names to signals, as in {{"force": 1.0}}, not {given!r:.60}.'
            )
        feeds = targets(plan, given or {}, "inputs")
        super().__init__(plan, plan.ports, feeds, x0, (t_start, t_end), differentiable)


def targets(
    plan: Plan, given: Mapping[Any, Any], argument: str
) -> Iterator[tuple[str, np.ndarray, Any]]:
    """Each signal, with its name for messages and its positions in u, as (nodes, port size)."""
    for what, positions, signal in _targets(plan, given, argument):
        plan.constraints.require_open(positions, what)
        yield what, positions, signal


def _targets(
    plan: Plan, given: Mapping[Any, Any], argument: str
) -> Iterator[tuple[str, np.ndarray, Any]]:
    wiring = plan.wiring
    sections = {section.name: section for section in wiring.node_ports}
    for name, signal in given.items():
        what = f"{argument}[{name!r}]"
        labelled = by_label(signal, what, wiring.labels) if name in sections else None
        if name in wiring.exposed and labelled is None:
            yield what, wiring.exposed[name][None], signal
            continue
        if name not in sections:
            raise unknown("port", name, [*wiring.exposed, *sections])
        section = sections[name]
        if labelled is None:
            positions = section.of_all(wiring.node_port_positions, network=True)
            yield what, positions.reshape(len(positions), -1), signal
            continue
        for label, own in labelled.items():
            at = section.find(wiring.labels.node(label))
            if at is None:
                raise ModelError(f"{what} names the node {label!r}, which has no such port.")
            yield f"{what}[{label!r}]", wiring.node_port_positions[at].reshape(1, -1), own
