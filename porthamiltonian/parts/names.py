"""Which parameters a model has, by name."""

from __future__ import annotations

import contextlib
import dis
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..tracing.rebinding import is_users
from .memos import exercise, left_as_found
from .objects import attributes, constructor_defaults, is_helper
from .sameness import same
from .variants import is_record, parameter_names, shape_of, value_of, variants_of

_DEEPEST = 3  # of helpers within helpers


def numeric_names(owner: Any, depth: int = 0) -> Iterator[str]:
    """The numbers and arrays of a model and of its helpers, but for those that are derived."""
    values = {name: value_of(owner, name) for name in parameter_names(owner)}
    derived = sources_of_derived(owner)
    for name, value in values.items():
        if name in derived:
            continue
        if shape_of(value) is not None:
            yield name
        elif is_helper(value) and depth < _DEEPEST:
            yield from (f"{name}.{inner}" for inner in numeric_names(value, depth + 1))


def sources_of_derived(owner: Any, *among: str) -> dict[str, str]:
    """For each attribute that the constructor or a memo computes from a parameter, that parameter.

    The search is spared if nothing `among` the names, all by default, could be one.
    """
    if is_record(owner):
        return {}
    names, arguments = parameter_names(owner), constructor_defaults(type(owner))
    if not (attributes(owner).keys() - arguments.keys()) & set(among or names):
        return {}
    found: dict[str, str] = {}
    for name in names:
        for source, value in _sources(name, value_of(owner, name)):
            if name in found:
                break
            for other in nudged(value):
                with contextlib.suppress(Exception):  # a value that the constructor refuses
                    build = variants_of(owner, [source])
                    a, b = build({source: value}), build({source: other})
                    with left_as_found(owner):
                        exercise(a)
                        exercise(b)
                    before, after = attributes(a), attributes(b)
                    for k in before.keys() - {name, *arguments}:
                        if not same(before[k], after.get(k), (a, b)):
                            found.setdefault(k, source)
                    break
    return found


def _sources(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if shape_of(value) is not None:
        yield name, value
    elif is_helper(value):
        inner = ((k, value_of(value, k)) for k in parameter_names(value))
        yield from ((f"{name}.{k}", v) for k, v in inner if shape_of(v) is not None)


def is_read_from_class(model: Any, name: str) -> bool:
    """Whether a method has `Class.name` or `type(self).name`, which no instance can change."""
    if name in constructor_defaults(type(model)):
        return False
    classes = list(filter(is_users, type(model).__mro__))
    owners = {"__class__", "cls", *(cls.__name__ for cls in classes)}
    for member in (member for cls in classes for member in vars(cls).values()):
        function = getattr(member, "fget", None) or getattr(member, "__func__", member)
        if isinstance(function, types.FunctionType) and name in function.__code__.co_names:
            words = [w.argval for w in dis.get_instructions(function) if isinstance(w.argval, str)]
            for k in (k for k, word in enumerate(words) if word == name and k):
                if words[k - 1] in owners or words[k - 2 : k] == ["type", "self"]:
                    return True
    return False


def nudged(value: Any) -> list[Any]:
    """Values near a number or an array, of which a constructor is likely to accept one."""
    array = np.asarray(value)
    near = [array + 1, array - 1] if array.dtype.kind in "iu" else [array + 0.01 * (array == 0)]
    near = near if len(near) > 1 else [1.03 * near[0], 0.97 * near[0]]
    return [like(value, other) for other in near]


def like(own: Any, array: np.ndarray) -> Any:
    """An array in the form of a model's own value: a number, a list, a tuple or an array."""
    if isinstance(own, np.ndarray) and own.ndim:
        return np.array(array)
    return tuple(array.tolist()) if isinstance(own, tuple) else array.tolist()
