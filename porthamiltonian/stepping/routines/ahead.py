"""The increments of whole steps, which a crew draws while the steps use those before."""

from __future__ import annotations

from typing import Any

from ...kernels.records import FINISH, PAGE, POST
from ...kernels.routines.native import call, routine, words
from ..records import Clock, Source


def _order(source: Any, path: int, start: int, last: int) -> None:
    """A block of whole steps into the spare buffer, widened to whole pages."""
    end, page = min(start + source.block, last), start // PAGE
    source.next_path, source.next_start, source.next_end = path, start, end
    pages = (end + PAGE - 1) // PAGE - page
    job = source.pages, source, source.spare, page, path, pages
    call(words(source.crew)[0], source.crew, POST, *job)


@routine(Source, Clock, int)
def entry(source: Any, clock: Any, lanes: int) -> int:
    start, path = clock.step * source.channels, source.first_path + clock.path
    last = start + (clock.legs - clock.leg) * source.channels
    if not (source.next_path == path and source.next_start == start < source.next_end):
        _order(source, path, start, last)
    call(words(source.crew)[0], source.crew, FINISH, 0, 0, 0, 0, 0, 0)
    source.buffer, source.spare = source.spare, source.buffer
    source.start, source.end = start // PAGE * PAGE, source.next_end
    source.next_path = -1
    if source.end < last:
        _order(source, path, source.end, last)
    return 0
