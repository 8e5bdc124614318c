"""Open parameters: those that take many values, so that a trace must hold for any of them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..errors import ModelError, some
from ..tracing.arrays import wrapped
from ..tracing.explanations import explain, source_line
from ..tracing.proxies import Formula, Frozen, Parameter, is_open, names_behind, position
from ..tracing.tape import Tape
from .hooks import law_inputs


class Opening(NamedTuple):
    """One number of an open parameter."""

    name: str
    entry: int  # if the parameter is an array, the flat position in it
    is_tuned: bool  # whether it follows a signal; otherwise each path has a value


class Proxies:
    """Makes the proxies for one attempt at tracing, and notes the decisions taken on open ones."""

    def __init__(self, opened: dict[str, bool]) -> None:
        """`opened` tells, for each open parameter, whether it is tuned."""
        self._opened = opened
        self._open: list[Parameter] = []
        self._decisions: list[Parameter] = []

    def of(self, name: str, values: np.ndarray, shape: tuple[int, ...]) -> Any:
        """For a parameter of this shape. `values` may have a first axis of members."""
        proxies = np.empty(shape, dtype=object)
        for entry, at in enumerate(np.ndindex(*shape)):
            proxies[at] = proxy = Parameter(values[(..., *at)][()])
            if name in self._opened:
                proxy.formula = Formula("named", (name, entry, self._opened[name]), self._decisions)
                self._open.append(proxy)
        return wrapped(proxies)

    def noted_in(self, recording: Any) -> Any:
        """A recording that ends with each open parameter, read or not, and with the decisions."""
        if not self._open:
            return recording
        form = recording.form
        tape = Tape(sum(size for _, size in form.states) + law_inputs(form.outputs))
        tape.steps, tape.constants = list(form.steps), list(recording.constants)
        for proxy in self._open:
            position(tape, proxy)
        for truth in self._decisions:
            tape.record("require", position(tape, truth), tuple(names_behind(truth)))
        form = form._replace(steps=tuple(tape.steps))
        return replace(recording, form=form, constants=tape.constants)


class _OneOfMany(float):
    """A value of an open parameter, in a plain model against which a trace is checked."""


def marked(values: dict[str, Any], opened: Iterable[str]) -> dict[str, Any]:
    return values | {k: _OneOfMany(values[k]) for k in opened if not np.ndim(values[k])}


def varies(parameter: Any) -> bool:
    """Whether a model's parameter will take other values than it has now."""
    return is_open(parameter) or isinstance(parameter, _OneOfMany)


def cannot_follow(owner: str, names: Iterable[str], fault: BaseException | None) -> ModelError:
    if isinstance(fault, Frozen):
        names = fault.names
        why = (
            f"it is needed as {fault.use}{source_line(fault)}. Compute with it as it is, in "
            "NumPy's functions (np.sqrt, not math.sqrt or float)."
        )
    else:
        why = explain(fault or ModelError("it cannot be traced"), "the model")
    return ModelError(
        f"{owner} cannot follow a varying {some(names)}: {why} Or give a plain number, and one "
        "run for each value, as ph.sweep does."
    )
