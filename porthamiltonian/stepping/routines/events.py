"""After a step: whether to take it again in halves, or else the events at its end."""

from __future__ import annotations

from typing import Any

from ...events.triggers import BURST, LIST, RESET, SHORTEN, STOP
from ...kernels.records import PYTHON_FAULT
from ...kernels.routines.native import call, floats, routine, words
from ..records import ENDLESS, LOG_COLUMNS, TOO_LONG, Clock, Control, Events, Stepper
from .clock import length
from .stepper import inputs_of, use_step

#: The cells from `Events.notes` on.
_BEGUN, _LISTED, _MISSES = range(3)


def _run(phases: int, count: int, stepper: Any, inputs: int) -> int:
    for p in range(count):
        fault = call(words(phases)[2 * p], words(phases)[2 * p + 1], stepper.memory, 0, inputs, 1)
        if fault:
            return fault
    return 0


def _alarm(events: Any, memory: Any) -> int:
    bits = 0
    for i in range(events.alarm_count):
        bits |= int(memory[words(events.alarms)[i]])
    return bits


def _list(events: Any, clock: Any, memory: Any, share: float) -> int:
    notes = events.notes
    for code in range(events.count):
        if memory[words(events.listed)[code]] != 0:
            if memory[notes + _LISTED] < events.most:
                if events.rows == events.room and not call(events.drain):
                    return PYTHON_FAULT
                row = floats(events.log + 8 * LOG_COLUMNS * events.rows)
                row[0], row[1], row[2] = clock.path, memory[notes + _LISTED], code
                row[3], row[4] = clock.leg, share
                events.rows += 1
            memory[notes + _LISTED] += 1
    return 0


@routine(Events, Control, Clock, Stepper, int, int)
def entry(events: Any, control: Any, clock: Any, stepper: Any, level: int, index: int) -> int:
    """For part `index` of the leg's 2 ** level. Level −1 asks for a path's first look, if due.

    Halves may lose to round-off the move by which their whole crossed a boundary. So once there
    have been many such misses, ever longer steps count as short enough.
    """
    memory, inputs = floats(stepper.memory), inputs_of(stepper, clock.leg)
    notes, share = floats(stepper.memory + 8 * events.notes), 1 / (1 << max(level, 0))
    start, has_moved = index * share, level >= 0
    if not has_moved:
        if notes[_BEGUN]:
            return 0
        notes[_BEGUN], start = 1.0, -1.0
        for i in range(control.count):
            floats(control.work)[i] = memory[words(control.cells)[i]]
        fault = use_step(stepper, length(clock))
        if fault:
            return fault
    memory[control.time_cell], memory[control.share_cell] = start, share
    while True:
        memory[events.moved_cell] = has_moved
        fault = _run(events.look, events.look_count, stepper, inputs)
        if fault:
            return fault
        alarm = _alarm(events, memory)
        if (
            has_moved
            and alarm & SHORTEN
            and level < min(events.depth, 3 * events.depth - notes[_MISSES])
        ):
            notes[_MISSES] += (alarm & (RESET | STOP)) != 0
            return TOO_LONG
        if alarm & RESET or start + share == 1:
            notes[_MISSES] = 0.0
        if alarm & BURST:
            return ENDLESS
        fault = _list(events, clock, memory, start + share) if alarm & LIST else 0
        if fault or not alarm & RESET:
            return fault
        for i in range(control.count - control.broken_count, control.count):
            memory[words(control.cells)[i]] = floats(control.work)[i]  # a reset may mend the domain
        fault, has_moved = _run(events.reset, events.reset_count, stepper, inputs), False
        if fault:
            return fault
