"""∇H as a step on the tape, for hooks and feedback laws that call `gradient`."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..tracing.arrays import wrapped
from ..tracing.branching import explored
from ..tracing.proxies import Traced, position
from ..tracing.rebinding import with_stand_ins
from ..tracing.tape import Tape
from . import hooks
from .objects import twin_of


def tape_of(x: Any) -> Tape | None:
    """The tape, if x is one state that is being traced."""
    listed = isinstance(x, list | tuple) or (isinstance(x, np.ndarray) and x.dtype == object)
    return next((a.tape for a in x if isinstance(a, Traced)), None) if listed else None


def traced_gradient(model: Any, x: Any, tape: Tape) -> Any:
    variables = tuple(tape.record("variable", position(tape, a)) for a in x)

    def call() -> Any:
        return hooks.call(model, "hamiltonian", _array(tape, variables))

    if tape.explorer:  # choices on the variables must end before these are put back
        model = with_stand_ins(twin_of(model), tape.explorer.idioms)
    blocks = explored(tape, tape.explorer.idioms, model, call) if tape.explorer else call()
    energy = blocks["H", ""].values
    at = position(tape, energy[0] if energy else 0)
    tape.record("gradient", at, variables)
    return _array(tape, [tape.record("derivative", variable) for variable in variables])


def _array(tape: Tape, positions: Any) -> Any:
    return wrapped(np.array([Traced(tape, at) for at in positions], dtype=object))
