"""Where the parts of a plan declare that they are defined."""

from __future__ import annotations

import numpy as np

from ..errors import ModelError
from .snapshot import Snapshot


def require_within(snapshot: Snapshot, x: np.ndarray, what: str, remedy: str) -> None:
    """x is one state, or one for each path, or one for all paths as (1, states)."""
    plan = snapshot.plan
    if not any(part.bounds for part in plan.parts):
        return
    if x.ndim == 2 and snapshot.paths and len(x) in (1, snapshot.paths):
        x = np.broadcast_to(x, (snapshot.paths, x.shape[1]))
        snapshot = snapshot.at(paths=slice(None))
    rows = np.atleast_2d(x)
    for group in plan.groups:
        bounds, shape = group.part.bounds, (len(rows), group.part.domain.count)
        for name, truth in zip(bounds, snapshot.evaluate(bounds.values(), rows), strict=True):
            for path, member in np.argwhere(np.broadcast_to(truth, shape) == 0)[:1].tolist():
                own = rows[path, group.positions.states[member]]
                shown = np.array2string(own, precision=6, threshold=12, separator=", ")
                raise ModelError(
                    f"{what}{f' of path {path}' * (len(rows) > 1)} is outside the domain of "
                    f"{plan.describe(group, member)}: the condition {name} is false at "
                    f"x = {shown}. {remedy}"
                )
