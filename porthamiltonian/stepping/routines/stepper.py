"""Running the generated functions on a path's memory."""

from __future__ import annotations

from typing import Any

from ...kernels.records import FRACTION, STEP, UNIT
from ...kernels.routines.native import call, floats, words


def clear(stepper: Any, clock: Any) -> None:
    """Put the next paths' initial states and parameters into a cleared memory."""
    memory, lanes = floats(stepper.memory), stepper.lanes
    for k in range(stepper.reserved_start):
        memory[k] = 0.0
    for k in range(stepper.reserved_end, stepper.size):
        memory[k] = 0.0
    for load in range(stepper.load_count):
        entry = words(stepper.loads + 32 * load)
        cells, count, values, stride = words(entry[0]), entry[1], entry[2], entry[3]
        for lane in range(lanes):
            row = floats(values + 8 * stride * min(clock.path + lane, clock.last_path - 1))
            for i in range(count):
                memory[cells[i] * lanes + lane] = row[i]
    memory[FRACTION * lanes] = memory[UNIT * lanes] = 1.0


def use_step(stepper: Any, dt: float) -> int:
    """Make dt the length of the next steps, and renew what is derived or carried."""
    for lane in range(stepper.lanes if stepper.dt_cell else 0):
        floats(stepper.memory)[stepper.dt_cell * stepper.lanes + lane] = dt
    fault = call(stepper.derive, stepper.context, stepper.memory, 0, 0, 1)
    return fault or call(stepper.start, stepper.context, stepper.memory, 0, 0, 1)


def inputs_of(stepper: Any, leg: int) -> int:
    return stepper.inputs + 8 * stepper.lanes * stepper.width * (leg - stepper.window_start)


def stops(stepper: Any, lane: int) -> bool:
    return floats(stepper.memory)[stepper.stop_cell * stepper.lanes + lane] != 0


def is_one_function(stepper: Any) -> bool:
    """Such a step can be repeated in one call."""
    return stepper.phase_count == 1 and words(stepper.phases)[1] == stepper.context


def take(stepper: Any, step: int, noise: int, inputs: int, count: int) -> int:
    """`count` steps, which is 1 unless a step is one function."""
    phases = words(stepper.phases)
    if stepper.lanes == 1:
        words(stepper.memory)[STEP] = step
    for p in range(stepper.phase_count):
        fault = call(phases[2 * p], phases[2 * p + 1], stepper.memory, noise, inputs, count)
        if fault:
            return fault
    return 0
