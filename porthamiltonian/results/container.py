"""The file that results and checkpoints are kept in: a NumPy .npz archive with a JSON header."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._version import __version__
from ..atomic import replacing
from ..errors import ModelError

FORMAT, VERSION = "porthamiltonian", 2


def write(path: Path, kind: str, header: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    stamp = {"format": FORMAT, "version": VERSION, "kind": kind, "library": __version__}
    text = np.frombuffer(json.dumps(stamp | dict(header)).encode(), np.uint8)
    try:
        with replacing(path) as file:
            np.savez(file, header=text, **arrays)
    except OSError as error:
        reason = f"Could not write {path}: {error.strerror or error}. Any earlier file is intact."
        raise OSError(error.errno, reason) from error


def read(path: Path, *kinds: str) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    kind = " or ".join(map(_in_words, kinds))
    with open(path, "rb") as file:
        foreign = ModelError(f"{path} is not {kind} of porthamiltonian's. Check the path.")
        if file.read(4) != b"PK\x03\x04":
            raise foreign
        file.seek(0)
        try:
            with np.load(file, allow_pickle=False) as archive:
                has_header = "header" in archive and archive["header"][:1].tobytes() == b"{"
                header = json.loads(archive["header"].tobytes()) if has_header else {}
                ours = header.get("format") == FORMAT
                arrays = {k: archive[k] for k in archive if k != "header"} if ours else {}
        except Exception as error:  # zipfile, NumPy and json have many ways to say so
            raise damaged(path, error) from error
    if not ours:
        raise foreign
    if not isinstance(header.get("version"), int):
        raise damaged(path, ValueError(f"its version is {header.get('version')!r:.20}"))
    if header["version"] not in range(1, VERSION + 1):
        raise ModelError(
            f"{path} has format version {header.get('version')}, from porthamiltonian "
            f"{header.get('library')}; this one reads up to version {VERSION}. Upgrade the package."
        )
    if header.get("kind") not in kinds:
        raise ModelError(
            f"{path} holds {_in_words(header.get('kind'))}, not {kind}. Check the path."
        )
    return header, arrays


def _in_words(kind: Any) -> str:
    return "statistics" if kind == "statistics" else f"a {kind}"


def damaged(path: Path, error: Exception) -> ModelError:
    return ModelError(
        f"{path} is cut short or damaged ({type(error).__name__}: {error}). "
        "Restore it from a copy, or run the simulation again."
    )
