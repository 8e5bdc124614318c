"""Parameters by name: what a system has, and the system with other values."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..declarations.model import Model, is_network
from ..declarations.states import declared_states, start_of, state_array
from ..errors import ModelError
from ..parts.names import nudged
from ..parts.recording import digest
from ..parts.sameness import same
from ..parts.variants import shape_of
from ..plan.planning import snapshot_of, wiring_of
from ..plan.settings import Census, Holding, condensed, may_start_off_zero, placed, with_settings
from ..plan.snapshot import Snapshot
from ..plan.wiring import Wiring
from . import ranges
from .given import Given, GivenValue


def parameters(system: Model) -> dict[str, Any]:
    """The numbers and arrays that `parameters=` can set, by name, with their present values.

    A network has those of its parts. Where these differ, the value is an array in graph order, or,
    unless just the nodes or just the links all have the parameter, a mapping by label.
    """
    wiring = condensed(wiring_of(system))
    census = Census(wiring)
    return {name: _listed(wiring, list(census.holdings(name))) for name in census.names()}


def _listed(wiring: Wiring, holdings: list[Holding]) -> Any:
    holdings = [holding for holding in holdings if shape_of(holding.value) is not None]
    first = holdings[0].value
    columns = [np.asarray(h.value)[None] if h.column is None else h.column for h in holdings]
    if all(c.shape[1:] == np.shape(first) and (c == first).all() for c in columns):
        return first.copy() if isinstance(first, np.ndarray | list) else first
    parts = np.concatenate([holding.parts for holding in holdings])
    columns = [c.repeat(len(h.parts) // len(c), 0) for c, h in zip(columns, holdings, strict=True)]
    order, links = np.argsort(parts), len(wiring.labels.links)
    owners = wiring.owners[parts[order]]
    roles = np.arange(links), np.arange(links, len(wiring.labels))
    if len({c.shape[1:] for c in columns}) == 1 and any(np.array_equal(owners, r) for r in roles):
        return np.concatenate(columns)[order]
    rows = [row if row.ndim else row.item() for c in columns for row in c]
    found: dict[Any, list[Any]] = {}
    for owner, k in zip(owners.tolist(), order.tolist(), strict=True):
        found.setdefault(wiring.labels[owner], []).append(rows[k])
    return {label: own[0] if len(own) == 1 else own for label, own in found.items()}


def read(system: Model, parameters: Any) -> Given | None:
    """The functions below take the result in place of `parameters`, and need not read it again."""
    is_read = parameters is None or isinstance(parameters, Given)
    return parameters if is_read else Given(system, parameters)


def model_with(system: Model, parameters: Any) -> Any:
    """A copy of the system with other values, none of which may vary."""
    if (given := read(system, parameters)) is None:
        return system
    if given.varying:
        raise ModelError(
            f"{given.varying[0].what} varies with the time, the state or the path, which only a "
            "simulation can follow. Give a number."
        )
    return given.model()


def snapshot_with(
    system: Model,
    parameters: Any,
    x0: Any = None,
    t_span: tuple[float, float] = (0.0, 0.0),
    warn: bool = True,
) -> Snapshot:
    """The snapshot of a system with other parameters, checked over the values that they take.

    x0, one state or one for each path, is that of `start_with` by default. A parameter given as
    `PerPath`, even for one path, is a leaf in `plan.named` by which expressions have derivatives.
    """
    if (given := read(system, parameters)) is None:
        return snapshot_of(system, warn)
    if not given.varying:
        return snapshot_of(system, warn, placed(given.wiring, given.settings()))
    sizes = declared_states(system if is_network(system) else given.model(0, t_span[0]))
    x0 = start_with(system, given, t_span[0]) if x0 is None else state_array(x0, sizes, "x0")
    x0 = x0.reshape(int(np.prod(x0.shape[:-1])), x0.shape[-1])
    given.start = t_span[0], x0[0]
    settings = given.settings(0, t_span[0], opened=True)
    first = snapshot_of(system, warn, placed(given.wiring, settings))
    plan = first.plan
    tables = [(s, s.table(s.given.values)) for s in given.varying if not s.is_tuned]
    per_path = {
        leaf: np.broadcast_to(v, (len(v), leaf.domain.count if leaf.domain else 1)).copy()
        for leaf, v in ranges.spread(plan, tables).items()
    }
    snapshot = Snapshot(plan, first.values, (first.key, digest(list(per_path.values()))))
    snapshot.paths, snapshot.per_path = given.paths, per_path
    snapshot.feeds = [(s.what, _places(first, s), s.given) for s in given.varying if s.is_tuned]
    ranges.check(snapshot, given, x0, t_span)
    return snapshot


def _places(snapshot: Snapshot, source: GivenValue) -> np.ndarray:
    plan = snapshot.plan
    positions = dict(zip(plan.tuned, plan.tuned_slots.positions, strict=True))
    places = np.empty((len(source.parts), np.size(source.own)), int)
    for leaf, entry, members, rows in ranges.leaves_of(plan, source):
        places[rows, entry] = positions[leaf][members]
    return places


def start_with(system: Model, parameters: Any, t_start: float = 0.0) -> np.ndarray:
    """The initial state; or one for each path, if it depends on a parameter given as `PerPath`."""
    if (given := read(system, parameters)) is None:
        return start_of(system)
    first = start_of(given.model(0, t_start))
    if not (given.paths and may_start_off_zero(system)):
        return first
    model_on = given.models(t_start)

    def start(path: int) -> np.ndarray:
        try:
            return start_of(model_on(path))
        except (ValueError, AssertionError) as error:
            raise ModelError(f"On path {path}: {error}") from error

    if all(np.array_equal(start(path), first) for path in _telling_paths(given)):
        return first
    starts = list(map(start, range(given.paths)))
    if any(x.shape != first.shape for x in starts):
        raise ModelError("The number of states must be the same on all paths. Use ph.sweep.")
    return np.array(starts)


def _telling_paths(given: Given) -> set[int]:
    """Those with the least, the middle and the greatest value of a parameter."""
    found: set[int] = set()
    for source in [source for source in given.varying if not source.is_tuned][:8]:
        values = source.given.values.reshape(len(source.given.values), -1)
        order = np.argsort(values @ (2 + np.cos(np.arange(values.shape[1]))))
        found.update(order[[0, len(order) // 2, -1]].tolist())
    return found - {0}


def metadata_with(system: Model, parameters: Any, t_start: float = 0.0) -> Any:
    """The system's `metadata()`, without the entries that depend on a parameter that varies."""
    if (given := read(system, parameters)) is None:
        return system.metadata()
    found = given.model(0, t_start).metadata()
    for other in _other_metadata(given, t_start) if found and given.varying else ():
        found = {k: v for k, v in found.items() if same(v, other.get(k), (None, None))}
    return found


def _other_metadata(given: Given, t: float) -> Iterator[Any]:
    names, settings = {source.name for source in given.varying}, given.settings(0, t)
    for k, setting in enumerate(settings):
        for value in nudged(setting.value) if setting.name in names else ():
            changed = [*settings[:k], setting._replace(value=value), *settings[k + 1 :]]
            try:
                yield with_settings(given.system, changed, given.wiring).metadata()
                break
            except ValueError:  # the constructor refuses that value
                continue
