"""Many parts of one class, and the values of their parameters."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..declarations.interaction import Ends
from .families import (
    Action,
    Family,
    Result,
    Results,
    blaming,
    by_attributes,
    identity,
    partition,
    row_of,
)
from .objects import with_attributes
from .variants import holds_its_arguments, variants_of


@dataclass(eq=False)
class Batch:
    """`count` parts: one model for all or one for each, with other values of some parameters.

    `parameters` has a value for each member, and `shared` one for all. `opened` names those among
    them that are open, and tells whether each is tuned; the action must then be a `Tracer`.
    Interactions have `ends`.
    """

    models: list[Any]
    count: int
    parameters: dict[str, np.ndarray] = field(default_factory=dict)
    shared: dict[str, Any] = field(default_factory=dict)
    opened: dict[str, bool] = field(default_factory=dict)
    ends: Ends | None = None

    def take(self, members: np.ndarray) -> Batch:
        models = self.models if len(self.models) == 1 else [self.models[k] for k in members]
        columns = {name: c[members] for name, c in self.parameters.items()}
        return Batch(models, len(members), columns, dict(self.shared), dict(self.opened), self.ends)

    def model(self, member: int) -> Any:
        """One member, with plain numbers for its parameters."""
        model = self.models[member if len(self.models) > 1 else 0]
        if not (self.parameters or self.shared):
            return model
        values = row_of(self.parameters, member) | self.shared
        with blaming(member):
            return variants_of(model, values)(values)

    def placed(self, model: Any) -> Any:
        """A member whose hooks can be called: an interaction must know its ends."""
        return with_attributes(model, {"_ends": self.ends}) if self.ends else model

    def kinds(self) -> list[np.ndarray]:
        """The members, in sets that differ in nothing but numeric `parameters`."""
        keys = [map(identity, c) for c in self.parameters.values() if c.dtype == object]
        keys += [map(id, self.models)] * (len(self.models) > 1)
        return partition(zip(*keys, strict=True)) if keys else [np.arange(self.count)]

    def condensed(self) -> Iterator[tuple[np.ndarray, Batch]]:
        """Members with a model each, as far as possible as batches with one model for all."""
        is_simple = np.array([holds_its_arguments(model) for model in self.models], bool)
        if len(rest := np.flatnonzero(~is_simple)):
            yield rest, self.take(rest)
        simple = np.flatnonzero(is_simple)
        for family in by_attributes([self.models[k] for k in simple].__getitem__, simple):
            own = replace(self, models=[family.template]).take(family.members)
            columns = {name: c for name, c in family.columns.items() if name not in own.shared}
            yield family.members, replace(own, parameters=columns | own.parameters)

    def each(self, action: Action[Result]) -> Results[Result]:
        """Apply the action to as few models as stand for all members, and name those members."""
        if len(self.models) > 1 and not self.opened:
            families = by_attributes(self.model, np.arange(self.count))
        else:
            kinds = self.kinds()
            families = ((self.take(at) if len(kinds) > 1 else self)._family(at) for at in kinds)

        def on_placed(model: Any, examples: Any) -> Result:
            def placed() -> dict[int, Any]:
                return {k: self.placed(example) for k, example in examples().items()}

            return action(self.placed(model), placed if examples else None)

        return (
            found
            for family in families
            for found in family.each(on_placed if self.ends else action)
        )

    def _family(self, members: np.ndarray) -> Family:
        first = self.models[0]
        build = variants_of(first, [*self.parameters, *self.shared])
        return Family(first, build, members, self.parameters, self.shared, self.opened)
