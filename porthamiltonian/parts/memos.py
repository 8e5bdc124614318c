"""Users' memos and caches: leaving them as they were, and telling them from parameters."""

from __future__ import annotations

import contextlib
import functools
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..declarations.states import start_of
from ..tracing.rebinding import names_in
from .objects import attributes, is_helper, is_users

_METHODS = ("hamiltonian", "J", "R", "G", "ports", "integrals")
_LAZY = (property, functools.cached_property)
_MOST_ENTERED = 256  # items of a container that are searched for further containers
_MOST_KEPT = 100_000  # items; a larger container is data, and no memo
_PLAIN = frozenset({float, int, str, bool, type(None), np.float64, types.ModuleType})
_names_in = functools.lru_cache(maxsize=1024)(names_in)


def exercise(model: Any) -> None:
    """Read every property and call every hook, so that whatever is computed lazily is there."""
    names = [k for k in dir(type(model)) if isinstance(getattr(type(model), k, None), _LAZY)]
    for name in (*names, *_METHODS):
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            found = getattr(model, name)
            if name in _METHODS:
                found(start_of(model) + 0.1)


@contextlib.contextmanager
def left_as_found(owner: Any) -> Iterator[None]:
    """Undo whatever is stored meanwhile in an object, or in anything that its code can reach."""
    kept = list(_stores([owner]))
    try:
        yield
    finally:
        for place, before in kept:
            _restore(place, before)


def _stores(pending: list[Any]) -> Iterator[tuple[Any, Any]]:
    """Each object in which code could keep something, with a copy of its contents."""
    seen: set[int] = set()
    while pending:
        item = pending.pop()
        if type(item) in _PLAIN or id(item) in seen:
            continue
        seen.add(id(item))
        if isinstance(item, dict | list | set | tuple):
            if len(item) <= _MOST_KEPT and not isinstance(item, tuple):
                yield item, dict(item) if isinstance(item, dict) else list(item)
            if len(item) <= _MOST_ENTERED:
                pending += item.values() if isinstance(item, dict) else item
        elif isinstance(item, type):
            for cls in filter(is_users, item.__mro__):
                yield cls, (held := _contents(cls))
                pending += held.values()
        elif isinstance(item, types.FunctionType) and is_users(item):
            names = _names_in(item.__code__) & item.__globals__.keys()
            pending += [*map(item.__globals__.get, names), item.__defaults__]
            for cell in item.__closure__ or ():
                with contextlib.suppress(ValueError):  # an empty cell
                    pending.append(cell.cell_contents)
        elif isinstance(item, types.MethodType):
            pending += [item.__func__, item.__self__]
        elif isinstance(item, property | staticmethod | classmethod):
            pending.append(item.fget if isinstance(item, property) else item.__func__)
        elif is_helper(item):
            yield item, (held := attributes(item))
            pending += [type(item), *held.values()]


def _contents(owner: Any) -> dict[str, Any]:
    if isinstance(owner, type):
        return {k: v for k, v in vars(owner).items() if k[:2] != "__" or k.endswith("init__")}
    return attributes(owner)


def _restore(place: Any, before: Any) -> None:
    if isinstance(place, set):
        place.intersection_update(before)
        place.update(before)
    elif isinstance(place, list):
        if list(map(id, place)) != list(map(id, before)):
            place[:] = before
    else:
        now = place if isinstance(place, dict) else _contents(place)
        kind: Any = type if isinstance(place, type) else object
        put, drop = kind.__setattr__, kind.__delattr__
        if isinstance(place, dict):
            put, drop = type(place).__setitem__, type(place).__delitem__
        for key in now.keys() - before.keys():
            drop(place, key)
        for key, value in before.items():
            if key not in now or now[key] is not value:
                put(place, key, value)
