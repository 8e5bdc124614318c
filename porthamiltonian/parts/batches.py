"""Many parts of one class, traced together: their differing parameters become arrays."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from ..errors import ModelError
from ..tracing.arrays import wrapped
from ..tracing.proxies import Divergence, Parameter
from .variants import Variants, attributes, with_attributes

Result = TypeVar("Result")
#: Called with a model, and, if its parameters are proxies, a way to get plain examples of it.
Action = Callable[[Any, Callable[[], dict[int, Any]] | None], Result]
Results = Iterator[tuple[np.ndarray, Result]]
Columns = dict[str, np.ndarray]
Build = Callable[[dict[str, Any]], Any]

_NUMBERS = frozenset({float, int, np.float64, np.int64})
_MOST_ENTRIES = 256  # of an array that may differ between members that are traced together
_FEW = 16  # cases of a parameter that are traced one by one before anything else is tried
_FAULTS = (ValueError, TypeError, ArithmeticError, LookupError, AssertionError)


class MemberError(ModelError):
    """A fault in one member of a batch. The network, which knows its label, rephrases it."""

    def __init__(self, member: int, error: Exception) -> None:
        super().__init__(str(error))
        self.member = member


@dataclass(eq=False)
class Batch:
    """`count` parts: one model for all or one for each, and a value of each parameter for each."""

    models: list[Any]
    count: int
    parameters: dict[str, np.ndarray] = field(default_factory=dict)

    def each(self, action: Action[Result]) -> Results[Result]:
        """Apply the action to as few models as stand for all members, and name those members."""
        everyone, columns, first = np.arange(self.count), self.parameters, self.models[0]
        if len(self.models) == 1:
            build = Variants(first, columns) if columns else lambda _: first
            return _together(action, build, columns, everyone)

        def member(k: int) -> Any:
            model = self.models[k]
            return Variants(model, columns)(_row(columns, k)) if columns else model

        return _by_attributes(action, member, everyone)


def column(values: Any) -> np.ndarray:
    """Values along the first axis: numeric if they all are, and of one shape."""
    try:
        array = np.array(values)
        if array.dtype.kind in "iuf":
            return array
        if array.dtype == bool:  # flags are told apart, not traced
            return array if array.ndim > 1 else array.astype(object)
    except ValueError:
        pass
    return np.fromiter(values, dtype=object, count=len(values))


def partition(keys: Iterable[Hashable]) -> list[np.ndarray]:
    """The positions of equal keys, in order of first appearance."""
    found: dict[Hashable, list[int]] = {}
    for k, key in enumerate(keys):
        found.setdefault(key, []).append(k)
    return [np.array(members) for members in found.values()]


def _identity(value: Any) -> Any:
    return (type(value), value) if isinstance(value, str | float | int) else id(value)


def _kind(value: Any) -> Any:
    """Values of one kind can be traced together. Those of a numeric kind, a tuple, may differ."""
    if type(value) in _NUMBERS:
        return type(value), ()
    if type(value) is np.ndarray and value.dtype == float and 0 < value.size <= _MOST_ENTRIES:
        return np.ndarray, value.shape
    if type(value) is dict and all(type(item) is int for item in value.values()):
        return repr(value)  # sizes, as in self.states = {"q": n}
    return repr(value) if type(value) is str else id(value)


def _by_attributes(
    action: Action[Result], model_of: Callable[[int], Any], members: np.ndarray
) -> Results[Result]:
    """One model for each member. Those that differ in numeric attributes only go together."""
    groups: dict[Any, tuple[Any, list[int], dict[str, list[Any]]]] = {}
    for k in range(len(members)):
        try:
            model = model_of(k)
        except _FAULTS as error:
            raise MemberError(int(members[k]), error) from error
        values = attributes(model)
        key = type(model), *values, *map(_kind, values.values())
        if key not in groups:  # the first model keeps alive whatever the key names by its id
            numeric = [name for name, value in values.items() if type(_kind(value)) is tuple]
            groups[key] = model, [], {name: [] for name in numeric}
        _, places, lists = groups[key]
        places.append(k)
        for name, found in lists.items():
            found.append(values[name])
    for first, places, lists in groups.values():
        varying = _varying({name: column(found) for name, found in lists.items()})
        build = functools.partial(with_attributes, first)
        yield from _together(action, build, varying, members[places])


def _varying(columns: Columns) -> Columns:
    return {name: c for name, c in columns.items() if c.dtype == object or np.any(c != c[0])}


def _row(columns: Columns, k: int) -> dict[str, Any]:
    return {name: c.item(k) if c.ndim == 1 else c[k].copy() for name, c in columns.items()}


def _proxy(values: np.ndarray) -> Any:
    if values.dtype == object:
        return values[0]
    proxies = np.empty(values.shape[1:], dtype=object)
    for at in np.ndindex(*proxies.shape):
        proxies[at] = Parameter(values[(slice(None), *at)])
    return wrapped(proxies)


def _telling_members(columns: Columns, count: int) -> set[int]:
    """The first and the last member, and those with the extremes of each parameter."""
    found = {0, count - 1}
    for c in columns.values():
        if c.dtype != object and c.size:
            entries = c.size // count
            found |= {int(np.argmin(c)) // entries, int(np.argmax(c)) // entries}
    return found


def _with_zeros_kept(model: Any) -> Any:
    """A parameter that happens to be zero keeps its term, so a sweep through zero compiles once."""
    zeros = {k: v for k, v in attributes(model).items() if type(v) in _NUMBERS and v == 0}
    return with_attributes(model, {k: Parameter(v) for k, v in zeros.items()}) if zeros else model


def _together(
    action: Action[Result], build: Build, columns: Columns, members: np.ndarray
) -> Results[Result]:
    """Members whose models `build` makes from their rows of the columns."""

    def plain(k: int) -> Any:
        return build(_row(columns, k))

    def examples() -> dict[int, Any]:
        return {k: plain(k) for k in _telling_members(columns, len(members))}

    objects = [map(_identity, c) for c in columns.values() if c.dtype == object]
    parts = partition(zip(*objects, strict=True)) if objects else []
    for thorough in (True, False) if len(parts) < 2 else ():
        traced, twin = columns if thorough else _varying(columns), None
        try:
            twin = build(_row(columns, 0) | {name: _proxy(c) for name, c in traced.items()})
            kept = _with_zeros_kept(twin) if thorough else twin
            if not traced and kept is twin:
                break
            result = action(kept, examples)
        except Divergence as divergence:
            cases, case = np.unique(divergence.values, return_inverse=True)
            if len(cases) > 1:
                if twin is not None or len(cases) <= _FEW:
                    parts = partition(case.tolist())
                break
        except Exception:  # plain values will show whether the model or the proxies are at fault
            continue
        else:
            yield members, result
            return
    if len(parts) > 1:
        for part in parts:
            narrowed = {name: c[part] for name, c in columns.items()}
            yield from _together(action, build, narrowed, members[part])
    elif twin is None and isinstance(build, Variants):  # the constructor takes plain numbers only
        yield from _by_attributes(action, plain, members)
    else:
        numeric = [
            map(np.ndarray.tobytes, c[:, None]) for c in columns.values() if c.dtype != object
        ]
        for part in partition(zip(*numeric, strict=True)) if numeric else [np.arange(len(members))]:
            try:
                result = action(plain(part[0]), None)
            except _FAULTS as error:
                raise MemberError(int(members[part[0]]), error) from error
            yield members[part], result
