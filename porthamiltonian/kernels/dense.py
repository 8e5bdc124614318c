"""A gather whose rows are nearly full, as a matrix product without index tables.

A row is read in groups of four columns, into four sums that are added at the end. That order is
the same for eight rows of one path and for one row of eight paths, so both give the same bits.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..expressions.expr import Expr, Weights
from .memory import STRETCH
from .schedule import Loop

_SUMS, _BLOCK = 4, 8
_LEAST_WIDTH, _LEAST_FILL = 16, 0.4
_AHEAD = 128  # columns of a panel
_WORTH_SHARING = 5e4  # nanoseconds


def _envelope(w: Weights) -> tuple[np.ndarray, np.ndarray]:
    """For each block of eight rows, its first group of columns and their number."""
    blocks = -(-w.target.count // _BLOCK)
    first, last = np.full(blocks, w.source.count), np.zeros(blocks, int)
    starts, columns = w.matrix.indptr, w.matrix.indices
    rows = np.flatnonzero(np.diff(starts))
    np.minimum.at(first, rows // _BLOCK, columns[starts[rows]])
    np.maximum.at(last, rows // _BLOCK, columns[starts[rows + 1] - 1])
    first = np.minimum(first, last) // _SUMS
    return first, last // _SUMS + 1 - first


def is_dense(weights: Sequence[Weights]) -> bool:
    """Only the matrices within a large part can be. Those between parts keep their order."""
    w = weights[0]
    if len(weights) > 1 or not w.source.whole or w.source.count < _SUMS:
        return False
    if len(w.values) < _LEAST_WIDTH * w.target.count:
        return False
    room = _SUMS * _envelope(w)[1].sum() * min(w.target.count, _BLOCK)
    return bool(len(w.values) >= _LEAST_FILL * room)


def cost(nodes: Sequence[Expr]) -> float:
    """Of the matrices within large parts that some nodes apply, in rough nanoseconds."""
    return 0.25 * sum(
        len(w.values) for n in nodes for w, _ in n.terms if w.source.whole and not n.fixed
    )


def is_long(loop: Loop) -> bool:
    """Whether threads gain by sharing a loop for its matrices, though it has few members."""
    computed = [node for action, node, _ in loop.instructions if action == "compute"]
    return loop.domain.count > STRETCH and cost(computed) > _WORTH_SHARING


class Panels(NamedTuple):
    """A panel is one row or eight. It has three `spans`: its first column, the column at which it
    ends, and where its `weights` start. These are by columns.

    The matrix's last group of columns is moved back, so that it ends with the source.
    """

    spans: np.ndarray
    weights: np.ndarray


def panels(w: Weights, height: int) -> Panels:
    count, n = -(-w.target.count // height), w.source.count
    first, groups = (_SUMS * a.repeat(_BLOCK // height)[:count] for a in _envelope(w))
    starts = height * (np.cumsum(groups) - groups)
    weights, matrix = np.zeros(height * groups.sum()), w.matrix
    panel, lane = np.divmod(np.arange(w.target.count), height)
    origins = (starts - height * first)[panel] + lane
    places = height * (np.arange(n) + (-n % _SUMS) * (np.arange(n) >= n - n % _SUMS))
    for origin, start, end in zip(origins, matrix.indptr, matrix.indptr[1:], strict=False):
        weights[origin + places[matrix.indices[start:end]]] = matrix.data[start:end]
    return Panels(np.column_stack([first, first + groups, starts]).ravel(), weights)


def product(writer: Any, w: Weights, source: Any) -> str:
    """Write the call for the member at which a loop stands. `source` is the field that it reads."""
    module, height = writer.module, _BLOCK if writer.across_members else 1
    key = "dense", w
    tables: Any = [None, None] if (key, 0) in module.context else panels(w, height)
    spans, weights = (writer.word((key, k), table, "ptr") for k, table in enumerate(tables))
    base = writer.cell("%memory", writer.word(("offset", source), module.memory.offsets[source]))
    count = writer.word(("count", w.source), w.source.count)
    module.declarations["declare void @llvm.prefetch.p0(ptr, i32, i32, i32)"] = None
    module.declarations[_function(height, module.lanes)] = None
    arguments = f"ptr {base}, i64 {count}, i64 {writer.member}, ptr {spans}, ptr {weights}"
    return str(writer.let(f"call {writer.type} @dense.{height}({arguments})"))


def _function(height: int, lanes: int) -> str:
    width = max(height, lanes)
    kind, value, weight = (f"<{k} x double>" for k in (width, lanes, height))

    def widened(name: str, own: str) -> str:
        mask = f"<{width} x i32> zeroinitializer"
        if own == kind:
            return f"bitcast {kind} {name} to {kind}"
        return f"shufflevector {own} {name}, {own} poison, {mask}"

    spans = "".join(
        f"""
  %{name}.at = getelementptr [3 x i32], ptr %spans, i64 %panel, i64 {k}
  %{name}32 = load i32, ptr %{name}.at
  %{name} = zext i32 %{name}32 to i64"""
        for k, name in enumerate(("first", "end", "start"))
    )
    sums = "".join(
        f"\n  %sum{k} = phi {kind} [zeroinitializer, %entry], [%new{k}, %group]"
        for k in range(_SUMS)
    )
    terms = "".join(
        f"""
  %x{k}.at = getelementptr {value}, ptr %values, i64 {k}
  %w{k}.at = getelementptr {weight}, ptr %at, i64 {k}
  %x{k} = load {value}, ptr %x{k}.at, align 8
  %w{k} = load {weight}, ptr %w{k}.at, align 8
  %xs{k} = {widened(f"%x{k}", value)}
  %ws{k} = {widened(f"%w{k}", weight)}
  %term{k} = fmul {kind} %ws{k}, %xs{k}
  %new{k} = fadd {kind} %sum{k}, %term{k}"""
        for k in range(_SUMS)
    )
    prefetches = "".join(
        f"""
  %ahead{k} = getelementptr {weight}, ptr %at, i64 {_AHEAD + k}
  call void @llvm.prefetch.p0(ptr %ahead{k}, i32 0, i32 3, i32 1)"""
        for k in range(_SUMS if height > 1 else 0)
    )
    return f"""
define internal {kind} @dense.{height}(
    ptr %base, i64 %count, i64 %member, ptr %spans, ptr %weights) noinline #0 {{
entry:
  %panel = udiv i64 %member, {height}{spans}
  %own = getelementptr double, ptr %weights, i64 %start
  %last = sub i64 %count, {_SUMS}
  br label %group
group:
  %k = phi i64 [%first, %entry], [%next, %group]
  %at = phi ptr [%own, %entry], [%at.next, %group]{sums}
  %is.last = icmp sgt i64 %k, %last
  %column = select i1 %is.last, i64 %last, i64 %k
  %values = getelementptr {value}, ptr %base, i64 %column{terms}{prefetches}
  %at.next = getelementptr {weight}, ptr %at, i64 {_SUMS}
  %next = add i64 %k, {_SUMS}
  %more = icmp slt i64 %next, %end
  br i1 %more, label %group, label %done
done:
  %low = fadd {kind} %new0, %new1
  %high = fadd {kind} %new2, %new3
  %total = fadd {kind} %low, %high
  ret {kind} %total
}}
"""
