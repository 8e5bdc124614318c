"""The time loop: draw noise, take a leg, record, and go on to the next paths.

All progress is kept in the records, so the loop can return at any step and be called again.
"""

from __future__ import annotations

from typing import Any

from ...kernels.records import CREW, KEY, PATH
from ...kernels.routines.native import call, floats, routine, words
from ..records import FINISHED, NEEDS_INPUTS, PAUSED, Clock, Recorder, Source, Stepper
from .clock import length, pass_leg, seek, whole_steps
from .recorder import is_running, legs_until_due, observe, restore
from .source import refill
from .stepper import clear, inputs_of, is_one_function, stops, take, use_step


def _any(clock: Any, stepper: Any, recorder: Any, stopping: bool) -> bool:
    """Whether any path is still running, or, with `stopping`, is running and must stop."""
    for lane in range(stepper.lanes):
        if (not stopping or stops(stepper, lane)) and is_running(recorder, clock, lane):
            return True
    return False


def _begin(clock: Any, source: Any, stepper: Any, recorder: Any) -> int:
    """Load the clock's paths into the memory, at their start or where they were kept."""
    header = words(stepper.memory)
    crew = header[CREW]
    clear(stepper, clock)
    seek(clock, restore(recorder, clock, stepper))
    source.start = source.end = 0
    if stepper.lanes == 1:
        header[KEY], header[PATH], header[CREW] = source.key, source.first_path + clock.path, crew
    if stepper.window_is_per_path:
        stepper.window_start = stepper.window_end = 0
    fault = use_step(stepper, clock.dt)
    if clock.leg == 0 and floats(stepper.memory)[recorder.done_cell] == 0 and not fault:
        return call(stepper.tune, stepper.context, stepper.memory, 0, stepper.first_inputs, 1)
    return fault


def _whole_steps(clock: Any, source: Any, stepper: Any, recorder: Any) -> int:
    """Up to the next leg that needs attention, on the increments in the buffer."""
    most = min(legs_until_due(recorder, clock), whole_steps(clock))
    until = clock.leg + min(most, min(clock.budget, stepper.window_end - clock.leg))
    channels, at_once = source.channels, is_one_function(stepper)
    while clock.leg < until:
        position, count = clock.step * channels, until - clock.leg if at_once else 1
        if position + channels > source.end:
            if source.refill:
                call(source.refill, source, clock, stepper.lanes)
            else:
                refill(source, clock, stepper.lanes)
        if channels and at_once:
            count = min(count, (source.end - position) // channels)
        noise = source.buffer + 8 * stepper.lanes * (position - source.start)
        fault = take(stepper, clock.step, noise, inputs_of(stepper, clock.leg), count)
        if fault:
            return fault
        clock.leg, clock.step = clock.leg + count, clock.step + count
        clock.budget -= count
        if stepper.stop_cell and _any(clock, stepper, recorder, True):
            break
    return 0


def _piece(clock: Any, source: Any, stepper: Any) -> int:
    """A leg that is a piece of a step."""
    lanes = stepper.lanes
    for lane in range(lanes if source.channels else 0):
        row, level = min(clock.path + lane, clock.last_path - 1), source.is_halved
        leg, half = clock.leg >> level, clock.leg & level
        drawn = floats(call(source.bridge, source, source.clock, lane, row, leg, level, half))
        for c in range(source.channels):
            floats(source.increments)[c * lanes + lane] = drawn[c]
    fault = use_step(stepper, length(clock))
    fault = fault or take(stepper, clock.step, source.increments, inputs_of(stepper, clock.leg), 1)
    if fault:
        return fault
    pass_leg(clock)
    clock.budget -= 1
    return use_step(stepper, clock.dt) if whole_steps(clock) else 0


@routine(Clock, Source, Stepper, Recorder, is_flat=True)
def entry(clock: Any, source: Any, stepper: Any, recorder: Any) -> int:
    """Go on while the budget lasts."""
    recorder.failed_lane = 0
    while clock.path < clock.last_path:
        if not clock.begun:
            clock.begun, clock.budget = 1, clock.budget - 1
            fault = _begin(clock, source, stepper, recorder)
        elif recorder.flush:
            fault = 0
        elif clock.leg >= clock.legs or not _any(clock, stepper, recorder, False):
            clock.path, clock.begun = min(clock.path + stepper.lanes, clock.last_path), 0
            continue
        elif clock.budget <= 0:
            return PAUSED
        elif not stepper.window_start <= clock.leg < stepper.window_end:
            return NEEDS_INPUTS
        elif stepper.adapt:
            fault = call(stepper.adapt, stepper.control, clock, source, stepper)
        elif not whole_steps(clock):
            fault = _piece(clock, source, stepper)
        else:
            fault = _whole_steps(clock, source, stepper, recorder)
        fault = fault or observe(recorder, clock, stepper)
        if fault or recorder.flush:
            return fault
    return FINISHED
