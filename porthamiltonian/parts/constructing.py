"""Running a user's constructor with attributes held fixed, or on open parameters."""

from __future__ import annotations

import types
from collections.abc import Mapping
from typing import Any

from ..tracing.branching.plain_numbers import BUILTINS
from ..tracing.proxies import Frozen, is_open
from ..tracing.rebinding import StandIns, is_users


def constructed(cls: Any, args: Any, kwargs: Any, pins: Mapping[str, Any]) -> Any:
    """The constructor sees the attributes in `pins` hold those values, whatever it assigns."""
    has_code = any(is_users(base) and "__init__" in vars(base) for base in cls.__mro__)
    held = {name: _pinned(value) for name, value in pins.items() if has_code}
    try:
        found = _as_subclass(cls, held, args, kwargs) if held else cls(*args, **kwargs)
    except (Frozen, Exception) as fault:  # as by float(k) or math.sqrt(k), which have stand-ins
        given = [*args, *kwargs.values(), *pins.values()]
        if not isinstance(fault, Frozen) and not any(map(is_open, given)):
            raise
        members = {k: v for base in reversed(cls.__mro__) for k, v in vars(base).items()}
        stand_in = _WithFloat()
        methods = {
            name: stand_in(value)
            for name, value in members.items()
            if isinstance(value, types.FunctionType) and is_users(value)
        }
        found = _as_subclass(cls, methods | held, args, kwargs)
    for name, value in pins.items():
        object.__setattr__(found, name, value)
    return found


def _pinned(value: Any) -> property:
    return property(lambda _: value, lambda *_: None)


class _Unannounced:
    """A first base class that keeps a subclass from the other bases' `__init_subclass__`."""

    def __init_subclass__(cls) -> None:
        pass


def _as_subclass(cls: Any, members: dict[str, Any], args: Any, kwargs: Any) -> Any:
    """An instance of `cls` that had other members while it was constructed."""
    namespace = {"__slots__": (), "__module__": cls.__module__, **members}
    found = type(cls)(cls.__name__, (_Unannounced, cls), namespace)(*args, **kwargs)
    object.__setattr__(found, "__class__", cls)
    return found


class _WithFloat(StandIns):
    def _rebound(self, function: Any) -> Any:
        copy = super()._rebound(function)
        copy.__globals__.setdefault("float", BUILTINS["float"])
        return copy
