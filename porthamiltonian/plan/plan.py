"""The equations of a whole system, without the values of its parameters."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np

from ..expressions.evaluate import Evaluator, Values
from ..expressions.expr import frontier
from ..expressions.pairs import refusal
from ..parts.recording import digest
from .blocks import Blocks, Group
from .bound_noise import noise_of
from .constraints import Constraints
from .coupling import Coupling
from .noise import Noise
from .wiring import Wiring


class Plan(Blocks):
    """The blocks, with the coupling and the noise between them.

    A little of its structure rests on the `values` that it is built with: which terms are zero, and
    any feedthrough that is eliminated as numbers. It serves all other values that it `fits`.
    """

    def __init__(
        self,
        wiring: Wiring,
        groups: list[Group],
        values: Values,
        declared_second: np.ndarray | None,
        slow: list[str],
    ) -> None:
        super().__init__(wiring, groups)
        self.declared_second, self._values = declared_second, values
        self.coupling = Coupling(self, values)
        self.constraints = Constraints(self, self.coupling)
        if self.pairs:
            self._require_explicit_pairs()
        #: Whether H jumps when a pair meets or parts.
        self.has_jumps = bool(self.pairs and self.pairs.has_jumps(values))
        #: Why a step must call Python.
        self.slow = slow
        #: What the layers above derive from this plan alone, such as compiled code.
        self.derived: dict[Hashable, Any] = {}

    def _require_explicit_pairs(self) -> None:
        assert self.pairs
        self.pairs.require_separation(self._values)
        if self.constraints.declared or self.constraints.descriptors.groups:
            raise refusal("A node with constraints or a matrix E")
        is_fed_through = any(part.D.entries for part in self.parts)
        if self.coupling.guesses or (is_fed_through and self.pairs.is_noisy):
            raise refusal(
                "Friction or noise between nodes whose ports have feedthrough",
                "Give the nodes a mass, or leave only the energy in the link.",
            )
        if self.pairs.is_noisy and not self.B.is_constant:
            raise refusal("Pair noise into a port whose g depends on the state")

    @cached_property
    def noise(self) -> Noise:
        return noise_of(self, self.coupling, self.constraints, self._values)

    def fits(self, values: Values) -> bool:
        return self._premises(values) == self._own_premises

    @cached_property
    def _own_premises(self) -> list[Any]:
        return self._premises(self._values)

    @cached_property
    def _coefficients(self) -> Evaluator:
        entries = (value for part in self.parts for _, value in part.named_entries())
        return Evaluator(frontier([*entries, *self.integrands], lambda node: node.fixed))

    def _premises(self, values: Values) -> list[Any]:
        zeros = [(v == 0).tobytes() if np.ndim(v) else v == 0 for v in self._coefficients(values)]
        if self.pairs:
            self.pairs.require_separation(values)
            zeros.append(self.pairs.has_jumps(values))
        baked = digest([values[leaf] for part in self.large for leaf in part.baked])
        return [zeros, self.coupling.premises(values), baked]
