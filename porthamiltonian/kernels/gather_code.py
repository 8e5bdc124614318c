"""A gather as LLVM text: a copy, a dense product, a stencil, or a reading of its tables."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

from ..expressions.expr import Expr
from . import dense, gathers, machine
from .gathers import LANES

_LIKELY = '!prof !{!"branch_weights", i32 100, i32 1}'
_AHEAD = 256  # cells of a stream


def write(w: Any, node: Expr, sources: tuple[Expr, ...]) -> str:
    """`w` is the writer of a loop. Returns the name of the result."""
    module, key = w.module, (node.value, sources)
    is_stream, places = sources[0].op == "stream", module.memory.places
    base = f"%{sources[0].value}" if is_stream else "%memory"
    offsets = [0 if is_stream else module.memory.offsets[source] for source in sources]
    if gathers.is_copy(node.value, places):
        first = w.word(key, offsets[0] + int(node.value[0].columns[0]))
        at = w.cell(base, first, w.member)
        if is_stream and w.across_members:  # noise from another core is slow to arrive
            module.declarations["declare void @llvm.prefetch.p0(ptr, i32, i32, i32)"] = None
            ahead = w.cell(at, str(_AHEAD))
            w.lines.append(f"call void @llvm.prefetch.p0(ptr {ahead}, i32 0, i32 3, i32 1)")
        return str(w.load(at))
    if dense.is_dense(node.value):
        return dense.product(w, node.value[0], sources[0])
    terms, stencil = None, module.stencils.get(key)
    if (key, 0) not in module.context:
        terms = gathers.Terms.of(node.value, offsets, places)
        if w.across_members and (stencil := gathers.stencil_of(terms)):
            module.stencils[key], terms = stencil, stencil.rest
    if stencil is None:
        return _by_tables(w, key, terms, base, w.member)
    table, label = w.word((key, "others"), stencil.others, "ptr"), f"b{len(w.lines)}"
    at = w.let(f"getelementptr i32, ptr {table}, i64 {w.let('lshr i64 %i, 3')}")
    row = w.let(f"sext i32 {w.let(f'load i32, ptr {at}')} to i64")
    is_plain = w.let(f"icmp slt i64 {row}, 0")
    w.lines += [f"br i1 {is_plain}, label %{label}.plain, label %{label}.other, {_LIKELY}"]
    w.lines += [f"{label}.plain:"]
    plain = _by_stencil(w, key, stencil, base)
    w.lines += [f"br label %{label}", f"{label}.other:"]
    other = _by_tables(w, key, terms, base, row)
    w.lines += [f"br label %{label}", f"{label}:"]
    return str(w.let(f"phi {w.type} [{plain}, %{label}.plain], [{other}, %{label}.other]"))


def _by_stencil(w: Any, key: Hashable, stencil: gathers.Stencil, base: str) -> str:
    result = w.literal(0.0)
    for k, (source, weight) in enumerate(zip(stencil.sources, stencil.weights, strict=True)):
        if isinstance(source, int):
            term = w.load(w.cell(base, w.word((key, "source", k), source), "%i"))
        else:
            table = w.word((key, "source", k), source, "ptr")
            at = w.let(f"getelementptr i32, ptr {table}, i64 %i")
            term = w.let(f"call {w.type} @gather.listed(ptr {base}, ptr {at})")
        if abs(weight) != 1:
            factor = w.word((key, "weight", k), int(weight.view("i8")), "<1 x double>")
            term = w.instruction("fmul", w.spread(factor), term)
        result = w.instruction("fsub" if weight == -1 else "fadd", result, term)
    return str(result)


def _by_tables(w: Any, key: Hashable, terms: gathers.Terms | None, base: str, row: str) -> str:
    """`terms` is None if the context has their tables already."""
    windows = machine.has("avx512f")
    tables: Any = [None] * (4 if w.across_members else 3)
    if terms and w.across_members:
        tables = gathers.sliced(terms, windows and base == "%memory")
    elif terms:
        tables = terms.starts(), terms.cells, terms.weights
    pointers = ", ".join(f"ptr {w.word((key, k), t, 'ptr')}" for k, t in enumerate(tables))
    name = "blocks" if w.across_members else "row"
    helper = _blocks(windows) if w.across_members else _rows(w.width)
    w.module.declarations[helper] = None
    return str(w.let(f"call {w.type} @gather.{name}(ptr {base}, i64 {row}, {pointers})"))


def _listed_loads() -> str:
    lines = []
    for k in range(LANES):
        before = f"%v{k - 1}" if k else "poison"
        lines += [
            f"%at{k} = getelementptr i32, ptr %list, i64 {k}",
            f"%c{k} = load i32, ptr %at{k}",
            f"%i{k} = zext i32 %c{k} to i64",
            f"%p{k} = getelementptr double, ptr %base, i64 %i{k}",
            f"%s{k} = load double, ptr %p{k}",
            f"%v{k} = insertelement <8 x double> {before}, double %s{k}, i32 {k}",
        ]
    return "\n  ".join(lines)


_LISTED = f"""
define internal <8 x double> @gather.listed(ptr %base, ptr %list) alwaysinline {{
  {_listed_loads()}
  ret <8 x double> %v7
}}"""

_PERMUTE = "<8 x double> @llvm.x86.avx512.vpermi2var.pd.512"
_WINDOW = f"""
  %at = xor i64 %offset, -1
  %near.at = getelementptr double, ptr %weights, i64 %at
  %places.at = getelementptr double, ptr %near.at, i64 8
  %near.weight = load <8 x double>, ptr %near.at, align 8
  %places = load <8 x i64>, ptr %places.at, align 8
  %low.at = getelementptr double, ptr %base, i64 %source
  %high.at = getelementptr double, ptr %low.at, i64 8
  %low = load <8 x double>, ptr %low.at, align 8
  %high = load <8 x double>, ptr %high.at, align 8
  %picked = call {_PERMUTE}(<8 x double> %low, <8 x i64> %places, <8 x double> %high)
  %near.term = fmul <8 x double> %near.weight, %picked
  ret <8 x double> %near.term
"""


def _blocks(windows: bool) -> str:
    """`gather.blocks` gives eight members of one path."""
    declaration = f"declare {_PERMUTE}(<8 x double>, <8 x i64>, <8 x double>)"
    return f"""
{declaration if windows else ""}
{_LISTED}
define internal <8 x double> @slice(ptr %base, ptr %slice, ptr %cells, ptr %weights) alwaysinline {{
entry:
  %source32 = load i32, ptr %slice
  %source = sext i32 %source32 to i64
  %second = getelementptr i32, ptr %slice, i64 1
  %offset32 = load i32, ptr %second
  %offset = sext i32 %offset32 to i64
  %is.near = icmp slt i64 %offset, 0
  br i1 %is.near, label %near, label %other
near:
  {_WINDOW if windows else "unreachable"}
other:
  %weight.at = getelementptr double, ptr %weights, i64 %offset
  %weight = load <8 x double>, ptr %weight.at, align 8
  %is.listed = icmp slt i64 %source, 0
  br i1 %is.listed, label %listed, label %run
run:
  %run.at = getelementptr double, ptr %base, i64 %source
  %in.run = load <8 x double>, ptr %run.at, align 8
  br label %done
listed:
  %first = xor i64 %source, -1
  %list = getelementptr i32, ptr %cells, i64 %first
  %v7 = call <8 x double> @gather.listed(ptr %base, ptr %list)
  br label %done
done:
  %value = phi <8 x double> [%in.run, %run], [%v7, %listed]
  %term = fmul <8 x double> %weight, %value
  ret <8 x double> %term
}}

define internal <8 x double> @gather.blocks(
    ptr %base, i64 %member, ptr %starts, ptr %slices, ptr %cells, ptr %weights) alwaysinline {{
entry:
  %block = lshr i64 %member, 3
  %start.at = getelementptr i32, ptr %starts, i64 %block
  %end.at = getelementptr i32, ptr %start.at, i64 1
  %start32 = load i32, ptr %start.at
  %end32 = load i32, ptr %end.at
  %start = zext i32 %start32 to i64
  %end = zext i32 %end32 to i64
  br label %pair
pair:
  %k = phi i64 [%start, %entry], [%next, %pair]
  %sum = phi <8 x double> [zeroinitializer, %entry], [%sum2, %pair]
  %one = getelementptr [2 x i32], ptr %slices, i64 %k
  %two = getelementptr [2 x i32], ptr %one, i64 1
  %a = call <8 x double> @slice(ptr %base, ptr %one, ptr %cells, ptr %weights)
  %b = call <8 x double> @slice(ptr %base, ptr %two, ptr %cells, ptr %weights)
  %sum1 = fadd <8 x double> %sum, %a
  %sum2 = fadd <8 x double> %sum1, %b
  %next = add i64 %k, 2
  %more = icmp ult i64 %next, %end
  br i1 %more, label %pair, label %done
done:
  ret <8 x double> %sum2
}}
"""


def _rows(lanes: int) -> str:
    """`gather.row` gives one member, of one path or of eight."""
    kind = f"<{lanes} x double>"
    return f"""
define internal {kind} @gather.row(
    ptr %base, i64 %member, ptr %starts, ptr %cells, ptr %weights) alwaysinline {{
entry:
  %start.at = getelementptr i32, ptr %starts, i64 %member
  %end.at = getelementptr i32, ptr %start.at, i64 1
  %start32 = load i32, ptr %start.at
  %end32 = load i32, ptr %end.at
  %start = zext i32 %start32 to i64
  %end = zext i32 %end32 to i64
  br label %test
test:
  %k = phi i64 [%start, %entry], [%next, %term]
  %sum = phi {kind} [zeroinitializer, %entry], [%sum1, %term]
  %more = icmp ult i64 %k, %end
  br i1 %more, label %term, label %done
term:
  %cell.at = getelementptr i32, ptr %cells, i64 %k
  %cell32 = load i32, ptr %cell.at
  %cell = zext i32 %cell32 to i64
  %value.at = getelementptr {kind}, ptr %base, i64 %cell
  %value = load {kind}, ptr %value.at, align 8
  %weight.at = getelementptr double, ptr %weights, i64 %k
  %weight = load <1 x double>, ptr %weight.at, align 8
  %spread = shufflevector <1 x double> %weight, <1 x double> poison, <{lanes} x i32> zeroinitializer
  %product = fmul {kind} %spread, %value
  %sum1 = fadd {kind} %sum, %product
  %next = add i64 %k, 1
  br label %test
done:
  ret {kind} %sum
}}
"""
