"""One leg of a run with events: a whole step, or its halves wherever an event may lie within.

As in `adapt`, the halves follow the Brownian path of the whole.
"""

from __future__ import annotations

from typing import Any

from ...kernels.routines.native import call, floats, routine, unsigned, words
from ..records import DONE, TAKEN, TOO_LONG, Clock, Control, Source, Stepper
from .clock import length, pass_leg, whole_steps
from .stepper import inputs_of, stops, take, use_step


def _mixed(state: Any, word: int) -> Any:
    """A hash of both, by the finaliser of SplitMix64."""
    z = state + 0x9E3779B97F4A7C15 * (unsigned(word) + 1)
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9
    z = (z ^ (z >> 27)) * 0x94D049BB133111EB
    return z ^ (z >> 31)


def _draw_uniforms(control: Any, clock: Any, source: Any, memory: Any, part: int) -> None:
    """They depend only on the key, the path, the interval and their place. 1 is for no noise."""
    state = _mixed(_mixed(unsigned(source.key), source.first_path + clock.path), clock.step)
    if not whole_steps(clock):
        state = _mixed(state, int(floats(clock.piece_starts)[clock.piece] * 2.0**60))
    state = _mixed(state, part)
    for i in range(control.uniform_count):
        share = (_mixed(state, i) >> 11) * 2.0**-53
        memory[words(control.uniforms)[i]] = 1 - source.strength * share


@routine(Control, Clock, Source, Stepper)
def entry(control: Any, clock: Any, source: Any, stepper: Any) -> int:
    """Until the leg is done, the path stops, or the budget is spent."""
    memory, notes = floats(stepper.memory), floats(stepper.memory + 8 * control.notes)
    cells, before = words(control.cells), floats(control.work)
    fault = call(control.look, control.events, control, clock, stepper, -1, 0)
    leg, level = length(clock), 0
    while not (fault or stops(stepper, 0)):
        while notes[DONE] * (1 << level) != int(notes[DONE] * (1 << level)):
            level += 1
        share, index, noise = 1 / (1 << level), int(notes[DONE] * (1 << level)), 0
        for i in range(control.count):
            before[i] = memory[cells[i]]
        memory[control.time_cell], memory[control.share_cell] = notes[DONE], share
        if memory[stepper.dt_cell] != share * leg:
            fault = use_step(stepper, share * leg)
        if source.channels:
            extra = source.is_halved  # a level, since the bridge counts the legs before halving
            whole, part = clock.leg >> extra, ((clock.leg & extra) << level) + index
            noise = call(
                source.bridge, source, source.clock, 0, clock.path, whole, level + extra, part
            )
        if control.uniform_count:
            _draw_uniforms(control, clock, source, memory, (1 << level) + index)
        fault = fault or take(stepper, clock.step, noise, inputs_of(stepper, clock.leg), 1)
        fault = fault or call(control.look, control.events, control, clock, stepper, level, index)
        clock.budget, notes[TAKEN] = clock.budget - 1, notes[TAKEN] + 1
        if fault == TOO_LONG:
            for i in range(control.count):
                memory[cells[i]] = before[i]
            fault, level, memory[stepper.stop_cell] = 0, level + 1, 0.0
        elif not fault:
            notes[DONE], level = notes[DONE] + share, 0
            if notes[DONE] == 1:
                notes[DONE] = 0.0
                pass_leg(clock)
            if notes[DONE] == 0 or clock.budget <= 0:
                break
    return fault
