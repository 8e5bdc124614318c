"""Checking a snapshot's traces against the plain hooks, at states that were visited or asked about.

A trace is verified at sample states when it is made. Code that tests the type of the state can
agree with its trace at all of those, and still differ where it matters.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..declarations.model import is_ours
from ..expressions.expr import Expr
from ..parts import hooks
from ..parts.memos import left_as_found
from ..parts.objects import attributes, twin_of
from ..parts.part import Part
from ..parts.recording import left_to_python
from ..tracing.sampling import telling_rows
from ..tracing.tables import without_tables
from ..tracing.verification import Blocks, differing
from .blocks import Group
from .planning import energy_snapshot, snapshot_of, wiring_of
from .snapshot import Snapshot
from .wiring import Wiring

_MOST_ENTRIES = 1000  # of a part that is checked at more than two states


class Dispute(NamedTuple):
    """A hook that does not give what the snapshot holds."""

    owner: type
    message: str


def complaint(what: str, where: str) -> str:
    return (
        f"{what} gives another value at {where} than its compiled form, so the result is wrong. "
        "Make it a pure function of its arguments and the parameters, which does not test their "
        "type or catch errors; write a choice with np.where."
    )


def disputes(
    system: Any, snapshot: Snapshot, states: np.ndarray, only_energy: bool = False
) -> Iterator[Dispute]:
    """At most one for each group, which is checked at a few of the (rows, states) given."""
    wiring = wiring_of(system)
    for group in snapshot.plan.groups:
        part, count = group.written, group.part.domain.count
        if len(part.x) and len(states):
            own = group.states_in(states).reshape(-1, len(part.x))
            is_small = len(part.traced.outputs) < _MOST_ENTRIES and not part.form.tables
            rows = telling_rows(own, 6 if is_small else 2)
            members = rows % count
            models = {k: _plain(wiring, group, k) for k in set(members.tolist())}
            if any(model is not None for model in models.values()):
                names = ["hamiltonian"] if only_energy else part.form.hooks
                names = [name for name in names if name != hooks.LAWS]
                each, leaves = [models[k] for k in members.tolist()], _Leaves(snapshot, members)
                for k, hook in _failures(part, leaves, each, own[rows], names):
                    x = np.array2string(own[rows[k]], precision=6, threshold=12, separator=", ")
                    where = snapshot.plan.describe(group, members[k])
                    yield Dispute(
                        type(each[k]), complaint(f"The hook {hook} of {where}", f"x = {x}")
                    )
                    break


def confirmed(
    system: Any,
    snapshot: Snapshot,
    x: Any,
    again: Callable[[Any], Snapshot] = snapshot_of,
    only_energy: bool = False,
) -> Snapshot:
    """The snapshot if it holds at x. Otherwise one in which the faulty classes run in Python."""
    x = snapshot.states(x)
    states = x.reshape(-1, x.shape[-1]) if x.size else x[:0]
    faulty = {dispute.owner for dispute in disputes(system, snapshot, states, only_energy)}
    if not faulty:
        return snapshot
    with left_to_python(faulty):
        return again(system)


def snapshot_at(system: Any, x: Any) -> Snapshot:
    """One that is confirmed at x, which is one state or an array of them."""
    return confirmed(system, snapshot_of(system), x)


def energy_snapshot_at(system: Any, x: Any) -> Snapshot:
    """One whose H is confirmed at x."""
    return confirmed(system, energy_snapshot(system), x, energy_snapshot, only_energy=True)


def _plain(wiring: Wiring, group: Group, member: int) -> Any:
    """A member's model, or None if it runs none of the user's code."""
    number = group.positions.parts[member, 0]
    for placement in wiring.placements:
        for row in np.flatnonzero(placement.positions.parts[:, 0] == number):
            batch, k = placement.batch, placement.members[row]
            template = batch.models[k if len(batch.models) > 1 else 0]
            given = [*batch.shared.values(), *(column[k] for column in batch.parameters.values())]
            if not is_ours(type(template)) or any(
                map(callable, [*given, *attributes(template).values()])
            ):
                return batch.placed(batch.model(k))
    return None


class _Leaves(dict[Expr, Any]):
    """The values of parameters, for some members."""

    def __init__(self, snapshot: Snapshot, members: np.ndarray) -> None:
        self._values, self._members = snapshot.values, members

    def __missing__(self, leaf: Expr) -> Any:
        value = self._values[leaf]
        return value[self._members] if np.size(value) > 1 else value


def _failures(
    part: Part, leaves: _Leaves, models: list[Any], x: np.ndarray, names: Sequence[str]
) -> Iterator[tuple[int, str]]:
    """Each row of x and hook among `names` at which that row's model differs from the part."""
    right = np.full((len(x), len(part.traced.outputs)), np.nan)
    scale = np.zeros_like(right)
    with left_as_found(models), np.errstate(all="ignore"):
        calls = [(k, hook, _call(m, hook, x[k])) for k, m in enumerate(models) for hook in names]
    for k, hook, blocks in calls:
        for key, (_, cells, values) in without_tables(blocks, part.places).items():
            listed, span = part.places.get(key, ((), None))
            entries = dict(zip(cells, values, strict=True))
            found = [entries.pop(cell, 0.0) for cell in listed]
            if any(map(math.isfinite, entries.values())):
                yield k, hook
            if span:
                right[k, span], scale[k, span] = found, max(map(abs, values), default=0.0)
    variables = dict(zip(part.x, x.T, strict=True)) | dict.fromkeys(part.u, np.zeros(len(x)))
    for k, column in differing(part.traced, leaves, variables, right, scale):
        spans = ((output.hook, part.places[output.key][1]) for output in part.form.outputs)
        yield k, next(hook for hook, span in spans if span and column < span.stop)


def _call(model: Any, hook: str, x: np.ndarray) -> Blocks:
    try:
        return {} if model is None else hooks.call(twin_of(model), hook, x.copy())
    except Exception:  # the hook has no value there, so none to differ from
        return {}
