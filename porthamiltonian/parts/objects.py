"""Looking into a user's objects, and copying them, without running their code."""

from __future__ import annotations

import functools
import inspect
import types
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from ..declarations.model import ARGUMENTS, Model, is_network
from ..tracing.rebinding import is_native, is_users, slots_of

_Result = TypeVar("_Result")


def _by_class(function: Callable[[type], _Result]) -> Callable[[type], _Result]:
    return functools.lru_cache(maxsize=256)(function)


def is_helper(value: Any) -> bool:
    """Whether a model's attribute may hold parameters of its own, as a potential does."""
    if isinstance(value, Model):
        return not is_network(value)
    return _is_helper_class(type(value))


@_by_class
def _is_helper_class(cls: type) -> bool:
    return cls in (dict, types.SimpleNamespace) or (is_users(cls) and not is_native(cls))


def attributes(owner: Any) -> dict[str, Any]:
    """What an instance holds, in its dictionary or in slots."""
    held = getattr(owner, "__dict__", None)  # a __getattr__ may answer with anything
    found = dict(held) if isinstance(held, Mapping) else {}
    found.pop(ARGUMENTS, None)
    for name in slots_of(type(owner)):
        if hasattr(owner, name):
            found[name] = getattr(owner, name)
    return found


def twin_of(model: Any) -> Any:
    """A shallow copy."""
    twin = object.__new__(type(model))
    vars(twin).update(vars(model))
    for name in slots_of(type(model)):
        if hasattr(model, name):
            object.__setattr__(twin, name, getattr(model, name))
    return twin


def with_attributes(model: Any, values: Mapping[str, Any]) -> Any:
    twin = twin_of(model)
    for name, value in values.items():
        object.__setattr__(twin, name, value)
    return twin


def forget_cached(owner: Any, but: str = "") -> None:
    """Drop what `functools.cached_property` has stored."""
    for name in attributes(owner).keys() - {but}:
        if isinstance(getattr(type(owner), name, None), functools.cached_property):
            del vars(owner)[name]


def _signature(constructor: Any) -> list[inspect.Parameter]:
    return list(inspect.signature(constructor).parameters.values())[1:]


def _constructors(cls: type) -> list[list[inspect.Parameter]]:
    return [_signature(vars(b)["__init__"]) for b in cls.__mro__[:-1] if "__init__" in vars(b)]


@_by_class
def constructor_defaults(cls: type) -> Mapping[str, Any]:
    """By name. A constructor with **kwargs is taken to pass them on to its base class."""
    defaults: dict[str, Any] = {}
    for found in _constructors(cls):
        for p in found:
            if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL):
                defaults.setdefault(p.name, p.default)
        if not any(p.kind is p.VAR_KEYWORD for p in found):
            break
    return defaults


@_by_class
def positional_names(cls: type) -> Sequence[str]:
    """A constructor with *args is taken to pass them on to its base class."""
    names: list[str] = []
    for found in _constructors(cls):
        names += [p.name for p in found if p.kind < p.VAR_POSITIONAL and p.name not in names]
        if not any(p.kind is p.VAR_POSITIONAL for p in found):
            break
    return names
