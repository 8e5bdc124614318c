"""Arrays of proxies, and what NumPy's functions do to them."""

from __future__ import annotations

import functools
import itertools
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from ..expressions.tables import MOST_SCALAR, Table
from .multiples import by_factor, multiples
from .proxies import (
    ELEMENTWISE,
    ON_ARRAYS,
    Parameter,
    Proxy,
    Traced,
    Untraceable,
    is_zero,
    number,
    position,
)
from .tape import Tape

_ASSOCIATIVE = ("multiply", "maximum", "minimum", "logical_and", "logical_or")
_FEW = 16  # parts that each get a table of their own, or columns that each get a product


class TracedArray(np.ndarray):
    """An array of objects, each a number or a proxy."""

    __array_priority__ = 1000

    def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, **options: Any) -> Any:
        return ufunc_call(ufunc, method, args, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return ON_ARRAYS["function"](function, args, options)

    def dot(self, other: Any) -> Any:  # type: ignore[override]
        return np.dot(self, other)

    def astype(self, dtype: Any, *args: Any, **options: Any) -> Any:  # type: ignore[override]
        if np.dtype(dtype).kind == "f":
            return each(number, self)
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


def each(function: Callable[..., Any], *args: Any) -> Any:
    if function is ELEMENTWISE["multiply"]:
        for factor, matrix in (args, args[::-1]):
            if not (isinstance(factor, Proxy) and _is_large(matrix)):
                continue
            if (found := multiples(factor, plain(matrix))) is not None:
                return wrapped(found)
            if type(factor) is Parameter and np.size(factor.value) <= _FEW:
                return float(factor) * matrix  # so that it stays a matrix of numbers
    return wrapped(np.frompyfunc(function, len(args), 1)(*map(plain, args)))


def on_containers(name: str, *args: Any) -> Any:
    """An operator between a proxy and something that is not a scalar."""
    if any(isinstance(arg, list | tuple | str | None) for arg in args):
        return NotImplemented
    return each(ELEMENTWISE[name], *args)


def _fold(name: str, items: list[Any], empty: Any) -> Any:
    """Combine the items pairwise, which keeps the expression shallow."""
    combine = ELEMENTWISE[name]
    if name == "add":
        items = [number(item) for item in items]
    elif name not in _ASSOCIATIVE and items:
        return functools.reduce(combine, items)
    while len(items) > 1:
        odd = items[-1:] if len(items) % 2 else []
        items = [combine(a, b) for a, b in zip(items[::2], items[1::2], strict=False)] + odd
    return items[0] if items else empty


def _reduce(ufunc: Any, a: np.ndarray, axis: Any = 0, keepdims: bool = False, **rest: Any) -> Any:
    if rest.get("where", True) is not True or isinstance(rest.get("initial"), numbers.Real):
        raise Untraceable("it reduces with `where` or `initial`; use np.where first")
    axes = tuple(range(a.ndim)) if axis is None else tuple(np.atleast_1d(axis) % max(a.ndim, 1))
    rest_axes = [k for k in range(a.ndim) if k not in axes]
    moved = a.transpose(*rest_axes, *axes) if a.ndim else a
    result = np.empty([a.shape[k] for k in rest_axes], dtype=object)
    for at in np.ndindex(*result.shape):
        result[at] = _fold(ufunc.__name__, list(moved[(*at, ...)].flat), ufunc.identity)
    return wrapped(np.expand_dims(result, axes) if keepdims else result)


def present(a: np.ndarray) -> np.ndarray:
    if a.dtype != object:
        return np.asarray(a != 0)
    return ~np.frompyfunc(is_zero, 1, 1)(a).astype(bool)


def _is_large(a: Any) -> bool:
    """Whether it is a matrix of numbers that is worth a table."""
    if scipy.sparse.issparse(a):
        return bool(a.ndim == 2 and a.nnz > MOST_SCALAR)
    if not isinstance(a, np.ndarray) or a.ndim != 2 or a.size <= MOST_SCALAR:
        return False
    a = plain(a)
    if a.dtype == object and any(issubclass(kind, Proxy) for kind in set(map(type, a.flat))):
        return False
    return bool(a.dtype.kind in "biufO" and np.count_nonzero(a) > MOST_SCALAR)


def _table(a: Any) -> Table:
    """A matrix that is symmetric but for round-off is made so. Its gradient is then one product."""
    if scipy.sparse.issparse(a):
        return Table(a)
    a = plain(a).astype(float, copy=False)
    if a.shape[0] == a.shape[1] and not np.array_equal(a, a.T):
        sizes = np.sqrt(np.abs(a.diagonal()))
        if np.all(np.abs(a - a.T) <= 1e-14 * np.outer(sizes, sizes)):
            a = (a + a.T) / 2
    return Table(a)


def _tabled(left: Any, right: np.ndarray) -> np.ndarray | None:
    """The product as one step on the tape for each column, if `left` is large."""
    if not (0 < right.ndim <= 2 and _is_large(left) and left.shape[1] == len(right)):
        return None
    tape = next((a.tape for a in right.flat if isinstance(a, Traced)), None)
    if tape is None or right.size > _FEW * len(right):
        return None
    table, columns = _table(left), right.reshape(len(right), -1).T
    result = np.zeros((left.shape[0], len(columns)), object)
    for j, column in enumerate(columns):
        at = tape.record("product", table, tuple(position(tape, a) for a in column))
        for i in np.flatnonzero(abs(table.matrix) @ present(column)).tolist():
            result[i, j] = Traced(tape, tape.record("entry", at, i))
    return result.reshape(-1, *right.shape[1:])


def _factored(a: Any) -> tuple[Any, np.ndarray] | None:
    """A large matrix of multiples of one proxy, as that proxy and the numbers."""
    if not isinstance(a, np.ndarray) or a.ndim != 2 or a.dtype != object or a.size <= MOST_SCALAR:
        return None
    groups = by_factor(plain(a).ravel().tolist())
    scaled = [own for own in groups if own[0] is not None or any(own[2])]
    if len(scaled) != 1 or sum(len(at) for _, at, _ in groups) < a.size:
        return None
    (factor, at, numbers), matrix = scaled[0], np.zeros(a.shape)
    matrix.flat[at] = numbers
    return None if factor is None or len(at) <= MOST_SCALAR else (factor, matrix)


def matmul(left: Any, right: Any) -> Any:
    """The matrix product, at a cost that depends on the nonzero entries only."""
    if scaled := _factored(left):
        return scaled[0] * matmul(scaled[1], right)
    if scaled := _factored(right):
        return scaled[0] * matmul(left, scaled[1])
    if not scipy.sparse.issparse(right) and (found := _tabled(left, plain(right))) is not None:
        return wrapped(found)
    if _is_large(right) and not scipy.sparse.issparse(left):
        if (found := _tabled(right.T, plain(left).T)) is not None:
            return wrapped(found.T)
        if _is_large(left):
            return wrapped((plain(left).astype(float) @ plain(right).astype(float)).astype(object))
    if scipy.sparse.issparse(right) and np.ndim(left) == 1:
        left, right = right.T, left
    if scipy.sparse.issparse(left) and np.shape(right) == left.shape[1:]:
        stored, entries = left.tocsr(), plain(right)
        spans = map(slice, stored.indptr[:-1], stored.indptr[1:])
        sums = [_fold("add", list(stored.data[s] * entries[stored.indices[s]]), 0) for s in spans]
        return wrapped(np.array(sums, dtype=object))
    a, b = plain(left), plain(right)
    if not (0 < a.ndim <= 2 and 0 < b.ndim <= 2) or a.shape[-1] != b.shape[0]:
        return wrapped(np.matmul(a, b))
    rows, columns = np.atleast_2d(a), (b if b.ndim == 2 else b[:, None])
    in_rows, in_columns = present(rows), present(columns)
    result = np.zeros((len(rows), columns.shape[1]), dtype=object)
    for i, row in enumerate(rows):
        terms: dict[int, list[Any]] = {}
        inner = np.flatnonzero(in_rows[i])
        at, across = np.nonzero(in_columns[inner])
        for k, j in zip(inner[at].tolist(), across.tolist(), strict=True):
            terms.setdefault(j, []).append(ELEMENTWISE["multiply"](row[k], columns[k, j]))
        for j, items in terms.items():
            result[i, j] = _fold("add", items, 0)
    return wrapped(result.reshape(a.shape[:-1] + b.shape[1:]))


def einsum(*args: Any, **options: Any) -> Any:
    """A large matrix of numbers is first multiplied with a vector that it alone is summed with."""
    subscripts, *operands = args
    inputs, arrow, output = str(subscripts).replace(" ", "").partition("->")
    names = inputs.split(",")
    for (a, own), (b, other) in itertools.permutations(enumerate(names), 2):
        is_summed = len(other) == 1 and other in own and (inputs + output).count(other) == 2
        if isinstance(subscripts, str) and is_summed and len(own) == 2 and _is_large(operands[a]):
            operands[a] = matmul(operands[a] if own[1] == other else operands[a].T, operands[b])
            names[a] = own.replace(other, "")
            del operands[b], names[b]
            return einsum(",".join(names) + arrow + output, *operands, **options)
    return wrapped(np.einsum._implementation(*args, **options))  # type: ignore[attr-defined]


def ufunc_call(ufunc: Any, method: str, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
    name, out = ufunc.__name__, options.pop("out", None)
    if np.dtype(options.pop("dtype", None)).kind not in "fOb":
        raise Untraceable(f"it calls {name} with a dtype other than float")
    if name == "matmul":
        result = matmul(*args)
    elif name not in ELEMENTWISE:
        raise Untraceable(f"{name} has no compiled form; write it with elementary functions")
    elif method == "reduce":
        result = _reduce(ufunc, plain(args[0]), **options)
    elif method == "__call__":
        if options.get("where", True) is not True:
            raise Untraceable(f"it calls {name} with `where`; use np.where")
        result = each(ELEMENTWISE[name], *args)
    else:
        if name == "add" and method == "accumulate":
            args = (each(number, args[0]),)
        general = np.frompyfunc(ELEMENTWISE[name], ufunc.nin, 1)
        operands = [a if method == "at" and k == 1 else plain(a) for k, a in enumerate(args)]
        result = wrapped(getattr(general, method)(*operands, **options))
    if out is None:
        return result
    np.asarray(out[0])[...] = plain(result)
    return out[0]
