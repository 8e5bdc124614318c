"""Something that happens to a part at one instant."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class Event:
    """When the `condition` turns true, the states named in `reset` take new values.

        def events(self, x):
            return {"bounce": ph.Event(x[0] < 0, reset={"p": -0.9 * x[1]})}

    The condition is a comparison, or several joined by &, | and ~. A run finds the moment within
    its step, books the jump of H, and lists the event in `run.events`. Returned by `stop_when`,
    an event without a reset makes the stop as exact.
    """

    condition: Any
    reset: Mapping[str, Any] | None = None
