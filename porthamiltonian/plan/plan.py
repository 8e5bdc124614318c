"""A system as groups of like parts, with block-diagonal matrices over their slots."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import ModelError
from ..expressions.expr import Domain, Expr, Weights, gather, vector
from ..expressions.matrix import Matrix
from ..expressions.slots import Slots
from ..parts.part import Part
from .coupling import Coupling
from .wiring import Positions, Wiring

if TYPE_CHECKING:
    from .noise import Noise
    from .snapshot import Numeric


@dataclass(eq=False)
class Group:
    """Parts with the same expressions. Member k lies in the network's element `owners[k]`."""

    part: Part
    owners: np.ndarray
    positions: Positions


class Plan:
    """A snapshot of a system: later changes to the user's objects do not reach it.

    A vector here has one expression for each slot, so its length depends on the kinds of part
    and not on their number.
    """

    def __init__(
        self,
        wiring: Wiring,
        groups: list[Group],
        declared_second: np.ndarray | None,
        slow: list[str],
        key: Hashable,
    ) -> None:
        self.wiring, self.groups, self.declared_second = wiring, groups, declared_second
        self.slow, self.key = list(slow), key
        self.parts = [group.part for group in groups]
        self.domains = [part.domain for part in self.parts]
        self.states, self.integrals, self.channels, self.ports = (
            Slots(zip(self.domains, positions, strict=True))
            for positions in zip(*(group.positions for group in groups), strict=True)
        )
        self.x = self.stacked(lambda part: part.x)
        self.integrands = self.stacked(lambda part: part.integrands)
        self.dW = self._increments()  # not on demand, or two threads might each make their own
        x, u, w = self.states, self.ports, self.channels
        self.J, self.R, self.G = self.block("J", x, x), self.block("R", x, x), self.block("G", x, w)
        self.g, self.P, self.F = self.block("g", x, u), self.block("P", x, u), self.block("F", u, w)
        self.B, self.C = self.block("B", x, u), self.block("C", u, x)
        self.S, self.D = self.block("S", u, u), self.block("D", u, u)
        self.coupling = Coupling(wiring.K, self.ports, self.D, self.loop_error)
        if self.coupling.calls_python:
            self.slow.append(
                "State-dependent feedthrough forms an algebraic loop, which cannot be compiled; "
                "give one part in the loop a constant S, or a state."
            )
        self.validated: set[bytes] = set()
        self.kernels: dict[Hashable, Any] = {}

    def stacked(self, of_part: Callable[[Part], Any]) -> np.ndarray:
        return vector(entry for part in self.parts for entry in of_part(part))

    def block(self, name: str, rows: Slots, columns: Slots) -> Matrix:
        entries = {
            (i, j): value
            for part, down, across in zip(self.parts, rows.spans, columns.spans, strict=True)
            for i, j, value in getattr(part, name).terms(down.start, across.start)
        }
        return Matrix((len(rows), len(columns)), entries)

    @cached_property
    def effort(self) -> np.ndarray:
        """∇H."""
        return self.stacked(lambda part: part.effort)

    def _increments(self) -> np.ndarray:
        row = Domain("dW", self.wiring.channels)
        stream = Expr("stream", domain=row, value="noise")
        pairs = zip(self.channels.positions, self.channels.domains, strict=True)
        return vector(gather([(Weights.picking(at, domain, row), stream)]) for at, domain in pairs)

    @cached_property
    def noise(self) -> Noise:
        from .noise import Noise

        return Noise(self)

    @cached_property
    def numeric(self) -> Numeric:
        from .snapshot import Numeric

        return Numeric(self)

    @cached_property
    def sizes(self) -> dict[str, int]:
        return dict(self.wiring.shape.states)

    def describe(self, group: Group, member: int = 0) -> str:
        """A part, for a message."""
        name, labels = group.part.form.name, self.wiring.labels
        return f"{name} on {labels.describe(group.owners[member])}" if labels else name

    def loop_error(self, ports: np.ndarray, fault: str) -> ModelError:
        named = [
            self.describe(group, member)
            for group in self.groups
            for member in np.flatnonzero(np.isin(group.positions.ports, ports).any(axis=1))[:6]
        ]
        return ModelError(
            f"The feedthrough of {', '.join(named[:8])} forms an algebraic loop that {fault}. "
            "Put a part with a state and no feedthrough between them."
        )
