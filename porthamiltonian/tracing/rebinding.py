"""A second attempt at tracing, for hooks that build arrays themselves.

`J = np.zeros((3, 3)); J[0, 1] = x[2]` cannot hold a proxy, and `np.array([q, p])` gives an array
that no longer knows it holds any. Here the hook's own code runs with a stand-in for the name `np`,
whose arrays can and do. The hook's module is not touched.
"""

from __future__ import annotations

import types
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from .arrays import TracedArray, plain, wrapped
from .proxies import Proxy

_LIBRARIES = ("numpy", "scipy", "porthamiltonian.")
_FILLED = ("zeros", "ones", "empty", "eye", "identity", "zeros_like", "ones_like", "empty_like")
_CONVERTING = ("array", "asarray", "asanyarray", "ascontiguousarray", "full")


def _holds_proxy(a: Any) -> bool:
    if isinstance(a, list | tuple):
        return any(map(_holds_proxy, a))
    return isinstance(a, Proxy) or (isinstance(a, np.ndarray) and a.dtype == object)


class _NumPy:
    def __init__(self, module: types.ModuleType) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._module, name)
        if isinstance(found, types.ModuleType):
            return _NumPy(found)
        if not callable(found) or isinstance(found, type):
            return found
        return _Function(found)


class _Function:
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def __getattr__(self, name: str) -> Any:
        return getattr(self._function, name)

    def __call__(self, *args: Any, **options: Any) -> Any:
        name = getattr(self._function, "__name__", "")
        if name in _FILLED:
            made = getattr(np, name.replace("empty", "zeros"))(*args, **options)
            return made.astype(object).view(TracedArray) if made.dtype == float else made
        if not _holds_proxy(args):
            return self._function(*args, **options)
        if name in _CONVERTING:
            options.pop("dtype", None)
            kept = args[:2] if name == "full" else args[:1]
            return wrapped(self._function(*kept, dtype=object, **options))
        try:
            return wrapped(self._function(*args, **options))
        except TypeError:  # a list of proxies, as in np.linalg.norm([a, b])
            arrays = (wrapped(plain(a)) if _holds_proxy(a) else a for a in args)
            return wrapped(self._function(*arrays, **options))


class _Dense(TracedArray):
    """Stands in for a sparse matrix, which refuses to multiply proxies."""

    def toarray(self) -> Any:
        return self.view(TracedArray)


def _stand_in(value: Any, done: dict[int, Any]) -> Any:
    if isinstance(value, types.ModuleType):
        return _NumPy(value) if value in (np, np.linalg) else value
    if isinstance(value, types.FunctionType) and not str(value.__module__).startswith(_LIBRARIES):
        return _rebound(value, done)
    if isinstance(value, np.ufunc):
        return value
    if callable(value) and not isinstance(value, type) and _is_numpy(value):
        return _Function(value)
    if scipy.sparse.issparse(value) and np.prod(value.shape, dtype=float) <= 2e7:
        return value.toarray().view(_Dense)
    return value


def _is_numpy(value: Any) -> bool:
    return str(getattr(value, "__module__", "")).startswith("numpy")


def _rebound(function: Any, done: dict[int, Any]) -> Any:
    """A copy of a Python function whose globals, and those of its helpers, are stand-ins."""
    if id(function) not in done:
        scope = dict(function.__globals__)
        cells = tuple(types.CellType() for _ in function.__closure__ or ())
        copy = types.FunctionType(function.__code__, scope, None, function.__defaults__, cells)
        copy.__kwdefaults__ = function.__kwdefaults__
        done[id(function)] = copy
        for name in _names(function.__code__) & scope.keys():
            scope[name] = _stand_in(scope[name], done)
        for cell, original in zip(cells, function.__closure__ or (), strict=True):
            cell.cell_contents = _stand_in(original.cell_contents, done)
    return done[id(function)]


def _names(code: types.CodeType) -> set[str]:
    inner = (_names(c) for c in code.co_consts if isinstance(c, types.CodeType))
    return set(code.co_names).union(*inner)


def with_stand_in_globals(function: Any) -> Any:
    return _stand_in(function, {})


def with_stand_ins(model: Any) -> Any:
    """Give a private copy of a model rebound methods, and dense forms of its sparse matrices."""
    done: dict[int, Any] = {}
    attributes = vars(model)
    for name, value in attributes.items():
        attributes[name] = _stand_in(value, done)
    inherited = {k: v for cls in reversed(type(model).__mro__) for k, v in vars(cls).items()}
    for name, value in inherited.items():
        if not name.startswith("__") and name not in attributes:
            stand_in = _stand_in(value, done)
            if stand_in is not value:
                is_method = isinstance(value, types.FunctionType)
                attributes[name] = types.MethodType(stand_in, model) if is_method else stand_in
    return model
