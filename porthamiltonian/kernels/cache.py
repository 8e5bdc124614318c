"""The disk cache of machine code. It only saves time: any fault in it means compiling again."""

from __future__ import annotations

import contextlib
import hashlib
import os
import stat
import sys
from pathlib import Path

from ..atomic import replacing

_MOST_BYTES = 256 << 20


def read(key: str) -> bytes | None:
    folder = _folder()
    if folder is None:
        return None
    try:
        stored = (folder / f"{key}.kernel").read_bytes()
    except OSError:
        return None
    return stored[32:] if stored[:32] == _seal(key, stored[32:]) else None


def write(key: str, code: bytes) -> None:
    folder = _folder()
    if folder is None:
        return
    with contextlib.suppress(OSError):
        with replacing(folder / f"{key}.kernel", durable=False) as file:
            file.write(_seal(key, code) + code)
        if key.startswith("0"):  # one write in sixteen
            _trim(folder)


def _seal(key: str, code: bytes) -> bytes:
    return hashlib.sha256(key.encode() + code).digest()


def _folder() -> Path | None:
    """The cache, if it can be had and only this user can write to it: its files are executed."""
    try:
        folder = _root() / "kernels"
        folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        folder.mkdir(mode=0o700, exist_ok=True)
        if sys.platform != "win32":
            status = folder.lstat()
            if status.st_uid != os.geteuid() or not stat.S_ISDIR(status.st_mode):
                return None
            if status.st_mode & 0o022:
                return None
    except (OSError, RuntimeError):  # RuntimeError: no home folder
        return None
    return folder


def _root() -> Path:
    if chosen := os.environ.get("PORTHAMILTONIAN_CACHE"):
        return Path(chosen)
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return Path(base or Path.home() / ".cache") / "porthamiltonian"


def _trim(folder: Path) -> None:
    files = [(path.stat(), path) for path in folder.glob("*.kernel")]
    total = 0
    for status, path in sorted(files, key=lambda file: -file[0].st_mtime):
        total += status.st_size
        if total > _MOST_BYTES:
            path.unlink()
