"""The compiled time loop. It is the same for every model."""

from __future__ import annotations

import functools

from ...kernels import routines


@functools.cache
def address(name: str) -> int:
    """Of the function `entry` in the module `name`."""
    return routines.compiled(
        __name__, name, ("../records.py", "../../terms.py", "../../events/triggers.py")
    )
