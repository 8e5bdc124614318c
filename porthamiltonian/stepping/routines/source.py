"""The Brownian increments of whole steps, drawn ahead into a buffer."""

from __future__ import annotations

from typing import Any

from ...kernels.records import PAGE
from ...kernels.routines.native import bits_of, call, floats


def refill(source: Any, clock: Any, lanes: int) -> None:
    """From the clock's step on. A position counts a path's increments, step after step."""
    buffer, rows, channels = floats(source.buffer), source.rows, source.channels
    position, end = clock.step * channels, (clock.step + clock.legs - clock.leg) * channels
    if source.given:
        count, skipped = min(rows, end - position), position - clock.first_step * channels
        count = min(count, source.given_stride - skipped)
        for lane in range(lanes):
            row = min(clock.path + lane, clock.last_path - 1) * source.given_is_per_path
            given = floats(source.given + 8 * (source.given_stride * row + skipped))
            for k in range(count):
                buffer[k * lanes + lane] = given[k]
        source.start, source.end = position, position + count
        return
    first = position // PAGE * PAGE
    kept = max(source.end - first, 0)  # pages that are in the buffer already, at its end
    for k in range(position - first, kept):
        for lane in range(lanes):
            buffer[k * lanes + lane] = buffer[(rows - kept + k) * lanes + lane]
    count = min(rows, (end + PAGE - 1) // PAGE * PAGE - first) - kept
    page, pages, path = (first + kept) // PAGE, count // PAGE, source.first_path + clock.path
    normals, key, scale = source.normals, source.key, bits_of(source.scale)
    if lanes == 1:
        call(normals, source.buffer + 8 * kept, page, pages, key, path, 0, scale)
    else:
        for p in range(pages):
            for lane in range(8):
                target = source.scratch + 8 * PAGE * lane
                call(normals, target, page + p, 1, key, path + lane, 0, scale)
            out, drawn = floats(source.buffer + 64 * (kept + p * PAGE)), floats(source.scratch)
            for k in range(PAGE):
                for lane in range(8):
                    out[8 * k + lane] = drawn[PAGE * lane + k]
    source.start, source.end = first, first + kept + count
