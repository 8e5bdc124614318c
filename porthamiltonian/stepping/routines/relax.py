"""An implicit phase by sweeps. If they do not contract fast enough, Newton's method takes over."""

from __future__ import annotations

from typing import Any

from ...kernels.records import FRACTION
from ...kernels.routines.native import call, floats, routine, words
from ..records import NO_CONVERGENCE, Relaxation

_GRACE = 3  # sweeps, in which a change can pass from one kind of state to another


def _level(s: Any, memory: Any) -> float:
    """The corrections that are left, beside the first ones: the worst over the kinds of unknown.

    A member at rest has no size to measure by, so the round-off of its kind is good enough.
    """
    level = 0.0
    for k in range(s.kind_count):
        kind, total = words(s.kinds + 32 * k), 0.0
        for cell in range(kind[0], kind[0] + kind[1]):
            total += memory[cell]
            memory[cell] = 0.0
        if total != 0:
            rounding = 2.0**-52 * total / kind[2] + 1e-300
            memory[kind[3]] = max(memory[kind[3]], rounding)
            level = max(level, rounding / memory[kind[3]]) if total < 1e300 else 2.0
    return level


@routine(Relaxation, int, int, int, int)
def entry(s: Any, address: int, noise: int, inputs: int, steps: int) -> int:
    memory, allowed = floats(address), 1.0
    for lane in range(s.lanes):
        memory[FRACTION * s.lanes + lane] = 1.0
    for k in range(s.kind_count):
        memory[words(s.kinds)[4 * k + 3]] = 0.0
    call(s.start, s.context, address, noise, inputs, 1)
    for sweep in range(s.most + _GRACE):
        if s.evaluate:
            call(s.evaluate, s.context, address, noise, inputs, 1)
        call(s.sweep, s.context, address, noise, inputs, 1)
        level = _level(s, memory)
        if level == 0:
            return call(s.commit, s.context, address, noise, inputs, 1)
        allowed *= s.rate if sweep >= _GRACE else 1.0
        if level > allowed:
            break
    if not s.newton:
        return NO_CONVERGENCE
    return call(s.newton, s.newton_argument, address, noise, inputs, 1)
