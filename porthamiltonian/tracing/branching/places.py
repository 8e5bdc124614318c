"""The places in which code can store something: variables, containers, arrays and attributes."""

from __future__ import annotations

import collections
import contextlib
import functools
import numbers
import operator
import types
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..proxies import Parameter, Traced
from ..rebinding import is_native, is_users, names_in, slots_of

_INERT = (numbers.Number, str, bytes, range, slice, frozenset, np.generic, np.dtype, np.ufunc)
_INERT += (types.ModuleType, types.NoneType, types.EllipsisType)  # type: ignore[assignment]
_NUMBERS = frozenset({float, int, bool, np.float64, Traced, Parameter})
_MOST_OBJECTS, _MOST_ITEMS, _MOST_ENTRIES = 3000, 1000, 100_000  # anything beyond is data
_names_in = functools.lru_cache(maxsize=1024)(names_in)

#: What a place holds, by name or position. An array's is a copy, and a set's has only keys.
Contents = Any


class Names:
    """Some variables of a module, or attributes of an object, or all of them."""

    def __init__(self, owner: Any, names: Iterable[str] | None = None) -> None:
        self.owner, self._names = owner, names

    def contents(self) -> dict[str, Any]:
        held = self.owner if type(self.owner) is dict else getattr(self.owner, "__dict__", {})
        if self._names is not None:
            return {name: held[name] for name in self._names if name in held}
        found = {name: value for name, value in held.items() if name[:2] != "__"}
        for name in slots_of(self.owner.__class__):
            with contextlib.suppress(AttributeError):
                found[name] = object.__getattribute__(self.owner, name)
        return found

    def put(self, contents: dict[str, Any]) -> None:
        kind: Any = type if isinstance(self.owner, type) else object
        is_scope = type(self.owner) is dict
        for name in self.contents().keys() - contents.keys():
            (dict.pop if is_scope else kind.__delattr__)(self.owner, name)
        now = self.contents()
        for name, value in contents.items():
            if name not in now or now[name] is not value:
                (dict.__setitem__ if is_scope else kind.__setattr__)(self.owner, name, value)


def contents(place: Any) -> Contents:
    if isinstance(place, np.ndarray):
        return np.array(place)
    if isinstance(place, types.CellType):
        try:
            return {"": place.cell_contents}
        except ValueError:  # the variable has no value
            return {}
    if isinstance(place, Names):
        return place.contents()
    if isinstance(place, dict):
        return dict(place)
    return dict.fromkeys(place) if isinstance(place, set) else dict(enumerate(place))


def is_same(a: Contents, b: Contents) -> bool:
    if isinstance(a, np.ndarray):  # the bytes of objects are their addresses
        return a.shape == b.shape and a.tobytes() == b.tobytes()
    return list(a) == list(b) and all(map(operator.is_, a.values(), b.values()))


def put(place: Any, held: Contents) -> None:
    if isinstance(place, np.ndarray):
        np.asarray(place)[...] = held
    elif isinstance(place, types.CellType):
        place.cell_contents = held.get("")
        if not held:
            del place.cell_contents
    elif isinstance(place, Names):
        place.put(held)
    else:
        place.clear()
        if isinstance(place, dict | set):
            place.update(held)
        else:
            place.extend(held.values())


class Places:
    """All that can be reached from some roots.

    Without `given`, these are a user's lasting objects. What is too large among them, or cannot be
    looked into, is taken for `data`, which no code changes. With `given`, anything else that cannot
    be looked into, such as an iterator, leaves the list incomplete.
    """

    def __init__(self, roots: Iterable[Any], given: Places | None = None) -> None:
        self.places: list[Any] = []
        self.seen: dict[int, Any] = {}
        self.data: set[int] = set()
        self.is_complete, self._is_lasting = True, given is None
        pending = collections.deque(roots)
        while pending:
            item = pending.popleft()
            if type(item) in _NUMBERS or id(item) in self.seen:
                continue
            self.seen[id(item)] = item
            if given is None or id(item) not in given.data:
                is_late = given is None and len(self.seen) > _MOST_OBJECTS
                if (inner := None if is_late else self._entered(item)) is None:
                    self.data.add(id(item))
                    self.is_complete = False
                else:
                    pending += inner
        self.before = self.contents()

    def contents(self) -> list[Contents]:
        return list(map(contents, self.places))

    def undo(self, now: list[Contents]) -> None:
        for place, before, after in zip(self.places, self.before, now, strict=True):
            if not is_same(before, after):
                put(place, before)

    def _entered(self, item: Any) -> Iterable[Any] | None:
        """What an object leads to, or None if that is unknown."""
        if isinstance(item, _INERT) or getattr(type(item), "_keeps_nothing", False):
            return ()
        if isinstance(item, np.ndarray):
            return self._array(item)
        if isinstance(item, list | tuple | dict | set | collections.deque):
            is_data = self._is_lasting and len(item) > _MOST_ITEMS
            if not isinstance(item, tuple) and not (is_data and len(item) > _MOST_ENTRIES):
                self.places.append(item)
            if is_data:
                return None
            return item.values() if isinstance(item, dict) else item
        if isinstance(item, types.CellType):
            return self._held(item)
        if isinstance(item, types.FunctionType):
            if not is_users(item):
                return ()
            named = self._held(Names(item.__globals__, _names_in(item.__code__)))
            return [*(item.__closure__ or ()), item.__defaults__, item.__kwdefaults__, *named]
        if isinstance(item, type):
            own = [cls for cls in item.__mro__ if is_users(cls)]
            return [*own, *self._held(Names(item))] if is_users(item) else own
        for kind, names in _WRAPPERS:
            if isinstance(item, kind):
                return [getattr(item, name) for name in names]
        is_open = isinstance(getattr(item, "__dict__", None), Mapping) or slots_of(item.__class__)
        if hasattr(item, "__next__") or is_native(type(item)) or not is_open:
            return None
        return [type(item), *self._held(Names(item))]

    def _held(self, place: Any) -> Iterable[Any]:
        self.places.append(place)
        return list(contents(place).values())

    def _array(self, array: np.ndarray) -> Iterable[Any] | None:
        if self._is_lasting and array.size > _MOST_ENTRIES:
            return None
        self.places += [array] * array.flags.writeable
        is_plain = array.dtype != object or _NUMBERS.issuperset(map(type, array.flat))
        return () if is_plain else array.flat


_WRAPPERS: list[tuple[Any, tuple[str, ...]]] = [
    (types.MethodType, ("__func__", "__self__")),
    (types.BuiltinMethodType | types.MethodWrapperType, ("__self__",)),
    (staticmethod | classmethod, ("__func__",)),
    (property, ("fget", "fset")),
    (functools.partial, ("func", "args", "keywords")),
    (types.MemberDescriptorType | types.GetSetDescriptorType, ()),
]


def owner_of(item: Any) -> Any:
    """The object whose memory an array shares, or any other object itself."""
    while isinstance(item, np.ndarray) and item.base is not None:
        item = item.base
    return item
