"""Many parts of one class, traced together: their differing parameters become arrays."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from ..errors import ModelError
from .arrays import wrapped
from .parameters import attributes, with_attributes, with_parameters
from .proxies import Divergence, Parameter

Result = TypeVar("Result")
#: Called with a model, and, if its parameters are proxies, a way to get plain examples of it.
Action = Callable[[Any, Callable[[], dict[int, Any]] | None], Result]
_NUMBERS = (float, int, np.float64, np.int64)


@dataclass(eq=False)
class Batch:
    """`count` parts: one model for all or one for each, and a value of each parameter for each."""

    models: list[Any]
    count: int
    parameters: dict[str, np.ndarray] = field(default_factory=dict)

    def each(self, action: Action[Result]) -> Iterator[tuple[np.ndarray, Result]]:
        """Apply the action to as few models as stand for all members, and name those members."""
        everyone = np.arange(self.count)
        if len(self.models) == 1:
            yield from _apply(action, self.models[0], self.parameters, everyone, with_parameters)
            return
        models = self.models
        if self.parameters:
            models = [with_parameters(m, _row(self.parameters, k)) for k, m in enumerate(models)]
        for members in partition(map(_signature, models)):
            first = models[members[0]]
            numeric = [name for name, v in attributes(first).items() if type(v) in _NUMBERS]
            columns = {name: np.array([vars(models[k])[name] for k in members]) for name in numeric}
            varying = {name: c for name, c in columns.items() if np.any(c != c[0])}
            yield from _apply(action, first, varying, members, with_attributes)


def column(values: Any) -> np.ndarray:
    """Values along the first axis: numeric if they all are, and of one shape."""
    try:
        array = np.array(values)
        if array.dtype.kind in "biuf":
            return array
    except ValueError:
        pass
    return np.fromiter(values, dtype=object, count=len(values))


def partition(keys: Iterable[Hashable]) -> list[np.ndarray]:
    """The positions of equal keys, in order of first appearance."""
    found: dict[Hashable, list[int]] = {}
    for k, key in enumerate(keys):
        found.setdefault(key, []).append(k)
    return [np.array(members) for members in found.values()]


def _identity(value: Any) -> Hashable:
    return (type(value), value) if isinstance(value, str | bool | None | float | int) else id(value)


def _signature(model: Any) -> Hashable:
    if getattr(type(model), "__slots__", ()):
        return id(model)
    items = attributes(model).items()
    return type(model), *((k, "number" if type(v) in _NUMBERS else _identity(v)) for k, v in items)


def _row(columns: dict[str, np.ndarray], k: int) -> dict[str, Any]:
    return {
        name: c[k].item() if c.ndim == 1 and c.dtype != object else c[k]
        for name, c in columns.items()
    }


def _proxy(values: np.ndarray) -> Any:
    if values.dtype == object:
        return values[0]
    proxies = np.empty(values.shape[1:], dtype=object)
    for at in np.ndindex(*proxies.shape):
        proxies[at] = Parameter(values[(slice(None), *at)])
    return wrapped(proxies)


def _apply(
    action: Action[Result],
    model: Any,
    columns: dict[str, np.ndarray],
    members: np.ndarray,
    build: Callable[[Any, dict[str, Any]], Any],
) -> Iterator[tuple[np.ndarray, Result]]:
    def plain(k: int) -> Any:
        return build(model, _row(columns, k)) if columns else model

    objects = [map(_identity, c) for c in columns.values() if c.dtype == object]
    parts = partition(zip(*objects, strict=True)) if objects else []
    if len(parts) < 2:
        # A parameter that happens to be zero keeps its term, so a sweep through zero compiles once.
        zeros = [k for k, v in attributes(model).items() if type(v) in _NUMBERS and v == 0]
        try:
            if columns or zeros:
                twin = build(model, {name: _proxy(c) for name, c in columns.items()})
                kept = {k: Parameter(v) for k in zeros if type(v := vars(twin)[k]) in _NUMBERS}
                ends = {0, len(members) - 1}
                result = action(with_attributes(twin, kept), lambda: {k: plain(k) for k in ends})
                yield members, result
                return
        except Divergence as divergence:
            parts = partition(divergence.values.tolist())
        except Exception:  # plain values will show whether the model or the proxies are at fault
            parts = []
    if len(parts) > 1:
        for part in parts:
            narrowed = {name: c[part] for name, c in columns.items()}
            yield from _apply(action, model, narrowed, members[part], build)
        return
    numeric = [map(np.ndarray.tobytes, c[:, None]) for c in columns.values() if c.dtype != object]
    for part in partition(zip(*numeric, strict=True)) if numeric else [np.arange(len(members))]:
        try:
            result = action(plain(part[0]), None)
        except (ValueError, TypeError, ArithmeticError) as error:
            raise MemberError(int(members[part[0]]), error) from error
        yield members[part], result


class MemberError(ModelError):
    """A fault in one member of a batch. The network, which knows its label, rephrases it."""

    def __init__(self, member: int, error: Exception) -> None:
        super().__init__(str(error))
        self.member = member
