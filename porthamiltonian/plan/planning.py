"""From a system, as it is now, to its `Snapshot`.

Every use traces the hooks again, which is cheap, so no change to an attribute, a global or a
helper goes unseen. While the traces differ in their numbers only, the plan and its compiled code
are reused.
"""

from __future__ import annotations

import threading
import warnings
import weakref
from collections import OrderedDict
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..declarations.model import Model, is_network
from ..declarations.states import second_movers
from ..errors import ModelError, SlowModelWarning, outside
from ..expressions.expr import Domain, Expr, parameter
from ..parts.batches import Batch, MemberError
from ..parts.hooks import within_a_hook
from ..parts.part import Shape, build_part
from ..parts.recording import Recorder, Recording, digest
from .blocks import Group
from .plan import Plan
from .snapshot import Snapshot
from .wiring import Placement, Positions, Wiring, alone

Traced = tuple[Placement, Any, Any, Recording]

_lock = threading.Lock()
_lone: OrderedDict[Hashable, _Latest] = OrderedDict()
_networks: weakref.WeakKeyDictionary[Wiring, _Latest] = weakref.WeakKeyDictionary()
_warned: set[tuple[int, str]] = set()


class _Latest(NamedTuple):
    """The last snapshot of some traces, and where their numbers entered it."""

    forms: Hashable
    snapshot: Snapshot
    members: list[_Members]


def snapshot_of(system: Any, warn: bool = True) -> Snapshot:
    if not isinstance(system, Model):
        if isinstance(system, type) and issubclass(system, Model):
            raise ModelError(
                f"{system.__name__} is a class. Pass an instance: {system.__name__}()."
            )
        raise ModelError(f"The system must be a StochasticPHS, not {system!r:.60}.")
    snapshot = _of_network(system) if is_network(system) else _of_lone(system, Recorder())
    if warn and snapshot.plan.slow and not within_a_hook():
        warn_once(system, " ".join(snapshot.plan.slow[:4]))
    return snapshot


def energy_snapshot(system: Model) -> Snapshot:
    """One that has H. For a hook that asks for ∇H, it has no more, as that would be circular."""
    if within_a_hook() and not is_network(system):
        return _of_lone(system, Recorder(only_energy=True))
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


def _of_lone(system: Model, record: Recorder) -> Snapshot:
    batch = Batch([system], 1)
    try:
        ((_, recording),) = batch.each(record)
    except MemberError as error:
        raise ModelError(str(error)) from error.__cause__
    form = recording.form
    with _lock:
        latest = _lone.pop(form, None)
    if latest is None or latest.snapshot.key != (form, digest(recording.constants)):
        wiring = alone(batch, Shape.of(form), form.name)
        traced = wiring.placements[0], slice(None), np.zeros(1, int), recording
        latest = _renewed(latest, wiring, [traced], None, form)
    if not recording.slow:
        with _lock:
            _lone[form] = latest
            if len(_lone) > 16:
                _lone.popitem(last=False)
    return latest.snapshot


def _of_network(network: Any) -> Snapshot:
    wiring = network._wiring
    traced = list(wiring.each(Recorder()))
    second = _declared_second(network)
    forms = digest([second]), *((r.form, digest([rows])) for _, rows, _, r in traced)
    _networks[wiring] = latest = _renewed(_networks.get(wiring), wiring, traced, second, forms)
    return latest.snapshot


def _renewed(
    latest: _Latest | None, wiring: Wiring, traced: list[Traced], second: Any, forms: Hashable
) -> _Latest:
    """As much of the last snapshot as still holds: all of it, its plan, or nothing."""
    key = forms, digest([value for *_, recording in traced for value in recording.constants])
    slow = list(dict.fromkeys(reason for *_, recording in traced for reason in recording.slow))
    if latest and latest.forms == forms and not slow:
        if latest.snapshot.key == key:
            return latest
        values = _values(latest.members, traced)
        if values is not None and latest.snapshot.plan.fits(values):
            return latest._replace(snapshot=Snapshot(latest.snapshot.plan, values, key))
    members = _grouped(wiring, traced)
    values = _values(members, traced)
    assert values is not None
    plan = Plan(wiring.without_parts(), [m.group for m in members], values, second, slow)
    return _Latest(forms, Snapshot(plan, values, key), members)


def _declared_second(network: Any) -> np.ndarray | None:
    """For each state, 1 or 0 if this network or one within says whether it moves second, or −1."""
    wiring = network._wiring
    if network.moves_second is not None:
        names = second_movers(network, network.states) or ()
        return (
            np.repeat([s.name in names for s in wiring.states], [s.size for s in wiring.states]) * 1
        )
    inner = [(at, _declared_second(nested)) for nested, at in wiring.nested]
    inner = [(at, marks) for at, marks in inner if marks is not None]
    if not inner:
        return None
    second = np.full(wiring.size, -1)
    for at, marks in inner:
        second[at] = marks
    return second


def _grouped(wiring: Wiring, traced: list[Traced]) -> list[_Members]:
    links = len(wiring.labels.links)
    alike: dict[Hashable, list[int]] = {}
    for k, (placement, rows, _, recording) in enumerate(traced):
        if Shape.of(recording.form) != placement.shape:
            raise wiring.blame(
                placement.owners[rows][0],
                f"{recording.form.name} has changed its states, ports or noise channels since the "
                "network was assembled. Assemble it again.",
            )
        alike.setdefault((placement.owners[0] < links, recording.form), []).append(k)
    found = (_Members(traced, which) for which in alike.values())
    return sorted(found, key=lambda members: members.group.owners[0])


def _values(every: list[_Members], traced: list[Traced]) -> dict[Expr, Any] | None:
    """None if a number that all members of a group shared now differs between them."""
    values = {}
    for members in every:
        for leaf, value in zip(members.leaves, members.constants(traced), strict=True):
            if (leaf.domain is None) != (type(value) is float):
                return None
            values[leaf] = value
    return values


class _Members:
    """The traces with one form, as one group in graph order. Each number is a parameter of it."""

    def __init__(self, traced: list[Traced], which: list[int]) -> None:
        own, self._which = [traced[k] for k in which], which
        owners = np.concatenate([placement.owners[rows] for placement, rows, *_ in own])
        order = self._order = np.argsort(owners, kind="stable")
        pieces = zip(*(placement.positions.rows(rows) for placement, rows, *_ in own), strict=True)
        positions = Positions(*(np.concatenate(piece)[order] for piece in pieces))
        form, domain = own[0][3].form, Domain(own[0][3].form.name, len(owners))
        self.leaves = [
            parameter(f"number{k}", None if type(value) is float else domain)
            for k, value in enumerate(self.constants(traced))
        ]
        counts = [len(places) for _, _, places, _ in own]
        sources = np.repeat(np.arange(len(own)), counts)[order] if own[0][3].slow else ()
        models = [own[k][3].model for k in sources]
        self.group = Group(build_part(form, self.leaves, models, domain), owners[order], positions)

    def constants(self, traced: list[Traced]) -> Iterator[Any]:
        """Each is a float, or an array where it differs between the members."""
        own = [traced[k] for k in self._which]
        for values in zip(*(recording.constants for *_, recording in own), strict=True):
            if all(type(value) is float for value in values) and len(set(values)) == 1:
                yield values[0]
                continue
            spread = (
                value[places] if np.ndim(value) else np.full(len(places), value)
                for value, (_, _, places, _) in zip(values, own, strict=True)
            )
            yield np.concatenate(list(spread))[self._order]
