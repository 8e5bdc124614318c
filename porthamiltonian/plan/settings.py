"""The parameters of a system's parts, read and set by name. Parts are numbered in graph order."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..declarations.model import Model, is_network, is_ours
from ..expressions.pairs import refusal
from ..parts.batches import Batch
from ..parts.families import MemberError
from ..parts.names import numeric_names
from ..parts.objects import forget_cached, with_attributes
from ..parts.variants import ABSENT, value_of
from .planning import wiring_of
from .wiring import Nested, Placement, Wiring


class Setting(NamedTuple):
    """A value of one parameter for some parts, which ascend."""

    name: str
    parts: np.ndarray
    value: Any
    is_column: bool = False  # whether `value` has a row for each part
    is_tuned: bool | None = None  # None unless the parameter is to be left open


class Holding(NamedTuple):
    """Parts that have a parameter, one of them as a model, and its value."""

    parts: np.ndarray
    model: Any
    value: Any
    column: np.ndarray | None  # each part's own value, if these differ


class Census:
    """A system's parts, in sets that differ in nothing but columns of numbers."""

    def __init__(self, wiring: Wiring) -> None:
        self._sets: list[tuple[np.ndarray, Any, Batch, np.ndarray]] = []
        for placement in wiring.placements:
            for parts, members in placement.kinds():
                model = placement.batch.model(members[0])
                self._sets.append((parts, model, placement.batch, members))

    def names(self) -> list[str]:
        """Of the numbers and arrays. Models with the same classes of attribute are asked once."""
        models = {(type(m), *map(type, vars(m).values())): m for _, m, _, _ in self._sets}
        return list(dict.fromkeys(name for m in models.values() for name in numeric_names(m)))

    def holdings(self, name: str) -> Iterator[Holding]:
        for parts, model, batch, members in self._sets:
            if (value := value_of(model, name)) is not ABSENT:
                column = batch.parameters.get(name)
                yield Holding(parts, model, value, None if column is None else column[members])


def condensed(wiring: Wiring) -> Wiring:
    """The same parts with fewer models, so that setting a parameter builds fewer again."""
    placements = [p for p in wiring.placements if len(p.batch.models) == 1]
    for placement in (p for p in wiring.placements if len(p.batch.models) > 1):
        for rows, batch in placement.batch.take(placement.members).condensed():
            placements.append(replace(placement.take(rows), batch=batch))
    return replace(wiring, placements=placements)


def placed(wiring: Wiring, settings: Sequence[Setting]) -> list[Placement]:
    """The wiring's placements, with the settings in their batches."""
    placements = wiring.placements
    for setting in settings:
        row = np.full(wiring.count, -1)
        row[setting.parts] = np.arange(len(setting.parts))
        placements = [new for old in placements for new in _set(old, setting, row)]
    return placements


def _set(placement: Placement, setting: Setting, row: np.ndarray) -> Iterator[Placement]:
    rows, name = row[placement.positions.parts[:, 0]], setting.name
    if placement.is_pairs and (rows >= 0).any() and (setting.is_column or (rows < 0).any()):
        raise refusal(f"A value by label for the link's {name!r}", "Give one value for all pairs.")
    if (rows < 0).any():
        yield placement.take(np.flatnonzero(rows < 0)) if (rows >= 0).any() else placement
    if (rows >= 0).any():
        own = placement.take(np.flatnonzero(rows >= 0))
        own.batch.parameters.pop(name, None)
        own.batch.shared.pop(name, None)
        if setting.is_column:
            own.batch.parameters[name] = setting.value[rows[rows >= 0]]
        else:
            own.batch.shared[name] = setting.value
        if setting.is_tuned is not None:
            own.batch.opened[name] = setting.is_tuned
        yield own


def with_settings(system: Any, settings: Sequence[Setting], wiring: Wiring | None = None) -> Any:
    """A copy of a system with other values. `wiring` may be its own, `condensed`."""
    if not settings:
        return system
    wiring = wiring or wiring_of(system)
    placements = placed(wiring, settings)
    if not is_network(system):
        try:
            return placements[0].batch.model(0)
        except MemberError as error:
            raise wiring.blame(None, error) from error.__cause__
    nested = [new for old in wiring.nested for new in _within(old, settings)]
    twin = with_attributes(
        system, {"_wiring": replace(wiring, placements=placements, nested=nested)}
    )
    forget_cached(twin, but="_wiring")
    return twin


def _within(nested: Nested, settings: Sequence[Setting]) -> Iterator[Nested]:
    """A nested network is asked for its own initial state, so it needs the settings too."""
    if not may_start_off_zero(nested.network):
        yield nested
        return
    parts = nested.positions.parts
    alike: dict[Any, tuple[list[Setting], list[int]]] = {}
    for copy, (first, last) in enumerate(parts[:, [0, -1]].tolist()):
        own = []
        for s in settings:
            rows = slice(*s.parts.searchsorted([first, last + 1]))
            if rows.stop > rows.start:
                value = s.value[rows] if s.is_column else s.value
                own.append(s._replace(parts=s.parts[rows] - first, value=value))
        key = tuple(
            (s.name, s.parts.tobytes(), s.value.tobytes() if s.is_column else id(s.value))
            for s in own
        )
        alike.setdefault(key, (own, []))[1].append(copy)
    for own, copies in alike.values():
        yield Nested(with_settings(nested.network, own), nested.positions.rows(copies))


def may_start_off_zero(system: Any) -> bool:
    """Whether the system, or any in it, has an `initial_state` of the user's."""
    method = getattr(system.initial_state, "__func__", None)
    if not is_network(system):
        return method is not Model.initial_state
    wiring = system._wiring
    models = (model for placement in wiring.placements for model in placement.batch.models)
    inner = list({(type(m), "initial_state" in vars(m)): m for m in models}.values())
    inner += [nested.network for nested in wiring.nested]
    return not is_ours(method) or any(map(may_start_off_zero, inner))
