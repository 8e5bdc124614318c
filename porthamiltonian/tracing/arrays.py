"""Arrays of proxies, and what NumPy's functions do to them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from . import proxies
from .proxies import ELEMENTWISE, Proxy, Traced, Untraceable, is_zero
from .tape import Tape


class TracedArray(np.ndarray):
    """An array of objects, each a number or a proxy."""

    __array_priority__ = 1000

    def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, **options: Any) -> Any:
        return ufunc_call(ufunc, method, args, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return function_call(function, args, options)

    def dot(self, other: Any) -> Any:  # type: ignore[override]
        return np.dot(self, other)

    def astype(self, dtype: Any, *args: Any, **options: Any) -> Any:  # type: ignore[override]
        if np.dtype(dtype) == np.float64:
            return self.copy()
        return super().astype(dtype, *args, **options)


def inputs(tape: Tape) -> TracedArray:
    array = np.empty(tape.inputs, dtype=object)
    array[:] = [Traced(tape, index) for index in range(tape.inputs)]
    return array.view(TracedArray)


def plain(a: Any) -> np.ndarray:
    """`a` as an ordinary array, which NumPy will not hand back to this module."""
    if scipy.sparse.issparse(a):
        return np.asarray(a.toarray())
    if isinstance(a, Proxy):
        box = np.empty((), dtype=object)
        box[()] = a
        return box
    return np.asarray(a)


def wrapped(a: Any) -> Any:
    if isinstance(a, np.ndarray) and a.dtype == object:
        return a.view(TracedArray) if a.ndim else a[()]
    if type(a) in (list, tuple):
        return type(a)(wrapped(item) for item in a)
    return a


def _each(function: Callable[..., Any], *args: Any) -> Any:
    return wrapped(np.frompyfunc(function, len(args), 1)(*map(plain, args)))


def on_containers(name: str, *args: Any) -> Any:
    """An operator between a proxy and something that is not a scalar."""
    if any(isinstance(arg, list | tuple | str | None) for arg in args):
        return NotImplemented
    return _each(ELEMENTWISE[name], *args)


def _fold(name: str, items: list[Any], empty: Any) -> Any:
    """Combine the items pairwise, which keeps the expression shallow."""
    combine = ELEMENTWISE[name]
    while len(items) > 1:
        odd = items[-1:] if len(items) % 2 else []
        items = [combine(a, b) for a, b in zip(items[::2], items[1::2], strict=False)] + odd
    return items[0] if items else empty


def _reduce(ufunc: Any, a: np.ndarray, axis: Any = 0, keepdims: bool = False, **rest: Any) -> Any:
    if rest.get("where", True) is not True or isinstance(rest.get("initial"), int | float):
        raise Untraceable("it reduces with `where` or `initial`; use np.where first")
    axes = tuple(range(a.ndim)) if axis is None else tuple(np.atleast_1d(axis) % max(a.ndim, 1))
    rest_axes = [k for k in range(a.ndim) if k not in axes]
    moved = a.transpose(*rest_axes, *axes) if a.ndim else a
    result = np.empty([a.shape[k] for k in rest_axes], dtype=object)
    for at in np.ndindex(*result.shape):
        result[at] = _fold(ufunc.__name__, list(moved[(*at, ...)].flat), ufunc.identity)
    return wrapped(np.expand_dims(result, axes) if keepdims else result)


def _present(a: np.ndarray) -> np.ndarray:
    if a.dtype != object:
        return np.asarray(a != 0)
    return ~np.frompyfunc(is_zero, 1, 1)(a).astype(bool)


def matmul(left: Any, right: Any) -> Any:
    """The matrix product, at a cost that depends on the nonzero entries only."""
    if scipy.sparse.issparse(left) and np.shape(right) == left.shape[1:]:
        stored, entries = left.tocsr(), plain(right)
        spans = map(slice, stored.indptr[:-1], stored.indptr[1:])
        sums = [_fold("add", list(stored.data[s] * entries[stored.indices[s]]), 0) for s in spans]
        return wrapped(np.array(sums, dtype=object))
    a, b = plain(left), plain(right)
    if not (0 < a.ndim <= 2 and 0 < b.ndim <= 2) or a.shape[-1] != b.shape[0]:
        return wrapped(np.matmul(a, b))
    rows, columns = np.atleast_2d(a), (b if b.ndim == 2 else b[:, None])
    in_rows, in_columns = _present(rows), _present(columns)
    result = np.zeros((len(rows), columns.shape[1]), dtype=object)
    for i, row in enumerate(rows):
        terms: dict[int, list[Any]] = {}
        inner = np.flatnonzero(in_rows[i])
        at, across = np.nonzero(in_columns[inner])
        for k, j in zip(inner[at], across, strict=True):
            terms.setdefault(j, []).append(ELEMENTWISE["multiply"](row[k], columns[k, j]))
        for j, items in terms.items():
            result[i, j] = _fold("add", items, 0)
    return wrapped(result.reshape(a.shape[:-1] + b.shape[1:]))


def ufunc_call(ufunc: Any, method: str, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
    name, out = ufunc.__name__, options.pop("out", None)
    options.pop("dtype", None)
    if name == "matmul":
        result = matmul(*args)
    elif name not in ELEMENTWISE:
        raise Untraceable(f"{name} has no compiled form; write it with elementary functions")
    elif method == "reduce":
        result = _reduce(ufunc, plain(args[0]), **options)
    elif method == "__call__":
        if options.get("where", True) is not True:
            raise Untraceable(f"it calls {name} with `where`; use np.where")
        result = _each(ELEMENTWISE[name], *args)
    else:
        general = np.frompyfunc(ELEMENTWISE[name], ufunc.nin, 1)
        operands = [a if method == "at" and k == 1 else plain(a) for k, a in enumerate(args)]
        result = wrapped(getattr(general, method)(*operands, **options))
    if out is None:
        return result
    np.asarray(out[0])[...] = plain(result)
    return out[0]


def _norm(a: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    a, along = plain(a).astype(object).view(TracedArray), {"axis": axis, "keepdims": keepdims}
    if ord not in (None, "fro") and a.ndim > 1 and not isinstance(axis, int):
        raise Untraceable("it takes a matrix norm; only the Frobenius norm is compiled")
    if ord in (None, 2, "fro"):
        return _each(proxies.norm, np.sum(a * a, **along))
    return np.max(abs(a), **along) if ord == np.inf else np.sum(abs(a) ** ord, **along) ** (1 / ord)


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    knots, values = plain(xp), plain(fp)
    if len(knots) > 256:
        raise Untraceable("it interpolates a table of over 256 points; fit a formula to it")

    def one(a: Any) -> Any:
        result = values[0] if left is None else left
        for k in range(len(knots) - 1):
            slope = (values[k + 1] - values[k]) / (knots[k + 1] - knots[k])
            result = proxies.where(a >= knots[k], values[k] + slope * (a - knots[k]), result)
        return proxies.where(a > knots[-1], values[-1] if right is None else right, result)

    return _each(one, x)


def _solve(a: Any, b: Any) -> Any:
    """Gauss-Jordan elimination without pivoting, which suits mass and inertia matrices."""
    a = plain(a)
    if a.dtype != object:
        return matmul(np.linalg.inv(a), b)
    rows = np.column_stack([a, plain(b)]).view(TracedArray)
    if not _definite_in_form(a):
        raise Untraceable("it solves with a matrix that has a zero on its diagonal; reorder it")
    for k in range(len(a)):
        rows[k] = rows[k] / rows[k, k]
        for i in range(len(a)):
            if i != k:
                rows[i] = rows[i] - rows[i, k] * rows[k]
    return rows[:, len(a) :].reshape(plain(b).shape)


def _definite_in_form(a: np.ndarray) -> bool:
    return a.ndim == 2 and a.shape[0] == a.shape[1] and bool(_present(a.diagonal()).all())


def _dot(a: Any, b: Any) -> Any:
    a, b = plain(a), plain(b)
    if 0 < a.ndim <= 2 and 0 < b.ndim <= 2:
        return matmul(a, b)
    return wrapped(np.dot(a, b))


def _select(conditions: Any, choices: Any, default: Any = 0) -> Any:
    for condition, choice in zip(conditions[::-1], choices[::-1], strict=True):
        default = _each(proxies.where, condition, choice, default)
    return default


def _sinc(x: Any) -> Any:
    y = np.pi * x
    return np.where(abs(y) < 1e-2, 1 - y**2 / 6 + y**4 / 120 - y**6 / 5040, np.sin(y) / y)


def _clip(a: Any, a_min: Any = None, a_max: Any = None, **bounds: Any) -> Any:
    return _each(ELEMENTWISE["clip"], a, bounds.get("min", a_min), bounds.get("max", a_max))


def _mean(a: Any, axis: Any = None, keepdims: bool = False) -> Any:
    summed = _reduce(np.add, plain(a), axis, keepdims)
    return summed / (plain(a).size // plain(summed).size)


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: lambda condition, a, b: _each(proxies.where, condition, a, b),
    np.select: _select,
    np.clip: _clip,
    np.dot: _dot,
    np.mean: _mean,
    np.sinc: _sinc,
    np.interp: _interp,
    np.linalg.norm: _norm,
    np.linalg.solve: _solve,
    np.linalg.inv: lambda a: _solve(a, np.eye(len(a))),
}


def _boxed(a: Any) -> Any:
    return plain(a).view(TracedArray) if isinstance(a, Proxy) else a


def function_call(function: Any, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
    if function in _FUNCTIONS:
        return _FUNCTIONS[function](*args, **options)
    args = tuple(map(_boxed, args))
    implementation = getattr(function, "_implementation", function)
    return wrapped(implementation(*args, **options))
