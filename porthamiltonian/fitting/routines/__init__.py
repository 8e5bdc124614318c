"""The compiled Kalman filter. It is the same for every model."""

from __future__ import annotations

import ctypes
import functools
from typing import Any

from ...kernels import routines


@functools.cache
def run_filter(is_linear: bool) -> Any:
    """Call it with the address of a `Filter`. It returns 0, or why it stopped."""
    name = "linear" if is_linear else "extended"
    address = routines.compiled(__name__, name, ("../records.py", "../../exponential.py"))
    return ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)(address)
