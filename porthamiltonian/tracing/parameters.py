"""The same model with other parameters."""

from __future__ import annotations

import copy
import functools
import inspect
import types
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse

from ..errors import ModelError
from ..model.system import ARGUMENTS, StochasticPHS
from .proxies import Proxy

_NOT_PARAMETERS = frozenset(dir(StochasticPHS)) | {"states"}


def attributes(model: Any) -> dict[str, Any]:
    return {name: value for name, value in vars(model).items() if name != ARGUMENTS}


def constructor_names(cls: type) -> set[str]:
    names: set[str] = set()
    for base in cls.__mro__[:-1]:
        if "__init__" in vars(base):
            found = list(inspect.signature(vars(base)["__init__"]).parameters.values())[1:]
            names |= {p.name for p in found if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
            if not any(p.kind is p.VAR_KEYWORD for p in found):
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
    return list(dict.fromkeys([*sorted(constructor_names(type(model))), *plain]))


def with_attributes(model: Any, values: Mapping[str, Any]) -> Any:
    twin = copy.copy(model)
    for name, value in values.items():
        object.__setattr__(twin, name, value)
    return twin


def with_parameters(model: Any, values: Mapping[str, Any]) -> Any:
    """A copy of the model. Its constructor runs again, so whatever it derives or checks follows."""
    cls = type(model)
    passed = {name: value for name, value in values.items() if name in constructor_names(cls)}
    if not passed:
        return with_attributes(model, values)
    args, kwargs = vars(model)[ARGUMENTS]
    positional = list(inspect.signature(cls.__init__).parameters)[1:]
    new_args = [passed.get(name, arg) for name, arg in zip(positional, args, strict=False)]
    by_name = {name: value for name, value in passed.items() if name not in positional[: len(args)]}
    rebuilt = cls(*new_args, *args[len(new_args) :], **kwargs | by_name)
    original, absent = attributes(cls(*args, **kwargs)), object()
    edits = {name: value for name, value in values.items() if name not in passed}
    for name, value in attributes(model).items():
        if name not in values and not _same(value, original.get(name, absent)):
            if name in original and not _same(vars(rebuilt).get(name), original[name]):
                raise ModelError(
                    f"{cls.__name__}.{name} was changed after construction, and also depends on "
                    f"{', '.join(passed)}, which varies over the graph. Pass it to the constructor."
                )
            if name in original or not isinstance(
                getattr(cls, name, None), functools.cached_property
            ):
                edits[name] = value
    return with_attributes(rebuilt, edits)


def _same(a: Any, b: Any, depth: int = 0) -> bool:
    if a is b or depth > 6:
        return True
    if isinstance(a, Proxy) or isinstance(b, Proxy) or type(a) is not type(b):
        return False
    if isinstance(a, types.FunctionType | types.MethodType):
        return a.__code__ is b.__code__
    if scipy.sparse.issparse(a):
        return a.shape == b.shape and (a != b).nnz == 0
    if isinstance(a, np.ndarray):
        if a.dtype != object and b.dtype != object:
            return np.array_equal(a, b)
        return _same(a.tolist(), b.tolist(), depth + 1)
    if isinstance(a, list | tuple):
        return len(a) == len(b) and all(_same(p, q, depth + 1) for p, q in zip(a, b, strict=True))
    if isinstance(a, dict):
        return a.keys() == b.keys() and all(_same(a[key], b[key], depth + 1) for key in a)
    if hasattr(a, "__dict__"):
        return _same(attributes(a), attributes(b), depth + 1)
    return bool(a == b)
