"""The events of a plan by number, and the log in which the time loop lists those that fire."""

from __future__ import annotations

import ctypes
from collections.abc import Callable

import numpy as np

from ..events.triggers import Trigger
from ..expressions.expr import Expr
from ..kernels.memory import Memory
from ..signals.timeline import Timeline
from .records import LOG_COLUMNS, Events
from .samples import Samples

_DRAIN = ctypes.CFUNCTYPE(ctypes.c_int64)
_ROOM = 4096  # rows


class Codes:
    """Code k is the event `names[kinds[k]]` of the member `members[k]` of a group.

    The codes follow the order of the parts, and within a part that of its hook.
    """

    def __init__(self, triggers: list[Trigger], memory: Memory) -> None:
        self.triggers, self._memory = triggers, memory
        self._order = np.argsort(
            self._joined(lambda t: t.group.positions.parts[:, 0]), kind="stable"
        )
        self.names = [trigger.event.name for trigger in self.triggers]
        self.kinds = self._each(lambda t: np.full(len(t.group.owners), self.triggers.index(t)))
        self.members = self._each(lambda t: np.arange(len(t.group.owners)))
        self.owners = self._each(lambda t: t.group.owners)

    def _joined(self, read: Callable[[Trigger], np.ndarray]) -> np.ndarray:
        return np.concatenate([np.zeros(0, np.int64), *map(read, self.triggers)])

    def _each(self, read: Callable[[Trigger], np.ndarray]) -> np.ndarray:
        return self._joined(read)[self._order]

    def cells(self, field: Callable[[Trigger], Expr]) -> np.ndarray:
        return self._each(lambda trigger: self._memory.cells(field(trigger)))

    def states(self, code: int) -> np.ndarray:
        """The positions of the states of that event's part."""
        return np.asarray(
            self.triggers[self.kinds[code]].group.positions.states[self.members[code]]
        )


class Log:
    """The loop writes rows to the record's buffer, and asks to have it drained when it is full."""

    def __init__(self, record: Events, timeline: Timeline, samples: Samples) -> None:
        buffer = np.zeros((_ROOM, LOG_COLUMNS))

        def drain() -> int:
            if len(rows := buffer[: record.rows]):
                times = timeline.times(rows[:, 3].astype(np.int64), rows[:, 4])
                samples.events.append(np.column_stack([rows[:, :3], times]))
                record.rows = 0
            return 1

        self.drain, self._callback = drain, _DRAIN(drain)
        record.log, record.room = buffer, _ROOM
        record.drain = ctypes.cast(self._callback, ctypes.c_void_p).value or 0
