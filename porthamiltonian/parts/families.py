"""Parts of one class that are traced together, with arrays for the parameters that differ."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..errors import ModelError
from ..tracing.proxies import Divergence, Parameter
from .memos import left_as_found
from .objects import attributes, with_attributes
from .openings import Proxies, cannot_follow, marked
from .variants import Build

Result = TypeVar("Result")
#: Called with a model, and, if its parameters are proxies, a way to get plain examples of it.
Action = Callable[[Any, Callable[[], dict[int, Any]] | None], Result]
Results = Iterator[tuple[np.ndarray, Result]]

_NUMBERS = frozenset({float, int, np.float64, np.int64})
_MOST_ENTRIES = 256  # of an array that may differ between members that are traced together
_FEW = 16  # cases of a parameter that are traced one by one before anything else is tried
_FAULTS = (ValueError, TypeError, ArithmeticError, LookupError, AssertionError)


class MemberError(ModelError):
    """A fault in one member of a batch. The network, which knows its label, rephrases it."""

    def __init__(self, member: int, error: Exception) -> None:
        super().__init__(str(error))
        self.member = member


@contextlib.contextmanager
def blaming(member: int) -> Iterator[None]:
    try:
        yield
    except _FAULTS as error:
        raise MemberError(int(member), error) from error


def column(values: Any) -> np.ndarray:
    """Values along the first axis: numeric if they all are, and of one shape."""
    try:
        array = np.array(values)
        if array.dtype.kind in "iuf" or (array.dtype == bool and array.ndim > 1):
            return array  # single flags are told apart, not traced
    except ValueError:
        pass
    return np.fromiter(values, dtype=object, count=len(values))


def partition(keys: Iterable[Hashable]) -> list[np.ndarray]:
    """The positions of equal keys, in order of first appearance."""
    found: dict[Hashable, list[int]] = {}
    for k, key in enumerate(keys):
        found.setdefault(key, []).append(k)
    return [np.array(members) for members in found.values()]


def identity(value: Any) -> Any:
    """Equal for values that one trace can share."""
    return (type(value), value) if isinstance(value, str | float | int) else id(value)


def _kind(value: Any) -> Any:
    """Values of one kind can be traced together. Those of a numeric kind, a tuple, may differ."""
    if type(value) in _NUMBERS:
        return type(value), ()
    if type(value) is np.ndarray and value.dtype == float and 0 < value.size <= _MOST_ENTRIES:
        return np.ndarray, value.shape
    is_text = type(value) is str or (type(value) is dict and _is_sizes(value))
    return repr(value) if is_text else id(value)


def by_attributes(model_of: Callable[[int], Any], members: np.ndarray) -> Iterator[Family]:
    """Given a model for each member, those that differ in numeric attributes only."""
    groups: dict[Any, tuple[Any, list[int], dict[str, list[Any]]]] = {}
    for k in range(len(members)):
        try:
            model = model_of(k)
        except _FAULTS as error:  # `blaming` is too slow for a loop over all members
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
        build = functools.partial(_with_attributes, first)
        yield Family(first, build, members[places], varying, runs_constructor=False)


def _with_attributes(model: Any, values: Mapping[str, Any]) -> Any:
    """What `_kind` takes for sizes may be a cache, so each member gets its own."""
    sizes = {k: dict(v) for k, v in attributes(model).items() if type(v) is dict and _is_sizes(v)}
    return with_attributes(model, {**sizes, **values})


def _is_sizes(value: dict[Any, Any]) -> bool:
    """As in self.states = {"q": n}."""
    return all(type(item) is int for item in value.values())


def _varying(columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name: c for name, c in columns.items() if c.dtype == object or np.any(c != c[0])}


def row_of(columns: dict[str, np.ndarray], k: int) -> dict[str, Any]:
    return {name: c.item(k) if c.ndim == 1 else c[k].copy() for name, c in columns.items()}


def _with_zeros_kept(model: Any) -> Any:
    """A parameter that happens to be zero keeps its term, so a sweep through zero compiles once."""
    zeros = {k: v for k, v in attributes(model).items() if type(v) in _NUMBERS and v == 0}
    return with_attributes(model, {k: Parameter(v) for k, v in zeros.items()}) if zeros else model


class _NotAtOnce(NamedTuple):
    """Why one model with proxies could not stand for all members."""

    fault: BaseException | None
    in_constructor: bool


@dataclass
class Family:
    """Members that `build` makes from one `template`, the shared values and their rows of columns.

    A column of objects holds the same one in every row.
    """

    template: Any
    build: Build
    members: np.ndarray
    columns: dict[str, np.ndarray]
    shared: dict[str, Any] = field(default_factory=dict)
    opened: dict[str, bool] = field(default_factory=dict)
    runs_constructor: bool = True

    def each(self, action: Action[Result]) -> Results[Result]:
        """All at once if that works; else in smaller families; at worst, with plain numbers."""
        outcome = self._at_once(action)
        if not isinstance(outcome, _NotAtOnce):
            yield self.members, outcome
        elif len(cases := self._cases(outcome)) > 1:
            for rows in cases:
                columns = {name: c[rows] for name, c in self.columns.items()}
                yield from replace(self, members=self.members[rows], columns=columns).each(action)
        elif self.opened:
            self._plainly(action, 0)  # a fault of the model itself comes first
            error = cannot_follow(type(self.template).__name__, self.opened, outcome.fault)
            raise MemberError(int(self.members[0]), error)
        elif outcome.in_constructor and self.runs_constructor:  # attributes may still be proxies
            for family in by_attributes(self._plain, self.members):
                yield from family.each(action)
        else:
            for rows in self._alike(self.columns):
                yield self.members[rows], self._plainly(action, rows[0])

    def _at_once(self, action: Action[Any]) -> Any:
        """The result for one model whose parameters are proxies, or else a `_NotAtOnce`.

        At first every column and every zero is a proxy, so that other values will give the same
        trace. If the model cannot take that, only the values that differ or are open are.
        """
        if not (self.columns or self.shared) and _with_zeros_kept(self.template) is self.template:
            return _NotAtOnce(None, False)
        numeric = {name: c for name, c in self.columns.items() if c.dtype != object}
        for thorough in (True, False):
            names = dict.fromkeys([*(numeric if thorough else _varying(numeric)), *self.opened])
            values, proxies, model = self._values(0), Proxies(self.opened), None
            for name in names:
                every = numeric[name] if name in numeric else np.asarray(values[name])
                values[name] = proxies.of(name, every, np.shape(values[name]))
            try:
                with left_as_found(self.template):
                    model = self.build(values)
                    kept = _with_zeros_kept(model) if thorough else model
                    if kept is model and not names:
                        return _NotAtOnce(None, False)
                    return proxies.noted_in(action(kept, self._examples))
            except (Exception, Divergence) as fault:
                failure = _NotAtOnce(fault, model is None)
                if isinstance(fault, Divergence) and np.any(fault.values != fault.values[0]):
                    break
        return failure

    def _cases(self, failure: _NotAtOnce) -> list[np.ndarray]:
        """The smaller families in which the failure may not occur."""
        if isinstance(failure.fault, Divergence):
            values, case = np.unique(failure.fault.values, return_inverse=True)
            is_cheap = len(values) <= _FEW or not failure.in_constructor
            if len(values) > 1 and (is_cheap or self.opened):
                return partition(case.tolist())
        return self._alike(self.columns.keys() - self.opened.keys() if self.opened else ())

    def _alike(self, names: Iterable[str]) -> list[np.ndarray]:
        """The rows, in sets that agree in some columns."""
        columns = (self.columns[name] for name in names)
        keys = [map(np.ndarray.tobytes, c[:, None]) for c in columns if c.dtype != object]
        return partition(zip(*keys, strict=True)) if keys else [np.arange(len(self.members))]

    def _values(self, row: int) -> dict[str, Any]:
        return row_of(self.columns, row) | self.shared

    def _plain(self, row: int) -> Any:
        return self.build(self._values(row))

    def _plainly(self, action: Action[Result], row: int) -> Result:
        with blaming(self.members[row]), left_as_found(self.template):
            return action(self._plain(row), None)

    def _examples(self) -> dict[int, Any]:
        """The first and the last member, and those with the extremes of each parameter."""
        rows = {0, len(self.members) - 1}
        for c in self.columns.values():
            if c.dtype != object and c.size:
                entries = c.size // len(self.members)
                rows |= {int(np.argmin(c)) // entries, int(np.argmax(c)) // entries}
        return {row: self.build(marked(self._values(row), self.opened)) for row in rows}
