"""A crew's job: some of the pages of normals that begin with `page`."""

from __future__ import annotations

from typing import Any

from ...kernels.records import PAGE
from ...kernels.routines.native import bits_of, call, routine
from ..records import Source


@routine(Source, int, int, int, int, int)
def entry(source: Any, out: int, page: int, path: int, first: int, end: int) -> int:
    at, scale = out + 8 * PAGE * first, bits_of(source.scale)
    return int(call(source.normals, at, page + first, end - first, source.key, path, 0, scale))
