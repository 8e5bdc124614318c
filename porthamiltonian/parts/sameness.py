"""Whether two Python objects hold the same values, however they define `==`."""

from __future__ import annotations

import types
from typing import Any

import numpy as np
import scipy.sparse

from ..declarations.model import ARGUMENTS
from ..tracing.proxies import Proxy


def same(a: Any, b: Any, owners: tuple[Any, Any]) -> bool:
    """`a` and `b` may refer back to their `owners`, which count as equal."""
    pending, seen = [(a, b)], {(id(owners[0]), id(owners[1])): owners}
    while pending:
        a, b = pair = pending.pop()
        if a is b or (id(a), id(b)) in seen:
            continue
        seen[id(a), id(b)] = pair  # kept alive, so that no other pair gets these ids
        if type(a) is not type(b) or isinstance(a, Proxy | type | types.ModuleType):
            return False
        if isinstance(a, str | bytes | int | float | complex | np.number | types.CodeType):
            if a != b and (a == a or b == b):
                return False
        elif isinstance(a, np.ndarray) and not (a.dtype.hasobject or b.dtype.hasobject):
            if a.shape != b.shape or a.tobytes() != b.tobytes():
                return False
        else:
            left, right = _contents(a), _contents(b)
            if len(left) != len(right):
                return False
            pending += zip(left, right, strict=True)
    return True


def _contents(a: Any) -> list[Any]:
    if type(a) in (list, tuple):
        return list(a)
    if type(a) is dict:
        return [item for item in a.items() if item[0] != ARGUMENTS]
    if isinstance(a, np.ndarray):
        return [a.shape, *a.flat]
    if scipy.sparse.issparse(a):
        entries = a.tocoo()
        return [a.shape, *entries.coords, entries.data]
    if isinstance(a, types.FunctionType):
        cells = [cell.cell_contents for cell in a.__closure__ or ()]
        return [a.__code__, id(a.__globals__), a.__defaults__, a.__kwdefaults__, *cells]
    if isinstance(a, types.MethodType):
        return [a.__func__, a.__self__]
    try:
        return [a.__reduce_ex__(4)]
    except TypeError:  # a lock or a file, say, which holds no parameter
        return []
