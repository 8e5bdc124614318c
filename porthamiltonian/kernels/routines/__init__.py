"""The parts of a kernel that are the same for every model.

They are written in the part of Python that `translation` turns into LLVM text. Each is compiled
once, and kept in the disk cache as machine code.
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
    return compiled(__name__, name, ("../pairs.py",))


def compiled(package: str, name: str, also: tuple[str, ...] = ()) -> int:
    """The same in any package. The code is kept while its files, and those in `also`, are."""
    text = functools.partial(_as_llvm, f"{package}.{name}")
    return machine.load(f"{_digest(package, also)} {name}", text, True, True)("entry")


@functools.cache
def _digest(package: str, also: tuple[str, ...]) -> str:
    kernels, folder = Path(__file__).parents[1], Path(importlib.import_module(package).__path__[0])
    files = [*sorted(folder.glob("*.py")), *(folder / other for other in also)]
    for pattern in ("machine.py", "records.py", "routines/*.py", "translation/*.py"):
        files += sorted(kernels.glob(pattern))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def _as_llvm(module: str) -> str:
    from ..translation.functions import translate  # a process that finds its code needs none of it

    return translate(importlib.import_module(module).entry)
