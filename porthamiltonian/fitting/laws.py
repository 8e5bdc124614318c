"""The parameters of an input: the fields of a dataclass that serves as a `Feedback`'s function."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from numbers import Real
from typing import Any

from ..signals.kinds import Feedback


def numbers_in(inputs: Any) -> dict[str, float]:
    """By names such as "force.gain". Where several laws have one name, the first one's value."""
    found: dict[str, float] = {}
    for port, given in inputs.items() if isinstance(inputs, Mapping) else ():
        for signal in given.values() if isinstance(given, Mapping) else [given]:
            if isinstance(signal, Feedback):
                found = dict(_fields(signal.function, port)) | found
    return found


def _fields(value: Any, name: str) -> Iterator[tuple[str, float]]:
    if isinstance(value, Real) and not isinstance(value, bool):
        yield name, float(value)
    elif dataclasses.is_dataclass(value):
        for field in (f for f in dataclasses.fields(value) if f.init):
            yield from _fields(getattr(value, field.name), f"{name}.{field.name}")


def _replaced(value: Any, name: str, values: Mapping[str, Any]) -> Any:
    if name in values:
        return values[name]
    if not any(own in values for own, _ in _fields(value, name)):
        return value
    names = (field.name for field in dataclasses.fields(value) if field.init)
    return dataclasses.replace(
        value, **{k: _replaced(getattr(value, k), f"{name}.{k}", values) for k in names}
    )


def _mapped(inputs: Any, names: Mapping[str, Any], change: Callable[[Any, str], Any]) -> Any:
    def each(signal: Any, port: str) -> Any:
        if isinstance(signal, Mapping):
            return {label: each(own, port) for label, own in signal.items()}
        is_changed = any(name in names for name in numbers_in({port: signal}))
        return Feedback(change(signal.function, port)) if is_changed else signal

    if not (names and isinstance(inputs, Mapping)):
        return inputs
    return {port: each(signal, port) for port, signal in inputs.items()}


def inputs_with(inputs: Any, values: Mapping[str, float]) -> Any:
    return _mapped(inputs, values, lambda law, port: _replaced(law, port, values))


def inputs_following(inputs: Any, signals: Mapping[str, Any]) -> Any:
    """With some fields read from signals. A trace keeps those as leaves, not as numbers."""

    def following(law: Any, port: str) -> Any:
        return lambda t, x: _replaced(law, port, {k: s(t) for k, s in signals.items()})(t, x)

    return _mapped(inputs, signals, following)
