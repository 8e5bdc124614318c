"""One leg in steps that are judged, undone if they fail, and taken again shorter.

A step is the leg over a power of two, and starts at a multiple of its length. So the bridge has
its increments, and a step that is taken again sees the same Brownian path.
"""

from __future__ import annotations

from typing import Any

from ...kernels.records import PYTHON_FAULT
from ...kernels.routines.native import call, floats, routine, words
from ..records import (
    DEEPEST,
    DONE,
    NEXT,
    NOT_FINITE,
    STEP_VANISHES,
    TAKEN,
    TOO_LONG,
    Clock,
    Control,
    Source,
    Stepper,
)
from .clock import length, pass_leg
from .stepper import inputs_of, stops, take, use_step

_ROUND_OFF = 2.0**-44  # of a state, which the weights magnify
#: Of the widest range, in whatever units. Ahead of a wave, states would be followed to underflow.
_NOTHING = 1e-50
_FAILED = 1e300


def _put(control: Any, stepper: Any, trials: int) -> None:
    """The state before the step, plus the result of some trials. A guess is the last trial's."""
    memory, before, count = floats(stepper.memory), floats(control.work), control.count
    weights = floats(control.weights + 8 * control.trials * max(trials - 1, 0))
    for i in range(count):
        change = 0.0
        for k in range(trials):
            change += weights[k] * before[(k + 1) * count + i]
        if trials and 0 < count - control.broken_count - i <= control.guess_count:
            change = before[trials * count + i]
        memory[words(control.cells)[i]] = before[i] + change


def _is_broken(control: Any, memory: Any) -> bool:
    broken = 0.0
    for i in range(control.broken_count):
        broken += memory[words(control.broken)[i]]
    return broken != 0.0


def _trial(
    control: Any, clock: Any, source: Any, stepper: Any, k: int, level: int, index: int
) -> int:
    """Take the step in the equal parts of trial k, and note what that changes."""
    memory, pieces = floats(stepper.memory), words(control.pieces)[k]
    share, finer = 1 / ((1 << level) * pieces), 0
    while 1 << finer < pieces:
        finer += 1
    _put(control, stepper, 0)
    memory[control.share_cell] = share
    fault = use_step(stepper, share * length(clock))
    for part in range(index * pieces, (index + 1) * pieces):
        memory[control.time_cell] = part * share
        noise, path, leg = 0, clock.path, clock.leg
        if source.channels:
            noise = call(source.bridge, source, source.clock, 0, path, leg, level + finer, part)
        fault = fault or take(stepper, clock.step, noise, inputs_of(stepper, clock.leg), 1)
    clock.budget -= pieces
    memory[control.notes + TAKEN] += pieces
    before, changes = floats(control.work), floats(control.work + 8 * (k + 1) * control.count)
    poison = 0.0
    for i in range(control.count):
        changes[i] = memory[words(control.cells)[i]] - before[i]
        poison += 0.0 * changes[i]
    return fault or NOT_FINITE * (poison != 0.0)


def _excess(control: Any, memory: Any, k: int, h: float, level: int) -> float:
    """The largest error after trial k, over what is allowed.

    A state that has just begun to move has no range yet, so a very short step passes anyway.
    The round-off of curved constraints reaches the states that they bind, and all that these drive.
    So it is allowed for in those, and in any state whose range is not known yet.
    """
    before, count = floats(control.work), control.count
    errors, excess = floats(control.errors + 8 * control.trials * k), 0.0
    allowed = control.tolerance * max(h / control.span, control.least_share)
    is_bound, shared, least = floats(control.is_bound), 0.0, 1e-290
    for i in range(control.judged):
        shared = max(shared, is_bound[i] * abs(before[i]))
        least = max(least, _NOTHING * memory[words(control.kinds)[i]])
    for i in range(control.judged):
        error = 0.0
        for j in range(k + 1):
            error += errors[j] * before[(j + 1) * count + i]
        kind = max(memory[words(control.kinds)[i]], abs(before[(k + 1) * count + i]))
        scale = max(floats(control.scales)[i], control.kind_share * kind)
        feels = is_bound[i] != 0 or floats(control.scales)[i] == 0
        limit = allowed * scale + _ROUND_OFF * max(abs(before[i]), feels * shared) + least
        is_new = memory[words(control.kinds)[i]] == 0 and level >= DEEPEST - 12
        if abs(error) > excess * limit and not is_new:
            excess = abs(error) / limit
    return excess


def _widen_ranges(control: Any, memory: Any) -> None:
    for i in range(control.judged):
        moved = abs(memory[words(control.cells)[i]] - memory[words(control.origins)[i]])
        kind = words(control.kinds)[i]
        memory[kind] = max(memory[kind], moved)


def _suits(notes: Any, leg: float, parts: int) -> bool:
    """Whether one of so many parts of the leg is short enough, and starts where the path is."""
    return (notes[NEXT] == 0 or leg / parts <= notes[NEXT]) and notes[DONE] * parts == int(
        notes[DONE] * parts
    )


@routine(Control, Clock, Source, Stepper, is_flat=True)
def entry(control: Any, clock: Any, source: Any, stepper: Any) -> int:
    """Until the leg is done, the path stops, or the budget is spent.

    A law can move a state at once, as a diode does between a source and a capacitor. No step
    resolves that. The shortest one then leaps: it takes the result of its first trial.
    """
    memory, notes = floats(stepper.memory), floats(stepper.memory + 8 * control.notes)
    leg, leaps = length(clock), 0
    if notes[TAKEN] == 0:
        notes[NEXT] = 1.01 * leg * control.first_share
    fault = least = 0
    if control.look:
        fault = call(control.look, control.events, control, clock, stepper, -1, 0)
    if fault or stops(stepper, 0):
        return fault
    while notes[DONE] < 1:
        level = least
        while level < DEEPEST and not _suits(notes, leg, 1 << level):
            level += 1
        h, index = leg / (1 << level), int(notes[DONE] * (1 << level))
        for i in range(control.count):
            floats(control.work)[i] = memory[words(control.cells)[i]]
        excess, trials, fault = _FAILED, 0, 0
        while trials < control.trials and excess > 1 and not fault:
            fault = _trial(control, clock, source, stepper, trials, level, index)
            trials += 1
            if _is_broken(control, memory) and level < DEEPEST // 2:
                fault = STEP_VANISHES  # a shorter step may stay within the domain
            if trials >= control.least_trials and not fault:
                excess = _excess(control, memory, trials - 1, h, level)
        leaps = leaps + 1 if level == DEEPEST and excess > 1 else 0
        if 0 < leaps <= control.leaps and not fault:
            excess, trials = 1.0, 1
        growth = float(1 << words(control.orders)[trials - 1])
        if excess <= 1:
            _put(control, stepper, trials)
            settle, argument = control.settle, control.settle_argument
            if settle and call(settle, argument, stepper.memory, 0, 0, 1):
                excess = _FAILED
        if excess > 1:
            _put(control, stepper, 0)
            if level == DEEPEST:
                return PYTHON_FAULT if fault == PYTHON_FAULT else STEP_VANISHES
            notes[NEXT] = (
                1.01 * h / (2 if excess < growth else 4 if excess < growth * growth else 8)
            )
            continue
        fault = use_step(stepper, h)
        if control.look and not fault:
            fault = call(control.look, control.events, control, clock, stepper, level, index)
        if fault == TOO_LONG:
            _put(control, stepper, 0)
            least, memory[stepper.stop_cell] = level + 1, 0.0
            continue
        if fault:
            return fault
        least = 0
        if excess * growth < 0.7 or trials + 1 < control.trials:
            notes[NEXT] = max(notes[NEXT], 2.01 * h) if notes[NEXT] else 0.0
        notes[DONE] += 1 / (1 << level)
        _widen_ranges(control, memory)
        is_over = stops(stepper, 0) or _is_broken(control, memory)
        if notes[DONE] < 1 and (is_over or (clock.budget <= 0 and not leaps)):
            return 0
    notes[DONE] = 0.0
    pass_leg(clock)
    return 0
