"""What follows from a run's states: port outputs, multipliers and the variables of junctions."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..declarations.port import DOMAINS
from ..expressions.evaluate import Evaluator
from ..expressions.expr import ZERO, Expr, Substitution, vector
from ..expressions.slots import Slots
from ..expressions.solution import like
from ..labels import Layout, Section
from ..parts.part import Shape
from ..plan.flow import Flow, Point
from ..plan.plan import Plan
from ..signals.driven import Driven
from .overloads import warn_at_samples

_ACROSS = {through: across for across, through in DOMAINS.items()}


@dataclass(eq=False)
class Visited:
    """The states x that some paths had at some times, and their own values of the parameters."""

    driven: Driven
    per_path: tuple[np.ndarray, ...]
    x: np.ndarray
    times: np.ndarray

    @cached_property
    def signals(self) -> tuple[np.ndarray, np.ndarray, dict[Expr, np.ndarray]]:
        """The distinct times, which of them each state has, and the signals' tables at them."""
        driven, times = self.driven, np.broadcast_to(self.times, self.x.shape[:-1])
        distinct, which = np.unique(times, return_inverse=True)
        tables = {each.stream: each.table(distinct) for each in (driven.inputs, driven.parameters)}
        return distinct, which.ravel(), tables


def at_samples(visited: Visited, read: Callable[[Flow], np.ndarray], slots: Slots) -> np.ndarray:
    """A vector of the flow at each sample, with the inputs and the parameters of its time."""
    driven, x, (distinct, which, tables) = visited.driven, visited.x, visited.signals
    snapshot, plan = driven.snapshot, driven.plan
    values = driven.parameters.external(plan.x)
    rates = like(plan.tuned) if plan.constraints.moves else []
    flow = Flow(Point(plan), driven.inputs.external(plan.x), tuning=rates or None)
    outputs = [*read(flow), *flow.overloads(), *(flow.u * flow.y if plan.coupling.leaks else ())]
    outputs = list(map(flow.holding(1e-9 * (np.max(visited.times, initial=0) or 1)), outputs))
    evaluate = Evaluator(map(Substitution(zip(plan.tuned, values, strict=True)), outputs))
    states, rows = x.reshape(len(which), x.shape[-1]), max(2**20 // slots.size, 1)
    found = np.empty((len(states), slots.size))
    for k in range(0, len(states), rows):
        chunk = slice(k, k + rows)
        more: dict[Any, Any] = {stream: table[which[chunk]] for stream, table in tables.items()}
        for leaf, own in zip(snapshot.per_path, visited.per_path, strict=True):
            more[leaf] = own[np.arange(k, k + len(states[chunk])) // x.shape[-2]]
        if rates:
            slopes = _slopes(driven, states[chunk], distinct[which[chunk]], distinct[[0, -1]], more)
            more |= zip(rates, slopes, strict=True)
        each = snapshot.evaluate(evaluate, states[chunk], more)
        found[chunk] = slots.join(each[: len(slots)], states[chunk].shape[:1])
        is_lost = np.isnan(found[chunk]).any(axis=1) & np.isfinite(states[chunk]).all(axis=1)
        warn_at_samples(plan, distinct[which[chunk]], is_lost, each[len(slots) :])
    return found.reshape(*x.shape[:-1], slots.size)


def settled(driven: Driven, x0: np.ndarray, t: float) -> np.ndarray:
    """A start, or one for each path, whose algebraic states meet their equations."""
    if not driven.plan.constraints.descriptors.algebraic or t > 0:
        return x0
    if paths := driven.snapshot.paths:
        x0 = np.broadcast_to(x0, (paths, x0.shape[-1]))
    own = tuple(driven.snapshot.per_path.values())
    start = Visited(driven, own, x0[..., None, :], np.array([t]))
    return at_samples(start, lambda flow: flow.settled, driven.plan.states)[..., 0, :]


def _slopes(driven: Driven, x: np.ndarray, t: np.ndarray, span: np.ndarray, more: Any) -> list[Any]:
    """How fast the signals of the parameters change, by differences within the run's span."""
    signals, h = driven.parameters, 1e-8 * span[1] + 1e-300
    ends = np.maximum(t - h, span[0]), np.minimum(t + h, max(span[1], span[0] + h))
    values = signals.external(driven.plan.x)
    before, after = (
        driven.snapshot.evaluate(values, x, more | {signals.stream: signals.table(at)})
        for at in ends
    )
    return [(b - a) / (ends[1] - ends[0])[:, None] for a, b in zip(before, after, strict=True)]


class Unknowns(NamedTuple):
    """The layout's entries are `picked` from y, u and the multipliers, joined as in `slots`."""

    layout: Layout
    slots: Slots
    picked: np.ndarray

    def values(self, visited: Visited) -> np.ndarray:
        def read(flow: Flow) -> np.ndarray:
            return vector([*flow.y, *flow.u, *flow.multipliers])

        return at_samples(visited, read, self.slots)[..., self.picked]


def unknowns_of(plan: Plan) -> Unknowns:
    """A junction's y goes by its quantity, as does the u of a source of that quantity."""
    if unknowns_of in plan.derived:
        known: Unknowns = plan.derived[unknowns_of]
        return known
    width, wiring = plan.ports.size, plan.wiring
    blocks = []  # of the multipliers
    entries: list[tuple[str, np.ndarray, np.ndarray, np.ndarray]] = []  # with owners and parts
    for group in plan.groups:
        shape, at, parts = Shape.of(group.part.form), group.positions.ports, group.positions.parts
        takes = [
            t.takes
            for t, (_, size) in zip(shape.terminals, shape.ports, strict=True)
            for _ in range(size)
        ]
        for j, name in enumerate(takes):
            if name in _ACROSS and at[0, j] in wiring.junctions:
                entries.append((_ACROSS[name], group.owners, parts[:, 0], at[:, j]))
            elif name in _ACROSS and group.part.source[j] is not ZERO:
                entries.append((name, group.owners, parts[:, 0], width + at[:, j]))
    size = 2 * width
    for own in plan.constraints.declared:
        at = size + np.arange(len(own.group.owners))
        entries.append((own.name, own.group.owners, own.group.positions.parts[:, 0], at))
        blocks.append((own.group.part.domain, at[:, None]))
        size += len(at)
    held: dict[tuple[str, str], list[np.ndarray]] = {}
    for name, *columns in entries:
        role = "link" if columns[0][0] < len(wiring.labels.links) else "node"
        held.setdefault((role, name), []).append(np.array(columns))
    taken = {section.name for section in (*wiring.states, *wiring.integrals)}
    local = {section.local_name for section in (*wiring.states, *wiring.integrals)}
    roles, sections, picked = Counter(name for _, name in held), [], [np.zeros(0, int)]
    for (role, name), pieces in held.items():
        owners, parts, at = np.hstack(pieces)
        is_shared = roles[name] > 1
        while name in taken | local:
            name += "_"
        start, counts = sum(map(len, picked)), np.unique(owners, return_counts=True)
        sections.append(Section(f"{role}.{name}" if is_shared else name, name, start, *counts))
        picked.append(at[np.argsort(parts, kind="stable")])
    shifts = (0, width) if sections else ()
    ports = [(domain, at + shift) for shift in shifts for domain, at in plan.ports.blocks]
    slots = Slots(ports + blocks, plan.ports.cuts * len(shifts))
    found = Unknowns(tuple(sections), slots, np.concatenate(picked))
    plan.derived[unknowns_of] = found
    return found
