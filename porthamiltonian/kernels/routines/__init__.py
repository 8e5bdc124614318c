"""The parts of a kernel that are the same for every model, written in Numba.

Each is compiled once and kept in the disk cache as machine code, so a later process loads it
without importing Numba.
"""

from __future__ import annotations

import functools
import hashlib
import importlib
from pathlib import Path

from .. import machine


@functools.cache
def address(name: str) -> int:
    """Of the function `entry` in the module `name`."""
    return compiled(__name__, name)


def compiled(package: str, name: str, also: tuple[str, ...] = ()) -> int:
    """The same in any package. The code is kept while its files, and those in `also`, are."""
    here, folder = Path(__file__).parent, Path(importlib.import_module(package).__path__[0])
    files = [*sorted(folder.glob("*.py")), *(folder / other for other in also)]
    sources = b"".join(f.read_bytes() for f in (*files, here / "native.py", here / "../records.py"))

    def text() -> str:
        return importlib.import_module(f"{__name__}.native").as_llvm(
            importlib.import_module(f"{package}.{name}").entry
        )

    return machine.load(hashlib.sha256(sources).hexdigest() + name, text)("entry")
