"""Groups of like parts side by side, before they are coupled."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..expressions.expr import Domain, Expr, Weights, gather, ordered, vector
from ..expressions.matrix import Matrix
from ..expressions.slots import Slots
from ..labels import Labels
from ..parts.pairs import Pairs
from ..parts.part import Part
from .interactions import Interactions, without_states
from .large import LargePart
from .wiring import Positions, Wiring


@dataclass(eq=False)
class Group:
    """Parts with the same expressions. Member k lies in the network's element `owners[k]`.

    `traced` is the `part`, except that an interaction's has leaves for the states of its ends.
    """

    part: Part
    owners: np.ndarray
    positions: Positions
    traced: Part

    @property
    def arguments(self) -> np.ndarray:
        """Where the network's state holds the x of `traced`, as (members, entries)."""
        return self.positions.reads if self.part.form.is_interaction else self.positions.states

    @property
    def written(self) -> Part:
        """The equations that the user's hooks gave."""
        if isinstance(self.traced, LargePart):
            return self.traced.written
        return self.traced.link if isinstance(self.traced, Pairs) else self.traced

    def states_in(self, x: np.ndarray) -> np.ndarray:
        """States of `written` that occur in (rows, states), as (some rows, members, entries)."""
        if isinstance(self.traced, Pairs):
            rows = sorted({0, len(x) - 1})
            return np.array([self.traced.examples(x[row, self.arguments]) for row in rows])
        return x[:, self.arguments]

    def describe(self, labels: Labels, member: Any) -> str:
        name = self.part.form.name
        if isinstance(self.part, Pairs):
            return f"{name} between two near nodes"
        return f"{name} on {labels.describe(self.owners[member])}" if labels else name


class Blocks:
    """The parts' vectors stacked, and their matrices along a diagonal.

    A vector here has one expression for each slot, so its length depends on the kinds of part
    and not on their number.
    """

    def __init__(self, wiring: Wiring, groups: list[Group]) -> None:
        self.wiring, self.groups = wiring, groups
        self.domains = [group.part.domain for group in groups]
        self.states, self.integrals, self.channels, self.ports = (
            Slots(
                ((group.part.domain, getattr(group.positions, name)) for group in groups),
                [g.part.cuts[name] if isinstance(g.part, LargePart) else None for g in groups],
            )
            for name in ("states", "integrals", "noise", "ports")
        )
        traced, reads = [g.traced for g in groups], [g.positions.reads for g in groups]
        self.interactions = Interactions(traced, reads, self.states)
        self.x = self.interactions.stacked([part.x for part in traced], False)
        #: For each group, what turns the expressions of its `traced` into the network's.
        self.placing = self.interactions.at(self.x)
        for group, at in zip(groups, self.placing, strict=True):
            if group.part.form.is_interaction:
                group.part = without_states(group.traced, at)
        self.parts = [group.part for group in groups]
        #: The part that stands for the links of a `Nearby`.
        self.pairs = next((part for part in self.parts if isinstance(part, Pairs)), None)
        #: The parts whose slots hold many of their entries.
        self.large = [part for part in self.parts if isinstance(part, LargePart)]
        self.is_large = [part in self.large for part in self.parts for _ in part.x]  # by slot
        self.has_events = any(part.events for part in self.parts)
        self.integrands = self.stacked(lambda part: part.integrands)
        self.u = self.stacked(lambda part: part.u)
        self.law = self.stacked(lambda part: part.law)
        self.source = self.stacked(lambda part: part.source)
        #: The leaves of the parameters that follow signals, and their places in one flat vector.
        self.tuned = self.stacked(lambda part: part.tuned.values())
        self.tuned_slots = _slots_in_turn([(part.domain, len(part.tuned)) for part in self.parts])
        #: The leaves of each open parameter, for each group that has it and each entry.
        self.named: dict[str, list[Expr]] = {}
        for part in self.parts:
            for opening, leaf in part.named.items():
                self.named.setdefault(opening.name, []).append(leaf)
        #: The stream from which a kernel reads a step's Brownian increments.
        self.increments = Expr(
            "stream", domain=(row := Domain("dW", wiring.channels)), value="noise"
        )
        self.dW = vector(
            gather([(Weights.picking(at, domain, row), self.increments)])
            for at, domain in zip(self.channels.positions, self.channels.domains, strict=True)
        )
        x, u, w = self.states, self.ports, self.channels
        self.J, self.R, self.G = (
            self._block("J", x, x),
            self._block("R", x, x),
            self._block("G", x, w),
        )
        self.g, self.P, self.F = (
            self._block("g", x, u),
            self._block("P", x, u),
            self._block("F", u, w),
        )
        self.B, self.C = self._block("B", x, u), self._block("C", u, x)
        self.S, self.D = self._block("S", u, u), self._block("D", u, u)

    def span_of_pairs(self, slots: Slots) -> slice:
        return slots.spans[self.parts.index(self.pairs)] if self.pairs else slice(0, 0)

    def stacked(self, of_part: Callable[[Part], Any]) -> np.ndarray:
        return vector(entry for part in self.parts for entry in of_part(part))

    def _block(self, name: str, rows: Slots, columns: Slots) -> Matrix:
        each = zip(self.parts, rows.spans, columns.spans, strict=True)
        blocks = ((getattr(part, name), down.start, across.start) for part, down, across in each)
        return Matrix.of_blocks((len(rows), len(columns)), blocks)

    @cached_property
    def effort(self) -> np.ndarray:
        """∇H."""
        return self.interactions.summed(self.efforts)

    @cached_property
    def efforts(self) -> list[np.ndarray]:
        """The gradient of each group's own H, by the states that it depends on."""
        pairs = zip(self.groups, self.placing, strict=True)
        return [vector(map(at, group.traced.effort)) for group, at in pairs]

    @cached_property
    def law_inputs(self) -> list[list[int]]:
        """For each port's law, the slots of u that it reads."""
        index = {leaf: k for k, leaf in enumerate(self.u)}
        return [[index[node] for node in ordered([law]) if node in index] for law in self.law]

    @cached_property
    def sizes(self) -> dict[str, int]:
        return self.wiring.sizes

    def describe(self, group: Group, member: Any = 0) -> str:
        """A part, for a message."""
        return group.describe(self.wiring.labels, member)

    def holders(self, ports: np.ndarray) -> str:
        """The parts that have some entries of u, for a message."""
        named = [
            self.describe(group, member)
            for group in self.groups
            for member in np.flatnonzero(np.isin(group.positions.ports, ports).any(axis=1))[:6]
        ]
        return ", ".join(named[:8])


def _slots_in_turn(widths: list[tuple[Domain, int]]) -> Slots:
    blocks, start = [], 0
    for domain, width in widths:
        at = start + np.arange(width * domain.count).reshape(width, domain.count)
        blocks.append((domain, at.T))
        start += at.size
    return Slots(blocks)
