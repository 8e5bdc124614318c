"""The outputs of a run's ports, and the inputs that were applied to them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..expressions.expr import ZERO
from ..labels import Section, lay_out
from ..plan.flow import Flow
from ..plan.wiring import Wiring
from ..results.quantity import Quantities, Quantity
from .unknowns import Visited, at_samples


def outputs(visited: Visited) -> Quantities:
    """Of the system's own ports, of its nodes' and of its links'."""
    plan, wiring = visited.driven.plan, visited.driven.plan.wiring
    if not plan.ports.size:
        return {}

    def read(flow: Flow) -> np.ndarray:
        y = flow.y.copy()
        y[plan.span_of_pairs(plan.ports)] = ZERO
        return y

    y = at_samples(visited, read, plan.ports)
    found = _of_nodes(wiring, y)
    for section, positions in _link_ports(wiring):
        name = f"link.{section.name}" if section.name in found else section.name
        found[name] = _quantity(name, section, y[..., positions])
    return found


def inputs(visited: Visited) -> Quantities:
    """What came from outside, and not through the wiring. Ports that got nothing are left out."""
    driven, plan = visited.driven, visited.driven.plan
    if all(u is ZERO for u in driven.inputs.external(plan.x)):
        return {}
    u = at_samples(visited, lambda flow: flow.external, plan.ports)
    return {name: own for name, own in _of_nodes(plan.wiring, u).items() if own.values.any()}


def _of_nodes(wiring: Wiring, ports: np.ndarray) -> Quantities:
    found = {}
    for section in wiring.node_ports:
        name = f"node.{section.name}" if section.name in wiring.exposed else section.name
        positions = wiring.node_port_positions[section.start : section.start + section.size]
        found[name] = _quantity(name, section, ports[..., positions])
    for name, at in wiring.exposed.items():
        found[name] = Quantity(name, ports[..., at if len(at) != 1 else at[0]])
    return found


def _quantity(name: str, section: Section, values: np.ndarray) -> Quantity:
    section = replace(section, name=name, start=0)
    return Quantity(name, section.of_all(values, network=True), section)


def _link_ports(wiring: Wiring) -> Iterator[tuple[Section, np.ndarray]]:
    """Each name, and its positions in y. There the links come first, one after another."""
    kind_of = wiring.element_kinds[: len(wiring.labels.links)]
    if not len(kind_of):
        return
    widths = np.array([width for width, _ in wiring.element_ports])[kind_of]
    offsets = np.cumsum(widths) - widths
    kinds = [(np.flatnonzero(kind_of == k), wiring.element_ports[k][1]) for k in np.unique(kind_of)]
    sizes = [(owners, tuple((n, len(at)) for n, at in own.items())) for owners, own in kinds]
    layout, places = lay_out(sizes, 0)
    positions = np.empty(sum(here.size for here in places), int)
    for (owners, own), here in zip(kinds, places, strict=True):
        positions[here] = offsets[owners, None] + np.concatenate([np.zeros(0, int), *own.values()])
    for section in layout:
        yield section, positions[section.start : section.start + section.size]
