"""The time loop: draw noise, run the phases of a step, observe, and go on to the next paths.

All progress is kept in the record, so the loop can return at any step and be called again.
"""

from __future__ import annotations

from typing import Any

from ...terms import GAUGES, TOTALS
from ..records import (
    DRIVER,
    FINISHED,
    FRACTION,
    KEY,
    NEEDS_INPUTS,
    NEEDS_NOISE,
    NOT_FINITE,
    PAGE,
    PATH,
    PAUSED,
    STEP,
    UNIT,
)
from .native import bits_of, call, floats, helper, routine, words

_TOTALS, _GAUGES = len(TOTALS), len(GAUGES)


@helper
def _active(d: Any, lane: int) -> bool:
    return d.path + lane < d.last_path and words(d.out_stop)[d.path + lane] < 0


@helper
def _begin(d: Any) -> None:
    """Put the next paths' initial states into a cleared memory."""
    memory, cells, origins = floats(d.memory), words(d.state_cells), words(d.origin_cells)
    for k in range(d.memory_size):
        memory[k] = 0.0
    for lane in range(d.lanes):
        x0 = floats(d.x0 + 8 * d.x0_stride * min(d.path + lane, d.last_path - 1))
        for i in range(d.states):
            memory[cells[i] * d.lanes + lane] = memory[origins[i] * d.lanes + lane] = x0[i]
    memory[FRACTION * d.lanes] = memory[UNIT * d.lanes] = 1.0
    if d.lanes == 1:
        words(d.memory)[KEY], words(d.memory)[PATH] = d.key, d.path_offset + d.path
    d.step = d.good_step = d.first_step


@helper
def _noise(d: Any, position: int, held: int) -> tuple[int, int]:
    """Refill the buffer from `position`, an index into a path's increments, step after step.

    The buffer holds the positions up to `held` already. Returns the range that it now holds.
    """
    buffer, lanes, rows = floats(d.buffer), d.lanes, d.buffer_rows
    if d.dW:
        count = min(rows, d.steps * d.channels - position)
        for lane in range(lanes):
            row = min(d.path + lane, d.last_path - 1)
            given = floats(d.dW + 8 * (d.dW_stride * row + position))
            for k in range(count):
                buffer[k * lanes + lane] = given[k]
        return position, position + count
    first = position // PAGE * PAGE
    kept = max(held - first, 0)
    for k in range(position - first, kept):
        for lane in range(lanes):
            buffer[k * lanes + lane] = buffer[(rows - kept + k) * lanes + lane]
    count = min(rows, (d.steps * d.channels + PAGE - 1) // PAGE * PAGE - first) - kept
    page, scale, path = (first + kept) // PAGE, bits_of(d.root_dt), d.path_offset + d.path
    if lanes == 1:
        call(d.normals, d.buffer + 8 * kept, page, count // PAGE, d.key, path, 0, scale)
    else:
        for p in range(count // PAGE):
            for lane in range(8):
                target = d.scratch + 8 * PAGE * lane
                call(d.normals, target, page + p, 1, d.key, path + lane, 0, scale)
            out, drawn = floats(d.buffer + 64 * (kept + p * PAGE)), floats(d.scratch)
            for k in range(PAGE):
                for lane in range(8):
                    out[8 * k + lane] = drawn[PAGE * lane + k]
    return first, first + kept + count


@helper
def _column(d: Any, column: int, lane: int) -> float:
    memory = floats(d.memory + 8 * lane)
    starts, cells = words(d.column_starts), words(d.column_cells)
    even = odd = 0.0
    k, end = starts[column], starts[column + 1]
    while k + 1 < end:
        even, odd, k = even + memory[cells[k]], odd + memory[cells[k + 1]], k + 2
    return even + odd + (memory[cells[k]] if k < end else 0.0)


@helper
def _record(d: Any, lane: int, sample: int) -> bool:
    """Note one path's gauges, and its sample unless that is negative. False if it is not finite."""
    memory, path = floats(d.memory + 8 * lane), d.path + lane
    cells, lanes, row = words(d.state_cells), d.lanes, path * d.samples + sample
    poison = 0.0  # 0 times a finite number
    for i in range(d.states):
        poison += 0.0 * memory[cells[i] * lanes]
    sums = floats(d.scratch)
    for c in range(_GAUGES + _TOTALS):
        sums[c] = _column(d, c, lane)
        poison += 0.0 * sums[c] if c >= _GAUGES else 0.0
    if poison != 0.0:
        return False
    gauges = floats(d.out_gauges + 16 * path)
    gauges[0] = max(gauges[0], min(sums[0], abs(sums[1])))
    gauges[1] = max(gauges[1], sums[2])
    good = floats(
        d.out_states + 8 * d.states * row if sample >= 0 else d.good_states + 8 * d.states * lane
    )
    for i in range(d.states):
        good[i] = memory[cells[i] * lanes]
    if sample >= 0:
        integrals, cells = floats(d.out_integrals + 8 * d.integrals * row), words(d.integral_cells)
        for i in range(d.integrals):
            integrals[i] = memory[cells[i] * lanes]
        ledger = floats(d.out_ledger + 8 * d.columns * row)
        for c in range(d.columns):
            ledger[c] = sums[_GAUGES + c] if c < _TOTALS else _column(d, _GAUGES + c, lane)
        words(d.out_filled)[path] = sample + 1
    return True


@helper
def _observe(d: Any) -> int:
    """Record every path that is due, because of the step's number or because it stops."""
    memory, lanes = floats(d.memory), d.lanes
    saving = d.step % d.save_every == 0 or d.step == d.steps or d.flush != 0
    due = saving or d.step % d.probe_every == 0
    observed = False
    for lane in range(lanes):
        stops = d.stop_cell > 0 and memory[d.stop_cell * lanes + lane] != 0
        if (due or stops) and _active(d, lane):
            if not observed:
                for k in range(d.zeroed_count):
                    memory[words(d.zeroed)[k]] = 0.0
                fault = call(d.observe, d.context, d.memory, 0, 0, 1)
                if fault:
                    return fault
                observed = True
            sample = (d.step + d.save_every - 1) // d.save_every if saving or stops else -1
            if not _record(d, lane, sample if d.samples else -1):
                d.failed_lane = lane
                return NOT_FINITE
            if stops:
                words(d.out_stop)[d.path + lane] = d.step
    if due:
        d.good_step = d.step
    return 0


@helper
def _any(d: Any, stopping: bool) -> bool:
    """Whether any path is still running, or, with `stopping`, is running and must stop."""
    flags = floats(d.memory + 8 * d.stop_cell * d.lanes)
    for lane in range(d.lanes):  # noqa: SIM110
        if (not stopping or flags[lane] != 0) and _active(d, lane):
            return True
    return False


@helper
def _steps(d: Any, count: int, noise: int) -> int:
    """Take up to `count` steps, fewer if a path must stop."""
    phases, lanes = words(d.phases), d.lanes
    inputs = d.inputs + 8 * lanes * d.input_width * (d.step - d.window_start)
    if d.phase_count == 1 and phases[1] == d.context:
        fault = call(phases[0], d.context, d.memory, noise, inputs, count)
        d.step += 0 if fault else count
        return fault
    for _ in range(count):
        if lanes == 1:
            words(d.memory)[STEP] = d.step
        for p in range(d.phase_count):
            fault = call(phases[2 * p], phases[2 * p + 1], d.memory, noise, inputs, 1)
            if fault:
                return fault
        d.step += 1
        noise, inputs = noise + 8 * lanes * d.channels, inputs + 8 * lanes * d.input_width
        if d.stop_cell > 0 and _any(d, True):
            break
    return 0


@routine(DRIVER)
def entry(d: Any) -> int:
    """Go on for `budget` steps at most. With `flush`, only save a sample of the present state."""
    budget = d.budget
    d.failed_lane = 0
    while d.path < d.last_path:
        if not d.begun:
            _begin(d)
            d.noise_start = d.noise_end = 0
            d.begun, budget = 1, budget - 1
            if d.window_is_per_path:
                d.window_start = d.window_end = 0
            fault = call(d.start, d.context, d.memory, 0, 0, 1)
        elif d.flush:
            fault = 0
        elif d.step >= d.steps or not _any(d, False):
            d.path, d.begun = min(d.path + d.lanes, d.last_path), 0
            continue
        elif budget <= 0:
            return PAUSED
        elif not d.window_start <= d.step < d.window_end:
            return NEEDS_INPUTS
        elif d.noise_is_supplied and (d.step + 1) * d.channels > d.noise_end:
            return NEEDS_NOISE
        else:
            until = min(d.steps, d.window_end, d.step + budget)
            until = min(until, d.step + d.save_every - d.step % d.save_every)
            until = min(until, d.step + d.probe_every - d.step % d.probe_every)
            before, fault = d.step, 0
            while d.step < until and not fault:
                position, count = d.step * d.channels, until - d.step
                if position + d.channels > d.noise_end:
                    if d.noise_is_supplied:
                        break
                    d.noise_start, d.noise_end = _noise(d, position, d.noise_end)
                if d.channels:
                    count = min(count, (d.noise_end - position) // d.channels)
                fault = _steps(d, count, d.buffer + 8 * d.lanes * (position - d.noise_start))
                if d.stop_cell > 0 and _any(d, True):
                    break
            budget -= d.step - before
        fault = fault or _observe(d)
        if fault or d.flush:
            return fault
    return FINISHED
