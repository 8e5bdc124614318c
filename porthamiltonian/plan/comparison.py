"""Whether two snapshots describe one system, however they were traced."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..expressions.derivatives import gradient
from ..expressions.evaluate import Evaluator
from ..expressions.expr import Substitution, constant, vector
from ..expressions.slots import Slots
from .consistency import nearest
from .flow import Point
from .plan import Plan
from .snapshot import Snapshot

Vectors = list[tuple[Slots, np.ndarray]]


def agree(a: Snapshot, b: Snapshot, x: np.ndarray) -> bool:
    """They are compared at one state near x."""
    if a.plan.wiring.shape[:3] != b.plan.wiring.shape[:3]:
        return False
    x = 1.03 * x + 0.37 * np.cos(np.arange(len(x))) * np.where(x != 0, np.abs(x), 1.0)
    by_parts = any(s.plan.coupling.has_laws or s.plan.coupling.is_schematic for s in (a, b))
    if b.plan.constraints.every and not by_parts:
        x = nearest(b, x[None])[0]
    barred = np.concatenate([*a.plan.constraints.barred, *b.plan.constraints.barred])
    with_noise = a.plan.wiring.channels == b.plan.wiring.channels
    question = _of_parts if by_parts else _responses, barred, with_noise
    answers = [_values(s, x, *question) + ([_wired(s.plan)] if by_parts else []) for s in (a, b)]
    for left, right in zip(*answers, strict=True):
        if left.shape != right.shape:
            return False
        finite = np.isfinite(left) & np.isfinite(right)
        left, right = left[finite], right[finite]
        if not np.allclose(left, right, 1e-7, 1e-10 * np.abs(right).max(initial=0.0)):
            return False
    return True


def _responses(plan: Plan, barred: np.ndarray, with_noise: bool) -> Vectors:
    ones = plan.ports.split(np.isin(np.arange(plan.ports.size), barred, invert=True))
    pushed = vector(map(constant, ones, plan.ports.domains))
    free, driven = (Point(plan).flow(u) for u in (None, pushed))
    vectors = [(plan.states, v) for v in (plan.effort, free.drift, driven.drift)]
    vectors += [(plan.ports, driven.y), (plan.integrals, plan.integrands)]
    return vectors + [(plan.states, plan.noise.kick)] * with_noise


def _of_parts(plan: Plan, barred: np.ndarray, with_noise: bool) -> Vectors:
    """Without solving the wiring. At an arbitrary state a diode may have a megavolt across it, and
    a drift that a source holds at zero is mere round-off.
    """
    inputs = plan.ports.split(0.5 + 0.1 * np.cos(np.arange(plan.ports.size)))
    u, e = vector(map(constant, inputs, plan.ports.domains)), plan.effort
    at = Substitution(zip(plan.u, u, strict=True))
    barring = plan.constraints.nothing.copy()
    for own in plan.constraints.declared:
        normal = own.b if own.c is None else gradient(own.c * own.c, list(own.group.part.x))
        barring[own.states] += vector(normal)
    vectors = [(plan.states, v) for v in (e, plan.J @ e, plan.R @ e, plan.B @ u, barring)]
    laws = vector(map(at, plan.law))
    vectors += [(plan.ports, v) for v in (plan.C @ e, plan.D @ u, plan.source, laws)]
    vectors += [(plan.states, plan.G @ plan.dW), (plan.ports, plan.F @ plan.dW)] * with_noise
    return [*vectors, (plan.integrals, plan.integrands)]


def _wired(plan: Plan) -> np.ndarray:
    return np.asarray(plan.wiring.K @ np.cos(np.arange(plan.wiring.K.shape[1])))


def _values(
    snapshot: Snapshot,
    x: np.ndarray,
    responses: Callable[[Plan, np.ndarray, bool], Vectors],
    barred: np.ndarray,
    with_noise: bool,
) -> list[np.ndarray]:
    plan, key = snapshot.plan, (responses, barred.tobytes(), with_noise)
    if key not in plan.derived:
        vectors = responses(plan, barred, with_noise)
        plan.derived[key] = vectors, Evaluator(entry for _, v in vectors for entry in v)
    vectors, evaluator = plan.derived[key]
    dW = {plan.increments: 2 + np.cos(np.arange(plan.wiring.channels))}
    values = iter(snapshot.evaluate(evaluator, x, dW))
    found = [slots.join([next(values) for _ in v]) for slots, v in vectors]
    return [np.atleast_1d(snapshot.hamiltonian(x)), *found]
