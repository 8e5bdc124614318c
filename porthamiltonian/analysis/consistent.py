"""The nearest state that meets the constraints."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..declarations.model import Model
from ..declarations.states import start_of, state_array
from ..plan.consistency import require_nearest
from ..plan.flow import Point
from ..plan.planning import wiring_of
from ..plan.visits import snapshot_at
from ..signals.parameters import model_with


def consistent(
    system: Model, x: Any = None, *, parameters: Mapping[str, Any] | None = None
) -> np.ndarray:
    """The state nearest to x, by default the initial one, that meets all constraints.

    It is where the constraints' own impulses take x. So capacitors share their charge, masses
    their momentum, and a heavy body moves less than a light one. x may be an array of states.
    `parameters` are values by name, in place of the model's own.
    """
    system = model_with(system, parameters)
    wiring_of(system)  # it refuses what is no model
    snapshot = snapshot_at(system, x := start_of(system) if x is None else x)
    plan = snapshot.plan
    x = require_nearest(snapshot, state_array(x, plan.sizes, "x"))
    return plan.states.join(snapshot.evaluate(Point(plan).flow().settled, x), x.shape[:-1])
