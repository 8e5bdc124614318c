"""The parts of a kernel that are the same for every model, written in Numba.

Each is compiled once and kept in the disk cache as machine code, so a later process loads it
without importing Numba.
"""

from __future__ import annotations

import functools
import gc
import hashlib
import importlib
import os
from pathlib import Path
from typing import Any

from .. import machine


@functools.cache
def address(name: str) -> int:
    """Of the function `entry` in the module `name`."""
    return compiled(__name__, name, ("../pairs.py",))


def compiled(package: str, name: str, also: tuple[str, ...] = ()) -> int:
    """The same in any package. The code is kept while its files, and those in `also`, are."""
    here, folder = Path(__file__).parent, Path(importlib.import_module(package).__path__[0])
    files = [*sorted(folder.glob("*.py")), *(folder / other for other in also)]
    sources = b"".join(f.read_bytes() for f in (*files, here / "native.py", here / "../records.py"))

    # Settings such as NUMBA_OPT=0 make slow code, which must not outlive them.
    settings = sorted(item for item in os.environ.items() if item[0].startswith("NUMBA_"))
    identity = f"{hashlib.sha256(sources).hexdigest()} {name} {settings}"
    return machine.load(identity, functools.partial(_as_llvm, f"{package}.{name}"))("entry")


def _as_llvm(module: str) -> str:
    import numba

    # A routine works on raw memory, so it cannot run in Python as NUMBA_DISABLE_JIT asks.
    config: Any = numba.config
    was_disabled, config.DISABLE_JIT = config.DISABLE_JIT, False
    was_collecting = gc.isenabled()
    gc.disable()  # it would search Numba's many new objects again and again
    try:
        entry = importlib.import_module(module).entry
    finally:
        config.DISABLE_JIT = was_disabled
        if was_collecting:
            gc.enable()
    return machine.standalone(entry.inspect_llvm(), entry.native_name)
