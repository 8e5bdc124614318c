"""A network's initial state, from those of its elements."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..declarations.model import Model
from ..declarations.states import start_of
from ..plan.wiring import Wiring
from ..tracing.arrays import plain
from ..tracing.proxies import Parameter, Untraceable
from ..tracing.rebinding import with_stand_ins


def initial_states(wiring: Wiring) -> np.ndarray:
    x = np.zeros(wiring.size)
    own = [
        placement
        for placement in wiring.placements
        if not (placement.nested or placement.is_pairs or placement.batch.ends)
        and any(map(_has_start, placement.batch.models))
    ]
    for placement, rows, places, start in replace(wiring, placements=own).each(_start):
        x[placement.positions.states[rows]] = start[places] if start.ndim == 2 else start
    for network, positions in wiring.nested:
        x[positions.states] = start_of(network)
    if wiring.nearby:
        x[wiring.states[-1].start :] = wiring.nearby.positions.ravel()
    return x


def _has_start(model: Any) -> bool:
    return getattr(model.initial_state, "__func__", None) is not Model.initial_state


def _start(model: Any, examples: Any) -> np.ndarray:
    """One state for all members, or one for each."""
    if examples is None:
        return start_of(model)
    entries = plain(with_stand_ins(model).initial_state()).ravel()
    columns = np.broadcast_arrays(*(e.value if isinstance(e, Parameter) else e for e in entries))
    start = np.array(columns, dtype=float).T
    for member, example in examples().items():
        found, wanted = start[member] if start.ndim == 2 else start, start_of(example)
        if found.shape != wanted.shape or not np.allclose(found, wanted, rtol=1e-12, atol=0):
            raise Untraceable
    return start
