"""The signals that are more than a constant or a function of time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..declarations.states import real_array
from ..errors import ModelError
from ..labels import Tabular
from ..tracing.arrays import wrapped
from ..tracing.proxies import Traced, Untraceable


class Sampled(Tabular):
    """A recorded signal: `values[k]` at `times[k]`, linear in between, constant beyond the ends.

    With `hold=True` each value lasts until the next time. Call it to get its value at any time.
    """

    def __init__(self, times: Any, values: Any, *, hold: bool = False) -> None:
        self.times = real_array(times, "The times of a Sampled signal")
        self.values = real_array(values, "The values of a Sampled signal")
        self.hold = bool(hold)
        self._note_columns(values)
        if self.times.ndim != 1 or not len(self.times) or self.values.shape[:1] != self.times.shape:
            raise ModelError(
                f"Sampled got times of shape {self.times.shape} and values of shape "
                f"{self.values.shape}. Give a list of times, and a value or a row for each."
            )
        if np.any(np.diff(self.times) <= 0):
            k = int(np.argmax(np.diff(self.times) <= 0))
            raise ModelError(
                f"The times of a Sampled signal must increase, but {self.times[k]:g} is followed "
                f"by {self.times[k + 1]:g}. Sort them; for jumps, pass hold=True."
            )
        self.times.flags.writeable = self.values.flags.writeable = False

    def __call__(self, t: Any) -> Any:
        if isinstance(t, Traced):
            return self._traced(t)
        t, times = np.asarray(t, dtype=float), self.times
        if self.hold:  # 3 × 0.1 must count as 0.3
            last = np.searchsorted(times, t + 1e-13 * np.abs(t), side="right") - 1
            return self.values[np.maximum(last, 0)]
        columns = [np.interp(t, times, c) for c in self.values.reshape(len(times), -1).T]
        return np.stack(columns, axis=-1).reshape(t.shape + self.values.shape[1:])[()]

    def _traced(self, t: Traced) -> Any:
        """Inside a traced function, the table's entries become columns of the inputs."""
        tape = t.tape
        if not tape.timed or t.index != tape.inputs - 1:
            raise Untraceable("it reads a Sampled signal at other than t; use np.interp")
        entries = np.empty(self.values.shape[1:], dtype=object)
        for k, at in enumerate(np.ndindex(*entries.shape)):
            entries[at] = Traced(tape, tape.record("signal", len(tape.signals)))
            tape.signals.append((self, k))
        return wrapped(entries)

    def __repr__(self) -> str:
        return f"<Sampled: {len(self.times):,} values, t = {self.times[0]:g} to {self.times[-1]:g}>"


@dataclass(frozen=True)
class Feedback:
    """An input that depends on the state: `function(t, x)`, where x is the whole flat state.

    The function is compiled, like a model's hooks, so it must depend on its arguments alone.
    """

    function: Callable[[Any, Any], Any]

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise ModelError(
                f"Feedback takes a function of (t, x), not {self.function!r:.60}. "
                "For a gain K, write Feedback(lambda t, x: -K @ x)."
            )


class PerPath(Tabular):
    """A parameter with one value for each path: `values[k]` on path k."""

    def __init__(self, values: Any) -> None:
        self.values = real_array(values, "The values of PerPath")
        self._note_columns(values)
        if not self.values.ndim or not len(self.values):
            raise ModelError(f"PerPath takes a value for each path, as a list, not {values!r:.60}.")
        self.values.flags.writeable = False

    def __repr__(self) -> str:
        return f"<PerPath: {len(self.values):,} paths>"
