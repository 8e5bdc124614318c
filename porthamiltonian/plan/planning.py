"""From a system, as it is now, to its `Snapshot`.

Every use traces the hooks again, which is cheap, so no change to an attribute, a global or a
helper goes unseen. While the traces differ in their numbers only, the plan and its compiled code
are reused.
"""

from __future__ import annotations

import functools
import threading
import warnings
import weakref
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..declarations.interaction import Interaction
from ..declarations.model import Model, is_network
from ..declarations.states import second_movers
from ..errors import ModelError, SlowModelWarning, outside
from ..expressions.expr import Domain, Expr, field, parameter
from ..parts.batches import Batch
from ..parts.families import MemberError
from ..parts.hooks import within_a_hook
from ..parts.openings import Opening
from ..parts.pairs import Pairs
from ..parts.part import Shape, build_part
from ..parts.recording import HookTrace, Tracer, digest
from .blocks import Group
from .large import as_large, stays_whole
from .plan import Plan
from .snapshot import Snapshot
from .wiring import Lineage, Placement, Positions, Wiring, alone

#: Some rows of a placement, their places in the arrays of a trace, and that trace.
Traced = tuple[Placement, Any, Any, HookTrace]

_KEPT_LONE, _KEPT_FOR_A_NETWORK = 16, 3  # plans
_lock = threading.Lock()
_lone: dict[Hashable, _Latest] = {}
_networks: weakref.WeakKeyDictionary[Lineage, dict[Hashable, _Latest]] = weakref.WeakKeyDictionary()
_warned: set[tuple[int, str]] = set()


class _Latest(NamedTuple):
    """The last snapshot of some forms, and the leaf for each of their numbers."""

    snapshot: Snapshot
    leaves: list[Expr]


def snapshot_of(
    system: Any, warn: bool = True, placements: list[Placement] | None = None
) -> Snapshot:
    """`placements` stand in for those of `wiring_of(system)`: its parts, with other parameters."""
    if is_network(_checked(system)):
        snapshot = _of_network(system, placements)
    else:
        snapshot = _of_lone(placements[0].batch if placements else Batch([system], 1), Tracer())
    if warn and snapshot.plan.slow and not within_a_hook():
        warn_once(system, " ".join(snapshot.plan.slow[:4]))
    return snapshot


def wiring_of(system: Any) -> Wiring:
    """A lone model is not traced for this, so its wiring has no states or ports."""
    if is_network(_checked(system)):
        return system._wiring
    return alone(Batch([system], 1), Shape((), (), (), 0), type(system).__name__)


def _checked(system: Any) -> Any:
    if isinstance(system, type) and issubclass(system, Model):
        raise ModelError(f"{system.__name__} is a class. Pass an instance: {system.__name__}().")
    if isinstance(system, Interaction):
        raise ModelError(
            f"{type(system).__name__} is an Interaction, which has no motion of its own. Put it on "
            "the edges of a graph: ph.interconnect(graph, node=..., edge=...)."
        )
    if not isinstance(system, Model):
        raise ModelError(f"The system must be a StochasticPHS, not {system!r:.60}.")
    return system


def energy_snapshot(system: Model) -> Snapshot:
    """A snapshot that has H. Within a hook it has only H, or tracing would go in a circle."""
    if within_a_hook() and not is_network(system):
        return _of_lone(Batch([system], 1), Tracer(only_energy=True))
    return snapshot_of(system)


def warn_once(owner: Any, reasons: str) -> None:
    key = id(owner), reasons
    if key not in _warned:
        message = f"{reasons} The result is right, but each step calls Python, which is slow."
        warnings.warn(message, SlowModelWarning, stacklevel=outside())
        try:
            weakref.finalize(owner, _warned.discard, key)
        except TypeError:
            return
        _warned.add(key)


def _of_lone(batch: Batch, record: Tracer) -> Snapshot:
    try:
        ((_, recording),) = batch.each(record)
    except MemberError as error:
        raise ModelError(str(error)) from error.__cause__
    form = recording.form

    def planned() -> _Latest:
        wiring = alone(batch, Shape.of(form), form.name)
        alike = _Alike([(wiring.placements[0], slice(None), np.zeros(1, int), recording)])
        return _planned(wiring, [alike], None, key)

    key = form, digest(recording.constants)
    if recording.slow:
        return planned().snapshot
    return _renewed(_lone, _KEPT_LONE, key, recording.constants, planned)


def _of_network(network: Any, placements: list[Placement] | None) -> Snapshot:
    wiring = replace(network._wiring, placements=placements or network._wiring.placements)
    wiring, traced = _with_channels_as_traced(wiring, list(wiring.each(Tracer())))
    groups, second = _grouped(wiring, traced), _declared_second(network)
    constants = [value for alike in groups for value in alike.constants]
    key = (digest([second]), *(alike.key for alike in groups)), digest(constants)
    planned = functools.partial(_planned, wiring, groups, second, key)
    if any(recording.slow for *_, recording in traced):
        return planned().snapshot
    with _lock:
        known = _networks.setdefault(wiring.lineage, {})
    return _renewed(known, _KEPT_FOR_A_NETWORK, key, constants, planned)


def _with_channels_as_traced(wiring: Wiring, traced: list[Traced]) -> tuple[Wiring, list[Traced]]:
    """Parameters may give a part noise, or take it away. Number the channels as assembly would."""
    counts = [Shape.of(recording.form).channels for *_, recording in traced]
    if counts == [placement.shape.channels for placement, *_ in traced]:
        return wiring, traced
    each = np.zeros(wiring.count, int)
    for (placement, rows, *_), count in zip(traced, counts, strict=True):
        each[placement.positions.parts[rows]] = count
    starts, found = np.cumsum(each) - each, []
    for (placement, rows, places, recording), count in zip(traced, counts, strict=True):
        own = placement.take(np.arange(len(placement.members))[rows])
        own.shape = own.shape._replace(channels=count)
        own.positions = own.positions._replace(noise=starts[own.positions.parts] + np.arange(count))
        found.append((own, slice(None), places, recording))
    return replace(wiring, channels=int(each.sum())), found


def _renewed(
    known: dict[Hashable, _Latest],
    most: int,
    key: tuple[Hashable, bytes],
    constants: list[Any],
    planned: Callable[[], _Latest],
) -> Snapshot:
    """A snapshot that reuses what it can of the last one of these forms: all, its plan, or nothing.

    `key` has the forms and a digest of the `constants`. `known` keeps the `most` recent.
    """
    latest = known.get(key[0])
    if latest and latest.snapshot.key != key:
        plan, values = latest.snapshot.plan, dict(zip(latest.leaves, constants, strict=True))
        latest = (
            latest._replace(snapshot=Snapshot(plan, values, key)) if plan.fits(values) else None
        )
    latest = latest or planned()
    with _lock:
        known.pop(key[0], None)
        known[key[0]] = latest
        if len(known) > most:
            del known[next(iter(known))]
    return latest.snapshot


def _planned(wiring: Wiring, every: list[_Alike], second: Any, key: Hashable) -> _Latest:
    groups, nested = zip(*(alike.group(wiring) for alike in every), strict=True)
    leaves = [leaf for own in nested for leaf in own]
    values = dict(zip(leaves, (v for alike in every for v in alike.constants), strict=True))
    slow = (
        reason for alike in every for *_, recording in alike.traced for reason in recording.slow
    )
    plan = Plan(wiring.without_parts(), list(groups), values, second, list(dict.fromkeys(slow)))
    return _Latest(Snapshot(plan, values, key), leaves)


def _declared_second(network: Any) -> np.ndarray | None:
    """For each state, 1 or 0 if this network or one within says whether it moves second, or −1."""
    wiring = network._wiring
    if network.moves_second is not None:
        names = second_movers(network, network.states) or ()
        return (
            np.repeat([s.name in names for s in wiring.states], [s.size for s in wiring.states]) * 1
        )
    inner = [(at.states, _declared_second(nested)) for nested, at in wiring.nested]
    inner = [(at, marks) for at, marks in inner if marks is not None]
    if not inner:
        return None
    second = np.full(wiring.size, -1)
    for at, marks in inner:
        second[at] = marks
    return second


def _grouped(wiring: Wiring, traced: list[Traced]) -> list[_Alike]:
    links = len(wiring.labels.links)
    alike: dict[Hashable, list[Traced]] = {}
    for each in traced:
        placement, rows, _, recording = each
        if Shape.of(recording.form) != placement.shape:
            raise wiring.blame(
                placement.owners[rows][0],
                f"{recording.form.name} has changed its states or ports since the network was "
                "assembled. Assemble it again.",
            )
        is_link = placement.is_pairs or placement.owners[0] < links
        alike.setdefault((is_link, recording.form), []).append(each)
    return sorted(map(_Alike, alike.values()), key=lambda found: found.parts[0])


def _in_one(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Concatenated. A single array is not copied, since it may have a million rows."""
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


class _Alike:
    """The traces with one form, as one group in graph order. Each number is a parameter of it."""

    def __init__(self, traced: list[Traced]) -> None:
        self.traced, self._form = traced, traced[0][3].form
        parts = _in_one([p.positions.parts[rows, 0] for p, rows, *_ in traced])
        is_sorted = np.all(parts[1:] > parts[:-1])
        self._order: Any = slice(None) if is_sorted else parts.argsort(kind="stable")
        self.parts = parts[self._order]
        #: Each is a float, or an array where it differs between the members.
        self.constants = list(
            map(self._joined, zip(*(t[3].constants for t in traced), strict=True))
        )

    @property
    def key(self) -> Hashable:
        """All that the group's expressions depend on."""
        return self._form, digest([self.parts]), bytes(type(v) is float for v in self.constants)

    def _joined(self, values: tuple[Any, ...]) -> Any:
        if all(type(value) is float for value in values) and len(set(values)) == 1:
            return values[0]
        spread = (
            value[places] if np.ndim(value) else np.full(len(places), value)
            for value, (_, _, places, _) in zip(values, self.traced, strict=True)
        )
        return np.concatenate(list(spread))[self._order]

    def group(self, wiring: Wiring) -> tuple[Group, list[Expr]]:
        """The group, and the leaf for each of the constants."""
        own, order, form = self.traced, self._order, self._form
        owners = _in_one([placement.owners[rows] for placement, rows, *_ in own])[order]
        pieces = zip(*(placement.positions.rows(rows) for placement, rows, *_ in own), strict=True)
        positions = Positions(*(_in_one(piece)[order] for piece in pieces))
        domain, leaves = Domain(form.name, len(owners)), []
        named: dict[Opening, Expr] = {}
        openings = (Opening(*a) if a else None for op, *a in form.steps if op == "constant")
        for k, (opening, value) in enumerate(zip(openings, self.constants, strict=True)):
            among = None if type(value) is float else domain
            if not opening:
                leaves.append(parameter(f"number{k}", among))
            elif opening.is_tuned:
                leaves.append(named.setdefault(opening, field(opening.name, domain)))
            else:
                leaves.append(named.setdefault(opening, parameter(opening.name, among, False)))
        counts = [len(places) for _, _, places, _ in own]
        sources = np.repeat(np.arange(len(own)), counts)[order] if own[0][3].slow else ()
        models = [own[k][3].model for k in sources]
        is_large = stays_whole(form, domain.count, wiring)
        part = build_part(form, leaves, models, domain, is_large)
        if is_large:
            part = as_large(part, dict(zip(leaves, self.constants, strict=True)), wiring)
        if wiring.nearby and own[0][0].is_pairs:
            part = Pairs.of(part, wiring.nearby)
        return Group(part, owners, positions, part), leaves
