"""The library's exceptions and warnings."""

from __future__ import annotations

import contextlib
import difflib
import importlib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from types import ModuleType
from typing import Any

from .encoding import encodable


class _Encodable(Exception):
    def __str__(self) -> str:
        return encodable(Exception.__str__(self))  # a KeyError would quote it

    def __repr__(self) -> str:
        return encodable(super().__repr__())


class ModelError(_Encodable, ValueError):
    """A fault in a model, an argument or a file, found before any step is taken."""


class UnknownName(ModelError, KeyError):
    """It is a `KeyError` too, so that `in` and `.get` work on whatever is looked up by name."""


class SimulationError(_Encodable, RuntimeError):
    """A run failed on its way. `partial` holds what was computed until then."""

    def __init__(self, message: str, partial: Any = None) -> None:
        super().__init__(message)
        self.partial = partial


class SlowModelWarning(UserWarning):
    """Each step will be slow: it calls back into Python, say, or factorises a dense matrix."""


class AccuracyWarning(RuntimeWarning):
    """A run's step or method is not good enough, so its numbers cannot be trusted."""


def unknown(kind: str, name: Any, known: Iterable[Any], owner: str = "") -> ModelError:
    """The error for a name that does not exist, with the nearest that does."""
    names = {str(k): k for k in known}
    missing = f"The {owner} has no {kind} {name!r}" if owner else f"There is no {kind} {name!r}"
    if not names:
        return UnknownName(f"{missing}, nor any other {kind}.")
    folded = {text.lower(): text for text in list(names)[:10_000]}
    near = difflib.get_close_matches(str(name).lower(), folded, n=1, cutoff=0.5)
    hint = f" Did you mean {names[folded[near[0]]]!r}?" if near else ""
    return UnknownName(f"{missing}.{hint} Choose from {some(names.values())}.")


class Named(dict[Any, Any]):
    """A dictionary that answers a wrong name with the nearest right one."""

    def __init__(self, kind: str, items: Any = (), owner: str = "") -> None:
        super().__init__(items)
        self._kind, self._owner = kind, owner

    def __missing__(self, name: Any) -> Any:
        raise unknown(self._kind, name, self, self._owner)


def some(items: Iterable[Any], most: int = 8) -> str:
    """The first few items, for a message."""
    listed = list(items)
    more = f" and {len(listed) - most:,} more" if len(listed) > most else ""
    return ", ".join(repr(item) for item in listed[:most]) + more


def outside() -> int:
    """The stack level of the first caller outside this package."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("porthamiltonian."):
        frame, level = frame.f_back, level + 1
    return level


_held: ContextVar[list[Warning] | None] = ContextVar("held", default=None)


def warn(warning: Warning) -> None:
    """Give a warning about a result, unless it is to be held back."""
    if (held := _held.get()) is None:
        warnings.warn(warning, stacklevel=outside())
    else:
        held.append(warning)


@contextlib.contextmanager
def holding_warnings() -> Iterator[list[Warning]]:
    """Collect those of `warn`. A task sends them back, since nobody may read its worker's log."""
    token = _held.set(held := list[Warning]())
    try:
        yield held
    finally:
        _held.reset(token)


def optional(module: str, extra: str) -> ModuleType:
    """Import a package of an optional extra, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}, from the extra '{extra}'. "
            f'In a clone of porthamiltonian, run: pip install ".[{extra}]"'
        ) from error
