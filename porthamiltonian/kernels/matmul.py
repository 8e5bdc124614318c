"""The product of two sparse matrices that may be nearly full.

BLAS would be faster, but its order of summation differs between machines. Here every entry adds
its terms in the order of the columns.
"""

from __future__ import annotations

import ctypes
import functools
from typing import Any

import numpy as np
import scipy.sparse

from ..expressions.tables import as_sparse
from . import machine

_LEAST = 50_000  # entries in each factor
_SIDE = 8  # of a tile of the result
_VECTOR = f"<{_SIDE} x double>"


def matmul(a: Any, b: Any) -> Any:
    if min(a.nnz, b.nnz) < _LEAST:
        return a @ b
    a, b = a.tocsr(), b.tocsr()
    # The long rows of b, with the long rows that a then has, are the dense share.
    is_long = 8 * np.diff(b.indptr) > b.shape[1]
    left = a[:, is_long]
    is_full = 8 * np.diff(left.indptr) > max(left.shape[1], 64)
    if not is_full.any():
        return a @ b
    dense = as_sparse(_dense(left[is_full].toarray(), b[is_long].toarray()))
    if is_full.all() and is_long.all():
        return dense
    placed = scipy.sparse.eye_array(a.shape[0], format="csc")[:, is_full].tocsr() @ dense
    others = scipy.sparse.diags_array(~is_full * 1.0, format="csr") @ left
    return placed + (others @ b[is_long] + a[:, ~is_long] @ b[~is_long])


def _dense(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    def panels(rows: np.ndarray) -> np.ndarray:
        padded = np.pad(rows, ((0, -len(rows) % _SIDE), (0, 0)))
        return np.ascontiguousarray(padded.reshape(-1, _SIDE, rows.shape[1]).swapaxes(1, 2))

    left, right = panels(a), panels(b.T)
    tiles = np.empty((len(right), _SIDE * len(left), _SIDE))
    for panel, out in zip(right, tiles, strict=True):
        _function()(left.ctypes.data, panel.ctypes.data, out.ctypes.data, len(left), len(b))
    return tiles.swapaxes(0, 1).reshape(tiles.shape[1], -1)[: len(a), : b.shape[1]]


@functools.cache
def _function() -> Any:
    def for_rows(text: str) -> str:
        return "".join(text.replace("#", str(k)) for k in range(_SIDE))

    sums = for_rows(f"\n  %sum# = phi {_VECTOR} [zeroinitializer, %tile], [%new#, %term]")
    terms = for_rows(f"""
  %a#.at = getelementptr {_VECTOR}, ptr %own, i64 %k, i64 #
  %a# = load <1 x double>, ptr %a#.at, align 8
  %as# = shufflevector <1 x double> %a#, <1 x double> poison, <{_SIDE} x i32> zeroinitializer
  %product# = fmul {_VECTOR} %as#, %b
  %new# = fadd {_VECTOR} %sum#, %product#""")
    stores = for_rows(f"""
  %out#.at = getelementptr [{_SIDE} x {_VECTOR}], ptr %out, i64 %i, i64 #
  store {_VECTOR} %new#, ptr %out#.at, align 8""")
    text = f"""
define void @tiles(ptr %left, ptr %right, ptr %out, i64 %tiles, i64 %inner) #0 {{
entry:
  br label %tile
tile:
  %i = phi i64 [0, %entry], [%i1, %store]
  %start = mul i64 %i, %inner
  %own = getelementptr {_VECTOR}, ptr %left, i64 %start
  br label %term
term:
  %k = phi i64 [0, %tile], [%k1, %term]{sums}
  %b.at = getelementptr {_VECTOR}, ptr %right, i64 %k
  %b = load {_VECTOR}, ptr %b.at, align 8{terms}
  %k1 = add i64 %k, 1
  %more = icmp slt i64 %k1, %inner
  br i1 %more, label %term, label %store
store:{stores}
  %i1 = add i64 %i, 1
  %again = icmp slt i64 %i1, %tiles
  br i1 %again, label %tile, label %done
done:
  ret void
}}
attributes #0 = {{ nounwind "prefer-vector-width"="512" }}"""
    return ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 5)(machine.load(text, lambda: text)("tiles"))
