"""Names in a user's class that were probably meant as hooks, and that nothing reads."""

from __future__ import annotations

import difflib
import types
import warnings
import weakref
from collections.abc import Iterator
from typing import Any

from ..declarations.model import Model, is_ours
from ..errors import outside
from ..tracing.rebinding import names_in

_METHODS = ("J", "R", "G", "ports", "integrals", "initial_state", "metadata")
_SETTINGS = ("calculus", "moves_second")
_OTHER_WORDS = {
    **dict.fromkeys(("g", "b", "p", "s", "n"), "ports"),
    **dict.fromkeys(("dissipation", "resistance"), "R"),
    **dict.fromkeys(("interconnection", "structure"), "J"),
    **dict.fromkeys(("x0", "initial_condition", "initial_conditions"), "initial_state"),
    **dict.fromkeys(("noise", "sigma"), "G"),
    "stratonovich": "calculus",
}
_read: weakref.WeakSet[type] = weakref.WeakSet()


def warn_of_misspellings(cls: type) -> None:
    """Once for each class."""
    if cls in _read:
        return
    for name, meant in _misspellings(cls):
        warnings.warn(
            f"{cls.__name__}.{name} is not used: the library reads no such name, and the class "
            f"has no {meant}. Did you mean {meant}? If not, start the name with an underscore.",
            stacklevel=outside(),
        )
    _read.add(cls)


def _members(cls: type) -> dict[str, Any]:
    own = [base for base in cls.__mro__ if base is not object and not is_ours(base)]
    return {name: value for base in reversed(own) for name, value in vars(base).items()}


def names_used_in(cls: type) -> set[str]:
    """Those that the user's methods and properties mention."""
    functions = [getattr(v, "fget", getattr(v, "func", v)) for v in _members(cls).values()]
    return {n for f in functions if isinstance(f, types.FunctionType) for n in names_in(f.__code__)}


def _misspellings(cls: type) -> Iterator[tuple[str, str]]:
    used = names_used_in(cls)
    for name, value in _members(cls).items():
        if name[0] == "_" or name in used or hasattr(Model, name):
            continue
        candidates = _METHODS if isinstance(value, types.FunctionType) else _SETTINGS
        folded = {hook.lower(): hook for hook in candidates}
        near = difflib.get_close_matches(name.lower(), folded, n=1, cutoff=0.8)
        meant = _OTHER_WORDS.get(name.lower()) or (folded[near[0]] if near else None)
        if meant and meant in candidates and not _defines(cls, meant):
            yield name, meant


def _defines(cls: type, name: str) -> bool:
    return any(name in vars(base) for base in cls.__mro__ if base is not Model)
