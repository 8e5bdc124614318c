"""The increments of many half steps at once. They are those that the bridge would give."""

from __future__ import annotations

from typing import Any

from ...kernels.records import PAGE
from ...kernels.routines.native import bits_of, call, floats, routine, sqrt
from ..records import HALVES, Clock, Source


@routine(Source, Clock, int)
def entry(source: Any, clock: Any, lanes: int) -> int:
    """Fill the buffer, from the whole step in which the clock's step lies."""
    channels, buffer, first = source.channels, floats(source.buffer), clock.step >> 1
    count = min(source.rows // (2 * channels), (clock.legs - clock.leg) // 2 + 2)
    page, skipped = first * channels // PAGE, first * channels % PAGE
    pages = (skipped + count * channels + PAGE - 1) // PAGE
    wholes, others = source.scratch, source.scratch + 8 * PAGE * pages
    spread = 0.5 * sqrt(2 * clock.dt) * source.strength
    for lane in range(lanes):
        path = source.first_path + clock.path + lane
        call(source.normals, wholes, page, pages, source.key, path, 0, bits_of(source.scale))
        call(source.normals, others, page, pages, source.key, path, HALVES + 1, bits_of(1.0))
        for k in range(count):
            for c in range(channels):
                at = skipped + k * channels + c
                mean, gap = 0.5 * floats(wholes)[at], spread * floats(others)[at]
                buffer[(2 * k * channels + c) * lanes + lane] = mean + gap
                buffer[((2 * k + 1) * channels + c) * lanes + lane] = mean - gap
    source.start, source.end = 2 * first * channels, 2 * (first + count) * channels
    return 0
