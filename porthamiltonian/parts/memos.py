"""Users' memos and caches: leaving them as they were, and telling them from parameters."""

from __future__ import annotations

import collections
import contextlib
import functools
import operator
import types
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..declarations.interaction import Interaction
from ..declarations.states import start_of
from ..tracing.rebinding import is_users, names_in
from .objects import attributes, is_helper

_METHODS = ("hamiltonian", "J", "R", "G", "ports", "integrals")
_LAZY = (property, functools.cached_property)
_MOST_ENTERED = 256  # items of a container that are searched for further containers
_MOST_VISITED = 1000  # objects
_MOST_KEPT = 100_000  # items; a larger container is data, and no memo
_PLAIN = frozenset({float, int, str, bool, type(None), np.float64})
_verdicts: weakref.WeakKeyDictionary[Any, bool] = weakref.WeakKeyDictionary()
_names_in = functools.lru_cache(maxsize=1024)(names_in)


def exercise(model: Any) -> None:
    """Read every property and call every hook, so that whatever is computed lazily is there."""
    names = [k for k in dir(type(model)) if isinstance(getattr(type(model), k, None), _LAZY)]
    for name in (*names, *_METHODS):
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            found = getattr(model, name)
            if name in _METHODS:
                found(start_of(model) + 0.1)
    for size in (
        range(1, 7) if isinstance(model, Interaction) else ()
    ):  # that of its ends is unknown
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            model.hamiltonian(np.full(size, 0.1), np.full(size, 0.7))


class left_as_found:
    """Undo whatever is stored meanwhile in an object, or in anything that its code can reach.

    It may be entered many times, and goes back each time to what it first found.
    """

    def __init__(self, owner: Any) -> None:
        self._kept = list(_stores(owner))

    def __enter__(self) -> None:
        pass

    def __exit__(self, *fault: object) -> None:
        for place, before in self._kept:
            _restore(place, before)


def _stores(owner: Any, all_code: bool = False) -> Iterator[tuple[Any, Any]]:
    """The objects in which its code could keep something, nearest first, and their contents."""
    seen: set[int] = set()
    pending = collections.deque([owner])
    while pending and len(seen) < _MOST_VISITED:
        item = pending.popleft()
        if type(item) in _PLAIN or isinstance(item, types.ModuleType) or id(item) in seen:
            continue
        seen.add(id(item))
        if isinstance(item, types.FunctionType):
            if is_users(item) and (all_code or _reaches_a_store(item)):
                pending += _named_by(item)
        elif isinstance(item, dict | list | set | tuple):
            if len(item) <= _MOST_KEPT and not isinstance(item, tuple):
                yield item, dict(item) if isinstance(item, dict) else list(item)
            if len(item) <= _MOST_ENTERED:
                pending += item.values() if isinstance(item, dict) else item
        elif isinstance(item, type):
            for cls in filter(is_users, item.__mro__):
                yield cls, (held := _contents(cls))
                pending += held.values()
        elif isinstance(item, types.MethodType):
            pending += [item.__func__, item.__self__]
        elif isinstance(item, property | staticmethod | classmethod):
            pending.append(item.fget if isinstance(item, property) else item.__func__)
        elif is_helper(item):
            yield item, (held := attributes(item))
            pending += [type(item), *held.values()]


def _named_by(function: Any) -> Iterator[Any]:
    yield from map(function.__globals__.get, _names_in(function.__code__))
    yield function.__defaults__
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # an empty cell
            yield cell.cell_contents


def _reaches_a_store(function: Any) -> bool:
    """Most code names only modules, functions and numbers, and is not searched again."""
    if function not in _verdicts:
        _verdicts[function] = not all(
            isinstance(place, type) for place, _ in _stores(function, True)
        )
    return _verdicts[function]


def _contents(owner: Any) -> dict[str, Any]:
    if isinstance(owner, type):
        held = vars(owner)
        return {name: held[name] for name in _changeable(tuple(held))}
    return attributes(owner)


@functools.lru_cache(maxsize=256)
def _changeable(names: tuple[str, ...]) -> list[str]:
    return [name for name in names if name[:2] != "__" or name.endswith("init__")]


def _restore(place: Any, before: Any) -> None:
    now: Any = place if isinstance(place, dict | list | set) else _contents(place)
    old, new = (
        [*held, *held.values()] if isinstance(held, dict) else held for held in (before, now)
    )
    if len(old) == len(new) and all(map(operator.is_, old, new)):
        return
    if isinstance(place, set):
        place.intersection_update(before)
        place.update(before)
    elif isinstance(place, dict):
        for key in place.keys() - before.keys():
            place.pop(key, None)
        for key, value in before.items():
            place[key] = value
        for key in before if any(map(operator.is_not, place, before)) else ():  # as a queue's order
            place[key] = place.pop(key)
    elif isinstance(place, list):
        place[:] = before
    else:
        kind: Any = type if isinstance(place, type) else object
        for name in now.keys() - before.keys():
            kind.__delattr__(place, name)
        for name, value in before.items():
            if name not in now or now[name] is not value:
                kind.__setattr__(place, name, value)
