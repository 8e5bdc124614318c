"""The same model with other parameters."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import types
from collections.abc import Collection, Mapping
from typing import Any

from ..declarations.model import ARGUMENTS, Model
from ..errors import ModelError
from .sameness import same

_NOT_PARAMETERS = frozenset(dir(Model)) | {"states"}


@functools.lru_cache(maxsize=256)
def _slots(cls: type) -> tuple[str, ...]:
    members = ((k, v) for base in cls.__mro__ for k, v in vars(base).items())
    return tuple(name for name, value in members if isinstance(value, types.MemberDescriptorType))


def attributes(model: Any) -> dict[str, Any]:
    """What an instance holds, in its dictionary or in slots."""
    found = dict(vars(model))
    found.pop(ARGUMENTS, None)
    for name in _slots(type(model)):  # type: ignore[arg-type]
        if hasattr(model, name):
            found[name] = getattr(model, name)
    return found


@functools.lru_cache(maxsize=256)
def _arguments(constructor: Any) -> list[inspect.Parameter]:
    return list(inspect.signature(constructor).parameters.values())[1:]


def _constructor_names(cls: type) -> set[str]:
    names: set[str] = set()
    for base in cls.__mro__[:-1]:
        if "__init__" in vars(base):
            found = _arguments(vars(base)["__init__"])
            names |= {p.name for p in found if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
            if not any(p.kind is p.VAR_KEYWORD for p in found):
                break
    return names


def _positional_names(cls: type) -> list[str]:
    """A constructor with *args is taken to pass them on to its base class."""
    names: list[str] = []
    for base in cls.__mro__[:-1]:
        if "__init__" in vars(base):
            found = _arguments(vars(base)["__init__"])
            names += [p.name for p in found if p.kind < p.VAR_POSITIONAL and p.name not in names]
            if not any(p.kind is p.VAR_POSITIONAL for p in found):
                break
    return names


def parameter_names(model: Any) -> list[str]:
    """The constructor's arguments, and the plain attributes of the model and its class."""
    plain = [
        name
        for name in dir(model)
        if not name.startswith("_")
        and name not in _NOT_PARAMETERS
        and not hasattr(inspect.getattr_static(model, name), "__get__")
    ]
    return list(dict.fromkeys([*sorted(_constructor_names(type(model))), *plain]))


def twin_of(model: Any) -> Any:
    """A shallow copy, made without any of the class's own code."""
    twin = object.__new__(type(model))
    vars(twin).update(vars(model))
    for name in _slots(type(model)):  # type: ignore[arg-type]
        if hasattr(model, name):
            object.__setattr__(twin, name, getattr(model, name))
    return twin


def with_attributes(model: Any, values: Mapping[str, Any]) -> Any:
    twin = twin_of(model)
    for name, value in values.items():
        object.__setattr__(twin, name, value)
    return twin


def _constructed_with(model: Any) -> tuple[tuple[Any, ...], dict[str, Any]]:
    args, kwargs = vars(model)[ARGUMENTS]
    if (
        not (args or kwargs)
        and dataclasses.is_dataclass(model)
        and "__slots__" in vars(type(model))
    ):
        # Copies and pickles of such a class may keep nothing but its fields.
        kwargs = {f.name: getattr(model, f.name) for f in dataclasses.fields(model) if f.init}
    return args, kwargs


class Variants:
    """Builds a model again with other values of some parameters.

    Its constructor runs again, so whatever it derives or checks follows. What the user changed
    after construction is changed again.
    """

    def __init__(self, model: Any, names: Collection[str]) -> None:
        cls = self._class = type(model)
        self._args, self._kwargs = _constructed_with(model)
        self._passed = [name for name in names if name in _constructor_names(cls)]
        self._assigned = [name for name in names if name not in self._passed]
        self._places = {name: k for k, name in enumerate(_positional_names(cls)[: len(self._args)])}
        original = self._original = cls(*self._args, **self._kwargs)
        built = attributes(original)
        self._edits = {
            name: value
            for name, value in attributes(model).items()
            if name not in names
            and not self._is_cached(name)
            and (name not in built or not same(value, built[name], (model, original)))
        }
        self._overwritten = {name: built[name] for name in self._edits if name in built}
        self._model = model

    def _is_cached(self, name: str) -> bool:
        return isinstance(getattr(self._class, name, None), functools.cached_property)

    def __call__(self, values: Mapping[str, Any]) -> Any:
        args, kwargs = list(self._args), dict(self._kwargs)
        for name in self._passed:
            if name in self._places:
                args[self._places[name]] = values[name]
            else:
                kwargs[name] = values[name]
        model = self._class(*args, **kwargs)
        for name, value in self._overwritten.items():
            if not same(getattr(model, name, None), value, (model, self._original)):
                raise ModelError(
                    f"{self._class.__name__} is built again for each value of "
                    f"{', '.join(values)}, and its {name} cannot be carried over: it was changed "
                    "after construction, or differs each time. Pass it to the constructor."
                )
        for name, value in self._edits.items():
            if isinstance(value, types.MethodType) and value.__self__ is self._model:
                value = types.MethodType(value.__func__, model)
            object.__setattr__(model, name, value)
        for name in self._assigned:
            object.__setattr__(model, name, values[name])
        if self._edits or self._assigned:
            for name in list(filter(self._is_cached, vars(model))):
                del vars(model)[name]
        return model
