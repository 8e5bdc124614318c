"""What NumPy's functions, other than its ufuncs, do to proxies."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from . import proxies
from .arrays import TracedArray, each, einsum, matmul, plain, present, wrapped
from .proxies import ELEMENTWISE, Proxy, Untraceable

_LARGEST_DETERMINANT = 5


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    a, along = plain(x).astype(object).view(TracedArray), {"axis": axis, "keepdims": keepdims}
    if ord not in (None, "fro") and a.ndim > 1 and not isinstance(axis, int):
        raise Untraceable("it takes a matrix norm; only the Frobenius norm is compiled")
    if ord in (None, 2, "fro"):
        return each(proxies.norm, np.sum(a * a, **along))
    if abs(ord) == np.inf:
        return (np.max if ord > 0 else np.min)(abs(a), **along)
    return np.sum(abs(a) ** ord, **along) ** (1 / ord)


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

    return each(one, x)


def _square(a: Any) -> np.ndarray:
    a = plain(a)
    if a.ndim != 2 or a.shape[0] != a.shape[1]:
        raise Untraceable("it does linear algebra on a stack of matrices; loop over them")
    return a


def _solve(a: Any, b: Any) -> Any:
    """Gaussian elimination. The pivots depend on the state, so np.where exchanges the rows."""
    a = _square(a)
    if a.dtype != object:
        return matmul(np.linalg.inv(a), b)
    n, rows = len(a), np.column_stack([a, plain(b)]).view(TracedArray)
    for k in range(n):
        below = (k + 1 + np.flatnonzero(present(plain(rows[k + 1 :, k])))).tolist()
        for i in below:
            larger = abs(rows[i, k]) > abs(rows[k, k])
            rows[[k, i], k:] = each(proxies.where, larger, rows[[i, k], k:], rows[[k, i], k:])
        for i in below:
            rows[i, k + 1 :] -= rows[i, k] / rows[k, k] * rows[k, k + 1 :]
    for k in reversed(range(n)):
        rows[k, n:] = (rows[k, n:] - matmul(rows[k, k + 1 : n], rows[k + 1 :, n:])) / rows[k, k]
    return rows[:, n:].reshape(plain(b).shape)


def _det(a: Any) -> Any:
    """By cofactors, which is smooth where the matrix is singular."""
    a = _square(a)
    if len(a) > _LARGEST_DETERMINANT:
        raise Untraceable(f"it takes a determinant of over {_LARGEST_DETERMINANT} rows")
    minors = (np.delete(a[1:], j, axis=1) for j in range(len(a)))
    return sum((-1) ** j * a[0, j] * _det(m) for j, m in enumerate(minors)) if len(a) else 1.0


def _dot(a: Any, b: Any) -> Any:
    a, b = plain(a), plain(b)
    if 0 < a.ndim <= 2 and 0 < b.ndim <= 2:
        return matmul(a, b)
    return wrapped(np.dot(a, b))


def _select(conditions: Any, choices: Any, default: Any = 0) -> Any:
    for condition, choice in zip(conditions[::-1], choices[::-1], strict=True):
        default = each(proxies.where, condition, choice, default)
    return default


def _sinc(x: Any) -> Any:
    y = np.pi * x
    return np.where(abs(y) < 1e-2, 1 - y**2 / 6 + y**4 / 120 - y**6 / 5040, np.sin(y) / y)


def _clip(a: Any, a_min: Any = None, a_max: Any = None, **bounds: Any) -> Any:
    return each(ELEMENTWISE["clip"], a, bounds.get("min", a_min), bounds.get("max", a_max))


def _mean(a: Any, axis: Any = None, keepdims: bool = False) -> Any:
    summed = np.sum(_boxed(a), axis=axis, keepdims=keepdims)
    return summed / (plain(a).size // plain(summed).size)


def _nan_to_num(x: Any, nan: float = 0.0) -> Any:
    largest = np.finfo(float).max
    return np.where(np.isnan(x), nan, np.clip(x, -largest, largest))


def _gradient(f: Any, *spacing: Any, **options: Any) -> Any:
    if np.ndim(f) != 1 or len(f) > 5000:
        raise Untraceable("it takes np.gradient of a matrix or a long vector; use slices")
    options["axis"] = 0
    return matmul(np.gradient(np.eye(len(f)), *spacing, **options), f)


def _opened(a: np.ndarray) -> np.ndarray:
    return a.view(TracedArray) if a.dtype == object else a


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: lambda condition, a, b: each(proxies.where, condition, a, b),
    np.select: _select,
    np.clip: _clip,
    np.dot: _dot,
    np.einsum: einsum,
    np.mean: _mean,
    np.sinc: _sinc,
    np.interp: _interp,
    np.nan_to_num: _nan_to_num,
    np.gradient: _gradient,
    np.empty_like: lambda a, *args, **options: _opened(np.empty_like(plain(a), *args, **options)),
    np.linalg.det: _det,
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
