"""The parts of a kernel that are the same for every model, written in Numba.

Each is compiled once and kept in the disk cache as machine code, so a later process loads it
without importing Numba.
"""

from __future__ import annotations

import functools
import hashlib
import importlib
from importlib import resources

from .. import machine, records


@functools.cache
def address(name: str) -> int:
    """Of the function `entry` in the module `name`."""
    package = resources.files(__name__)
    sources = b"".join(package.joinpath(f"{m}.py").read_bytes() for m in (name, "native"))
    agreed = repr({k: v for k, v in vars(records).items() if k.isupper() and k != "PHASE"})

    def text() -> str:
        from .native import as_llvm

        return as_llvm(importlib.import_module(f"{__name__}.{name}").entry)

    return machine.load(hashlib.sha256(sources).hexdigest() + agreed, text)("entry")
