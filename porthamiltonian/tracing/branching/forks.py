"""Running both arms of one choice, and joining their results and whatever they stored."""

from __future__ import annotations

import numbers
import types
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..arrays import each, plain
from ..proxies import Proxy, Traced
from . import places
from .facts import Facts
from .numbering import Numbering
from .places import Contents, Places, contents, is_same, owner_of
from .selects import select

Arm = Callable[[], Any]
_SCALARS = (Proxy, numbers.Real, np.bool_)


class Exit(NamedTuple):
    """How an arm ended, if not at its last line: by "return", "break" or "continue"."""

    kind: str
    value: Any = None


class Unjoinable(Exception):
    """The arms left what no select can hold. All is as it was before them."""


class Forks:
    """Those of one call of the code. `lasting` are the user's objects."""

    def __init__(
        self, numbering: Numbering, facts: Facts, lasting: Places, made: dict[int, Any]
    ) -> None:
        """What is `made` from the results of two arms is entered there, by its id."""
        self._numbering, self._facts, self._lasting, self._made = numbering, facts, lasting, made
        #: A joined array or list is a copy, which is right only while neither side changes.
        self._copied: dict[int, tuple[Any, Contents]] = {}

    @property
    def holds(self) -> bool:
        return all(is_same(contents(place), held) for place, held in self._copied.values())

    def both(self, truth: Traced, yes: Arm, no: Arm) -> Any:
        reach = Places([yes, no], self._lasting)
        if not reach.is_complete:
            raise Unjoinable
        results, states = [], []
        for outcome, arm in ((True, yes), (False, no)):
            fact = self._numbering(truth.index), outcome
            self._facts.assumed.append(fact)
            try:
                results.append(arm())
            except Exception as error:  # the code around may catch it
                raise Unjoinable from error
            finally:
                self._facts.assumed.remove(fact)
                states.append(reach.contents())
                reach.undo(states[-1])
        joining = _Joining(self._numbering, truth, reach, self._copied)
        try:
            found = joining.all(results, states)
        except Unjoinable:
            reach.undo(reach.contents())
            raise
        self._made |= {id(c): c for c, *_ in joining.joined.values() if not isinstance(c, _SCALARS)}
        return found


class _Joining:
    def __init__(
        self,
        numbering: Numbering,
        truth: Traced,
        reach: Places,
        copied: dict[int, tuple[Any, Contents]],
    ) -> None:
        self._numbering, self._truth, self._reach, self._copied = numbering, truth, reach, copied
        self.joined: dict[tuple[int, int], Any] = {}
        known = (*reach.seen.values(), *(item for item, _ in copied.values()))
        self._old = {id(owner_of(item)) for item in known}
        #: For each object that was made in an arm, those that share its memory or its copy's.
        self._new: dict[int, list[Any]] = {}

    def all(self, results: list[Any], states: list[list[Contents]]) -> Any:
        """Arrays come first, since other places may hold views of them."""
        is_over = all(isinstance(r, Exit) and r.kind == "return" for r in results)
        rows = zip(self._reach.places, self._reach.before, *states, strict=True)
        changed = [row for row in rows if not (is_same(*row[1:3]) and is_same(row[1], row[3]))]
        for place, _, a, b in sorted(changed, key=lambda row: not isinstance(row[0], np.ndarray)):
            places.put(place, self._contents(place, a, b, is_over))
        return self._value(*results)

    def _contents(self, place: Any, a: Contents, b: Contents, is_over: bool) -> Contents:
        """A variable that cannot be joined may be left without a value: reading it will raise."""
        if is_same(a, b):
            return a
        if isinstance(place, np.ndarray):
            if place.dtype != object or a.shape != b.shape:
                raise Unjoinable
            differs = np.frombuffer(a.tobytes(), np.intp) != np.frombuffer(b.tobytes(), np.intp)
            joined = a.copy()
            for k in np.flatnonzero(differs):
                joined.flat[k] = self._value(a.flat[k], b.flat[k])
            return joined
        try:
            return self._entries(a, b)
        except Unjoinable:
            if isinstance(place, types.CellType) and (is_over or not (a and b)):
                return {}
            raise

    def _entries(self, a: dict[Any, Any], b: dict[Any, Any]) -> dict[Any, Any]:
        if list(a) != list(b):
            raise Unjoinable
        return {key: self._value(a[key], b[key]) for key in a}

    def _value(self, a: Any, b: Any) -> Any:
        if a is b or (type(a) is type(b) is str and a == b):
            return a
        if (id(a), id(b)) not in self.joined:
            self.joined[id(a), id(b)] = self._fresh(a, b), a, b  # which keeps their ids theirs
        return self.joined[id(a), id(b)][0]

    def _fresh(self, a: Any, b: Any) -> Any:
        if isinstance(a, _SCALARS) and isinstance(b, _SCALARS):
            return select(self._numbering, self._truth, a, b)
        if isinstance(a, np.ndarray) and isinstance(b, np.ndarray):
            kinds = {a.dtype.kind, b.dtype.kind}
            if a.shape != b.shape or not a.ndim or not kinds <= set("fiO"):
                raise Unjoinable
            joined = each(self._entry, plain(a).astype(object), plain(b).astype(object))
            return self._noted(joined, a, b, is_exact="i" not in kinds)
        if type(a) is not type(b):
            raise Unjoinable
        if type(a) is dict:
            return self._noted(self._entries(a, b), a, b)
        if type(a) is list:
            return self._noted(list(self._entries(contents(a), contents(b)).values()), a, b)
        if type(a) is tuple or (isinstance(a, tuple) and hasattr(a, "_make")):
            return getattr(a, "_make", tuple)(self._entries(contents(a), contents(b)).values())
        raise Unjoinable

    def _entry(self, a: Any, b: Any) -> Any:
        if not (isinstance(a, _SCALARS) and isinstance(b, _SCALARS)):
            raise Unjoinable
        return select(self._numbering, self._truth, a, b)

    def _noted(self, joined: Any, a: Any, b: Any, is_exact: bool = True) -> Any:
        """The copy may be changed only if nothing else can reach what it was made from."""
        tied = [] if is_exact else [joined]
        for side in (a, b):
            owner = id(owner_of(side))
            sharing = self._new.setdefault(owner, [])
            if sharing or owner in self._old:
                tied += [*sharing, side, joined]
            sharing += [side, joined]
        for item in tied:
            self._copied.setdefault(id(item), (item, contents(item)))
        return joined
