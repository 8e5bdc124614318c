"""Whether two snapshots describe one system, however they were traced."""

from __future__ import annotations

import numpy as np

from ..expressions.expr import constant, vector
from .consistency import nearest
from .flow import Point
from .snapshot import Snapshot


def agree(a: Snapshot, b: Snapshot, x: np.ndarray) -> bool:
    """They are compared at one state near x."""
    if a.plan.wiring.shape[:3] != b.plan.wiring.shape[:3]:
        return False
    x = 1.03 * x + 0.37 * np.cos(np.arange(len(x))) * np.where(x != 0, np.abs(x), 1.0)
    if b.plan.constraints.every:
        x = nearest(b, x[None])[0]
    barred = np.concatenate([*a.plan.constraints.barred, *b.plan.constraints.barred])
    with_noise = a.plan.wiring.channels == b.plan.wiring.channels
    for left, right in zip(*(_responses(s, x, barred, with_noise) for s in (a, b)), strict=True):
        finite = np.isfinite(left) & np.isfinite(right)
        left, right = left[finite], right[finite]
        if not np.allclose(left, right, 1e-7, 1e-10 * np.abs(right).max(initial=0.0)):
            return False
    return True


def _responses(
    snapshot: Snapshot, x: np.ndarray, barred: np.ndarray, with_noise: bool
) -> list[np.ndarray]:
    plan = snapshot.plan
    ones = plan.ports.split(np.isin(np.arange(plan.ports.size), barred, invert=True))
    pushed = vector(map(constant, ones, plan.ports.domains))
    free, driven = (Point(plan).flow(u) for u in (None, pushed))
    vectors = [(plan.states, v) for v in (plan.effort, free.drift, driven.drift)]
    vectors += [(plan.ports, driven.y), (plan.integrals, plan.integrands)]
    vectors += [(plan.states, plan.noise.kick)] * with_noise
    dW = {plan.increments: 2 + np.cos(np.arange(plan.wiring.channels))}
    values = iter(snapshot.evaluate([entry for _, v in vectors for entry in v], x, dW))
    found = [slots.join([next(values) for _ in v]) for slots, v in vectors]
    return [np.atleast_1d(snapshot.hamiltonian(x)), *found]
