"""A system together with all that acts on it during a run."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np

from ..plan.snapshot import Snapshot
from ..plan.visits import disputes
from .feeds import Signals
from .inputs import Inputs
from .stopping import Stop

_MOST_SCANNED = 100_000  # numbers of a run, among which its extreme states are looked for


class Driven:
    """A snapshot with its inputs, the signals of its parameters, and its condition to stop."""

    def __init__(
        self,
        snapshot: Snapshot,
        inputs: Any,
        stop_when: Any,
        x0: np.ndarray,
        span: tuple[float, float],
    ) -> None:
        self.snapshot, self.plan = snapshot, (plan := snapshot.plan)
        self.inputs = Inputs(plan, inputs, x0, span[1], t_start=span[0])
        self.parameters = Signals(plan, plan.tuned_slots, snapshot.feeds, x0, span)
        self.stop = None if stop_when is None else Stop(stop_when, x0, span)
        both = [self.inputs, self.parameters]
        if self.stop:
            #: What the stop reads that depends on time.
            self.clock = self.stop.clock(plan, span)
            both.append(self.clock)
        #: Whether steps must be divided, to find the moment at which something happens.
        self.has_events = plan.has_events or bool(self.stop and self.stop.is_event)
        self.recordings = [recording for signals in both for recording in signals.recordings]
        self.depends_on_time = any(signals.width for signals in both)
        self.tabulates_in_python = any(signals.tabulates_in_python for signals in both)
        self.feeds_back_in_python = any(signals.calls_python for signals in both)

    @property
    def key(self) -> Hashable | None:
        """What determines the expressions, besides the plan. None if they call Python."""
        if self.feeds_back_in_python or (self.stop and self.stop.key is None):
            return None
        return (
            self.inputs.key,
            self.parameters.key,
            self.stop and (self.stop.key, self.stop.timed, self.stop.is_event),
        )

    def disputed(self, model: Any, times: np.ndarray, x: np.ndarray) -> str | None:
        """A message, if any trace differs from its plain code at a few states that a run visited.

        `model` is the system with its first parameters, and x is (paths, times, states).
        """
        rows = max(_MOST_SCANNED // max(x.shape[-1], 1), 2)
        x = x[:: len(x) // int(rows**0.5) + 1] if x.shape[0] * x.shape[1] > rows else x
        kept = slice((len(times) - 1) % (step := x.shape[0] * x.shape[1] // rows + 1), None, step)
        times = np.tile(times[kept], len(x))
        states = x[:, kept].reshape(len(times), x.shape[-1])
        for dispute in disputes(model, self.snapshot, states):
            return dispute.message
        functions = [*self.inputs.functions, *self.parameters.functions, self.stop]
        return next(filter(None, (f.disputed(times, states) for f in functions if f)), None)

    def knots(self) -> np.ndarray:
        """The times at which any recording jumps or bends."""
        return np.concatenate([self.jumps(), *(r.times for r in self.recordings if not r.hold)])

    def jumps(self) -> np.ndarray:
        """The times at which a held recording changes its value."""
        found = [np.zeros(0)]
        for signal in self.recordings:
            if signal.hold:
                rows = signal.values.reshape(len(signal.times), -1)
                found.append(signal.times[1:][(rows[1:] != rows[:-1]).any(axis=1)])
        return np.concatenate(found)
