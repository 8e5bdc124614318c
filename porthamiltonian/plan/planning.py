"""From a system, as it is now, to its `Plan`.

Every use traces the hooks again, which is cheap, so no change to an attribute, a global or a
helper goes unseen. The plan, with its compiled kernels, is reused while the traces are the same.
"""

from __future__ import annotations

import threading
import warnings
import weakref
from collections import OrderedDict
from collections.abc import Hashable
from typing import Any

import numpy as np

from ..declarations.model import Model, is_network
from ..declarations.states import second_movers
from ..errors import ModelError, SlowModelWarning, outside
from ..expressions.expr import Domain
from ..parts.batches import Batch, MemberError
from ..parts.hooks import within_a_hook
from ..parts.part import Shape, build_part
from ..parts.recording import Recorder, Recording, digest
from .plan import Group, Plan
from .wiring import Placement, Positions, Wiring, alone

Traced = tuple[Placement, Any, Any, Recording]

_lock = threading.Lock()
_lone_plans: OrderedDict[Hashable, Plan] = OrderedDict()
_network_plans: weakref.WeakKeyDictionary[Wiring, tuple[Hashable, Plan]] = (
    weakref.WeakKeyDictionary()
)
_warned: set[tuple[int, str]] = set()


def plan_of(system: Any, warn: bool = True) -> Plan:
    if not isinstance(system, Model):
        if isinstance(system, type) and issubclass(system, Model):
            raise ModelError(
                f"{system.__name__} is a class. Pass an instance: {system.__name__}()."
            )
        raise ModelError(f"The system must be a StochasticPHS, not {system!r:.60}.")
    plan = _network_plan(system) if is_network(system) else _lone_plan(system, Recorder())
    if warn and plan.slow and not within_a_hook():
        warn_once(system, " ".join(plan.slow[:4]))
    return plan


def energy_plan(system: Model) -> Plan:
    """A plan that has H. For a hook that asks for ∇H, it has no more, as that would be circular."""
    if within_a_hook() and not is_network(system):
        return _lone_plan(system, Recorder(only_energy=True))
    return plan_of(system)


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


def _lone_plan(system: Model, record: Recorder) -> Plan:
    batch = Batch([system], 1)
    try:
        ((_, recording),) = batch.each(record)
    except MemberError as error:
        raise ModelError(str(error)) from error.__cause__
    key = recording.form, digest(recording.constants)
    with _lock:
        plan = None if recording.slow else _lone_plans.get(key)
    if plan is None:
        wiring = alone(batch, Shape.of(recording.form), recording.form.name)
        traced = wiring.placements[0], slice(None), np.zeros(1, int), recording
        plan = _build(wiring, [traced], None, key)
    if not recording.slow:
        with _lock:
            _lone_plans[key] = plan
            _lone_plans.move_to_end(key)
            if len(_lone_plans) > 16:
                _lone_plans.popitem(last=False)
    return plan


def _network_plan(network: Any) -> Plan:
    wiring = network._wiring
    traced = list(wiring.each(Recorder()))
    second = _declared_second(network)
    key = digest([second]), *((r.form, digest([rows, *r.constants])) for _, rows, _, r in traced)
    known = _network_plans.get(wiring)
    if known and known[0] == key and not any(recording.slow for *_, recording in traced):
        return known[1]
    plan = _build(wiring, traced, second, key)
    _network_plans[wiring] = key, plan
    return plan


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


def _build(wiring: Wiring, traced: list[Traced], second: Any, key: Hashable) -> Plan:
    links = len(wiring.labels.links)
    alike: dict[Hashable, list[Traced]] = {}
    for entry in traced:
        placement, rows, _, recording = entry
        if Shape.of(recording.form) != placement.shape:
            raise wiring.blame(
                placement.owners[rows][0],
                f"{recording.form.name} has changed its states, ports or noise channels since the "
                "network was assembled. Assemble it again.",
            )
        alike.setdefault((placement.owners[0] < links, recording.form), []).append(entry)
    groups = sorted(map(_group, alike.values()), key=lambda group: group.owners[0])
    slow = list(dict.fromkeys(reason for *_, recording in traced for reason in recording.slow))
    return Plan(wiring.without_parts(), groups, second, slow, key)


def _group(traced: list[Traced]) -> Group:
    """Parts with one form, in graph order, with their constants in arrays where they differ."""
    owners = np.concatenate([placement.owners[rows] for placement, rows, *_ in traced])
    order = np.argsort(owners, kind="stable")
    pieces = zip(*(placement.positions.rows(rows) for placement, rows, *_ in traced), strict=True)
    positions = Positions(*(np.concatenate(piece)[order] for piece in pieces))
    counts = [len(places) for _, _, places, _ in traced]
    constants = []
    for values in zip(*(recording.constants for *_, recording in traced), strict=True):
        if all(type(value) is float and value == values[0] for value in values):
            constants.append(values[0])
            continue
        spread = (
            value[places] if np.ndim(value) else np.full(len(places), value)
            for value, (_, _, places, _) in zip(values, traced, strict=True)
        )
        constants.append(np.concatenate(list(spread))[order])
    first = traced[0][3]
    sources = np.repeat(np.arange(len(traced)), counts)[order] if first.slow else ()
    models = [traced[k][3].model for k in sources]
    part = build_part(first.form, constants, models, Domain(first.form.name, len(owners)))
    return Group(part, owners[order], positions)
