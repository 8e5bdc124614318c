"""Telling the user which line of theirs could not be traced."""

from __future__ import annotations

import linecache
import os
import sysconfig
import traceback

import numpy as np

from .proxies import Untraceable

_LIBRARIES = tuple(
    folder + os.sep
    for folder in (os.path.dirname(os.path.dirname(__file__)), os.path.dirname(np.__file__))
)


def explain(error: BaseException, what: str) -> str:
    """Why something could not be traced, with the line."""
    known = isinstance(error, Untraceable)
    reason = str(error) if known else f"tracing raised {type(error).__name__}: {error}"
    return f"{what} cannot be compiled{source_line(error)}: {reason.rstrip('.')}."


def source_line(error: BaseException) -> str:
    """Where in the user's code an error arose, in parentheses."""
    frames = [
        (frame.f_code.co_filename, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if not frame.f_code.co_filename.startswith(_LIBRARIES)
    ]
    installed = (sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"))
    frames = [frame for frame in frames if not frame[0].startswith(installed)] or frames
    if not frames:
        return ""
    file, line = frames[-1]
    code = linecache.getline(file, line).strip()
    return f" ({os.path.basename(file)}, line {line}" + (f": `{code}`)" if code else ")")
