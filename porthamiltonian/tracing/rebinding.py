"""Further attempts at tracing, for hooks that build arrays themselves.

`J = np.zeros((3, 3)); J[0, 1] = x[2]` cannot hold a proxy, and `np.array([q, p])` gives an array
that no longer knows it holds any. Here the hook's own code runs with a stand-in for the name `np`,
whose arrays can and do. The hook's module is not touched.
"""

from __future__ import annotations

import functools
import math
import sys
import types
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from .arrays import TracedArray, plain, wrapped
from .proxies import ELEMENTWISE, Parameter, Proxy, Traced
from .sparse import MOST_DENSE, sparse_stand_in

_LIBRARIES = ("numpy", "scipy", "porthamiltonian")
_NOT_USERS = {*_LIBRARIES, "pandas", "networkx", *sys.stdlib_module_names}
_DEFINED_IN_PYTHON = 1 << 9  # among the flags of a class
_FILLED = ("zeros", "ones", "empty", "eye", "identity", "zeros_like", "ones_like", "empty_like")
_CONVERTING = ("array", "asarray", "asanyarray", "ascontiguousarray", "full")
_UFUNC_NAMES = {"pow": "power", **{f"a{f}": f"arc{f}" for f in ("sin", "cos", "tan", "tan2")}}


def is_users(cls: Any) -> bool:
    """Whether a class or a function comes from the user's code."""
    return str(getattr(cls, "__module__", "")).partition(".")[0] not in _NOT_USERS


def is_native(cls: type) -> bool:
    """Whether an extension module keeps part of an instance's state, as for a Numba function.

    Such an object can be neither copied nor put back as it was, so it is left alone.
    """
    return any(is_users(base) and not base.__flags__ & _DEFINED_IN_PYTHON for base in cls.__mro__)


def _slots_of(cls: type) -> tuple[str, ...]:
    """What an instance holds outside its dictionary, unless a subclass hides the name."""
    members = {k: v for base in cls.__mro__[::-1] for k, v in vars(base).items() if k[:2] != "__"}
    return tuple(k for k, v in members.items() if isinstance(v, types.MemberDescriptorType))


slots_of: Callable[[type], tuple[str, ...]] = functools.lru_cache(maxsize=256)(_slots_of)


def _holds_proxy(a: Any) -> bool:
    if isinstance(a, list | tuple):
        return any(map(_holds_proxy, a))
    return isinstance(a, Proxy) or (isinstance(a, np.ndarray) and a.dtype == object)


def _opened(a: Any) -> Any:
    """An array of floats as one that can hold proxies."""
    fits = type(a) is np.ndarray and a.dtype.kind == "f" and a.ndim > 0 and a.size <= MOST_DENSE
    return a.astype(object).view(TracedArray) if fits else a


def _as_array(a: Any) -> Any:
    """An argument as an array: of proxies if it holds any, and otherwise of floats."""
    if not _holds_proxy(a):
        return a
    array = plain(a)
    return wrapped(array) if any(isinstance(v, Proxy) for v in array.flat) else array.astype(float)


class _Module:
    def __init__(self, module: types.ModuleType, stand_in: StandIns) -> None:
        self._module, self._stand_in = module, stand_in

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._module, name)
        if callable(found) and not isinstance(found, type) and self._module is not math:
            return _FromNumpy(found, self._stand_in.all_arrays)
        return self._stand_in(found)


class _FromNumpy:
    """One of NumPy's functions."""

    def __init__(self, function: Callable[..., Any], all_arrays: bool) -> None:
        self._function, self._all_arrays = function, all_arrays

    def __getattr__(self, name: str) -> Any:
        return getattr(self._function, name)

    def __call__(self, *args: Any, **options: Any) -> Any:
        result = self._result(getattr(self._function, "__name__", ""), args, options)
        return _opened(result) if self._all_arrays else result

    def _result(self, name: str, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
        if name in _FILLED:
            return _opened(getattr(np, name.replace("empty", "zeros"))(*args, **options))
        if not _holds_proxy(args):
            return self._function(*args, **options)
        count = 2 if name == "full" else 1
        dtype = args[count] if len(args) > count else options.get("dtype")
        if name in _CONVERTING and np.dtype(dtype).kind in "fO":
            return wrapped(self._function(*args[:count], **options | {"dtype": object}))
        try:
            return wrapped(self._function(*args, **options))
        except TypeError:  # a list of proxies, as in np.linalg.norm([a, b]), or no proxies at all
            return wrapped(self._function(*map(_as_array, args), **options))


def _for_parameters(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function of `math` that takes a parameter with many values, though still no state."""
    name = _UFUNC_NAMES.get(function.__name__, function.__name__)
    if name not in ELEMENTWISE or name in ("remainder", "floor", "ceil"):
        return function

    def stand_in(*args: Any) -> Any:
        kinds = set(map(type, args))
        chosen = ELEMENTWISE[name] if Parameter in kinds and Traced not in kinds else function
        return chosen(*args)

    return stand_in


class StandIns:
    """Gives the stand-in for a value. With `all_arrays`, every array of floats can hold proxies."""

    def __init__(self, all_arrays: bool = False) -> None:
        self.all_arrays = all_arrays
        self._functions: dict[Any, Any] = {}

    def __call__(self, value: Any) -> Any:
        if isinstance(value, types.ModuleType):
            return _Module(value, self) if value in (np, np.linalg, math) else value
        if callable(value) and not isinstance(value, type | np.ufunc):
            package = str(getattr(value, "__module__", "")).partition(".")[0]
            if isinstance(value, types.FunctionType) and package not in _LIBRARIES:
                return self._rebound(value)
            if package == "numpy":
                return _FromNumpy(value, self.all_arrays)
            return _for_parameters(value) if package == "math" else value
        if scipy.sparse.issparse(value):
            return sparse_stand_in(value)
        return _opened(value) if self.all_arrays else value

    def _rebound(self, function: Any) -> Any:
        """A copy of a Python function whose globals, and those of its helpers, are stand-ins."""
        if function not in self._functions:
            scope = dict(function.__globals__)
            cells = tuple(types.CellType() for _ in function.__closure__ or ())
            copy = types.FunctionType(function.__code__, scope, None, function.__defaults__, cells)
            copy.__kwdefaults__ = function.__kwdefaults__
            self._functions[function] = copy
            for name in names_in(function.__code__) & scope.keys():
                scope[name] = self(scope[name])
            for cell, original in zip(cells, function.__closure__ or (), strict=True):
                cell.cell_contents = self(original.cell_contents)
        return self._functions[function]


def names_in(code: types.CodeType) -> set[str]:
    inner = (names_in(c) for c in code.co_consts if isinstance(c, types.CodeType))
    return set(code.co_names).union(*inner)


def with_stand_in_globals(function: Any) -> Any:
    return StandIns()(function)


def with_stand_ins(model: Any, stand_in: StandIns | None = None) -> Any:
    """Give a private copy of a model rebound methods, and stand-ins for its attributes."""
    stand_in, attributes = stand_in or StandIns(), vars(model)
    for name, value in attributes.items():
        attributes[name] = stand_in(value)
    inherited = {k: v for cls in reversed(type(model).__mro__) for k, v in vars(cls).items()}
    for name, value in inherited.items():
        if not name.startswith("__") and name not in attributes:
            found = value.__func__ if isinstance(value, staticmethod) else value
            if (new := stand_in(found)) is not found:
                is_method = isinstance(value, types.FunctionType)
                attributes[name] = types.MethodType(new, model) if is_method else new
    return model
