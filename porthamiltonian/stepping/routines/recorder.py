"""Saving samples, and keeping what a path needs to go on."""

from __future__ import annotations

from typing import Any

from ...kernels.routines.native import call, floats, words
from ...terms import GAUGES, TOTALS
from ..records import BROKEN, NOT_FINITE, SAMPLE
from .stepper import stops

_TOTALS, _GAUGES = len(TOTALS), len(GAUGES)
_EXCHANGE, _CURVATURE, _ROUND_OFF, _BROKEN = range(_GAUGES)


def is_running(recorder: Any, clock: Any, lane: int) -> bool:
    return clock.path + lane < clock.last_path and words(recorder.stop)[clock.path + lane] < 0


def restore(recorder: Any, clock: Any, stepper: Any) -> int:
    """Put back what the clock's paths have kept, if anything. Returns the leg that they are at."""
    leg, memory, lanes = words(recorder.kept_leg)[clock.path], floats(stepper.memory), stepper.lanes
    for lane in range(lanes if leg >= 0 else 0):
        row = min(clock.path + lane, clock.last_path - 1)
        kept = floats(recorder.kept + 8 * recorder.kept_count * row)
        for i in range(recorder.kept_count):
            memory[words(recorder.kept_cells)[i] * lanes + lane] = kept[i]
    passed = max(leg, 0) + (memory[recorder.done_cell] > 0)
    recorder.sample = 0
    while words(recorder.saved_legs)[recorder.sample] < passed:
        recorder.sample += 1
    return max(leg, 0)


def legs_until_due(recorder: Any, clock: Any) -> int:
    probe = recorder.probe_every - clock.leg % recorder.probe_every
    return min(probe, min(words(recorder.saved_legs)[recorder.sample], clock.legs) - clock.leg)


def _column(recorder: Any, memory: Any, column: int) -> float:
    starts, cells = words(recorder.column_starts), words(recorder.column_cells)
    even = odd = 0.0
    k, end = starts[column], starts[column + 1]
    while k + 1 < end:
        even, odd, k = even + memory[cells[k]], odd + memory[cells[k + 1]], k + 2
    return even + odd + (memory[cells[k]] if k < end else 0.0)


def _copy(target: int, memory: Any, cells: int, count: int, lanes: int) -> None:
    for i in range(count):
        floats(target)[i] = memory[words(cells)[i] * lanes]


def _look(recorder: Any, memory: Any, lanes: int, path: int) -> int:
    """Sum the gauges and the totals. Returns 0, or what is wrong with the path."""
    cells, sums = words(recorder.state_cells), floats(recorder.sums)
    poison = 0.0  # 0 times a finite number
    for i in range(recorder.state_count):
        poison += 0.0 * memory[cells[i] * lanes]
    for c in range(_GAUGES + _TOTALS):
        sums[c] = _column(recorder, memory, c)
    if poison == 0.0 and sums[_BROKEN] != 0.0:
        return BROKEN
    for c in range(_GAUGES, _GAUGES + _TOTALS):
        poison += 0.0 * sums[c]
    if poison != 0.0:
        return NOT_FINITE
    gauges = floats(recorder.gauges + 16 * path)  # the most energy that moved, and that was held
    gauges[0] = max(gauges[0], min(sums[_EXCHANGE], abs(sums[_CURVATURE]) or sums[_EXCHANGE]))
    gauges[1] = max(gauges[1], sums[_ROUND_OFF])
    return 0


def _save(recorder: Any, memory: Any, lanes: int, path: int) -> None:
    r, row = recorder, path * recorder.sample_count + recorder.sample
    _copy(r.states + 8 * r.state_count * row, memory, r.state_cells, r.state_count, lanes)
    count = r.integral_count
    _copy(r.integrals + 8 * count * row, memory, r.integral_cells, count, lanes)
    ledger, sums = floats(r.ledger + 8 * r.columns * row), floats(r.sums)
    for c in range(r.columns):
        ledger[c] = sums[_GAUGES + c] if c < _TOTALS else _column(r, memory, _GAUGES + c)
    words(r.filled)[path] = r.sample + 1


def observe(recorder: Any, clock: Any, stepper: Any) -> int:
    """Record every path that is due: because of the leg's number, or because it stops."""
    lanes, leg, observed = stepper.lanes, clock.leg, False
    is_between = floats(stepper.memory)[recorder.done_cell] == 0  # two legs
    is_saved = is_between and leg == words(recorder.saved_legs)[recorder.sample]
    is_probe = (is_between and leg % recorder.probe_every == 0) or leg == clock.legs
    for lane in range(lanes):
        ends = stops(stepper, lane)
        if (is_saved or is_probe or ends or recorder.flush) and is_running(recorder, clock, lane):
            if not observed:
                for k in range(recorder.zeroed_count):
                    floats(stepper.memory)[words(recorder.zeroed)[k]] = 0.0
                fault = call(recorder.observe, stepper.context, stepper.memory, 0, 0, 1)
                if fault:
                    return fault
                observed = True
            memory, path = floats(stepper.memory + 8 * lane), clock.path + lane
            fault = _look(recorder, memory, lanes, path)
            if fault:
                recorder.failed_lane = lane
                return fault
            has_room = recorder.sample < recorder.sample_count
            if has_room and (is_saved or ends or recorder.flush == SAMPLE):
                _save(recorder, memory, lanes, path)
            before = words(recorder.kept_leg)[path]
            is_stale = is_probe and leg - before >= recorder.keep_every
            if before < 0 or is_stale or ends or recorder.flush or leg == clock.legs:
                count = recorder.kept_count if before <= 0 else recorder.changing_count
                target = recorder.kept + 8 * recorder.kept_count * path
                _copy(target, memory, recorder.kept_cells, count, lanes)
                words(recorder.kept_leg)[path] = leg
            if ends:
                words(recorder.stop)[path] = leg
    recorder.sample += is_saved
    return 0
