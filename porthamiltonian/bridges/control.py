"""To python-control."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..analysis.linearization import outer_ports, port_positions
from ..errors import ModelError, optional, some
from ..expressions.evaluate import Evaluator
from ..expressions.expr import field, vector
from ..expressions.slots import Slots
from ..model.system import StochasticPHS
from ..plan.flow import Point
from ..plan.planning import snapshot_of
from ..plan.snapshot import dense
from .linearity import nonlinearity


def to_control(system: StochasticPHS, name: str | None = None) -> Any:
    """The system without its noise: a `StateSpace` if it is linear, else a `NonlinearIOSystem`.

    A port "force" gives the input "force" and the output "force_out"; a longer one gives
    "force[0]", and so on. A network that exposes no port gives those of its nodes. `name` is the
    system's name in python-control.
    """
    control, snapshot = optional("control", "interop"), snapshot_of(system, warn=False)
    plan = snapshot.plan
    system.validate()
    if plan.has_events:
        raise ModelError(
            "python-control has no events, and this model has some. For the motion between them, "
            "convert a subclass whose `events` returns {}."
        )
    ports, at = {port: len(at) for port, at in outer_ports(plan).items()}, port_positions(plan)
    names = {
        "states": _signals(plan.sizes),
        "inputs": _signals(ports),
        "outputs": _signals({f"{port}_out": size for port, size in ports.items()}),
        "name": name,
        "dt": 0,
    }
    u = vector(field("u", domain) for domain in plan.ports.domains)
    flow = Point(plan).flow(u)

    # python-control takes a 1 × 0 matrix B for 0 × 0, and then refuses it.
    if nonlinearity(snapshot) is None and (plan.states.size, len(at)) != (1, 0):
        zero = np.zeros(plan.states.size)
        whole, Q = (
            snapshot.assembled(zero),
            snapshot.jacobian(plan.effort, plan.states, zero),
        )
        B, C, D = snapshot.between(zero, at)
        matrices = zip((whole.structure @ Q, B, C @ Q, D), "ABCD", strict=True)
        return control.ss(*(dense(*pair) for pair in matrices), **names)

    def function(outputs: np.ndarray, slots: Slots, chosen: Any) -> Callable[..., np.ndarray]:
        evaluator = Evaluator(outputs)

        def evaluate(t: float, x: Any, inputs: Any, params: Any) -> np.ndarray:
            external = np.bincount(at, np.ravel(inputs), plan.ports.size)
            leaves = dict(zip(u, plan.ports.split(external), strict=True))
            state = np.asarray(x, dtype=float).ravel()
            return slots.join(snapshot.evaluate(evaluator, state, leaves))[chosen]

        return evaluate

    rate, output = function(flow.rate, plan.states, slice(None)), function(flow.y, plan.ports, at)
    return control.nlsys(rate, output, **names)


def _signals(sizes: Mapping[str, int]) -> list[str]:
    """python-control keeps the dot for itself."""
    names = [
        name.replace(".", "_") + f"[{k}]" * (size > 1)
        for name, size in sizes.items()
        for k in range(size)
    ]
    if len(set(names)) < len(names):
        raise ModelError(f"The names {some(sizes)} do not stay distinct as signals. Rename one.")
    return names
