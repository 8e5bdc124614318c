"""Scheduled loops as LLVM text.

A value is a vector of eight members of one path, or of one member of eight paths, or a single
number. Each operation is one IEEE operation in every lane, never fused or reordered, so all three
give the same bits.
"""

from __future__ import annotations

import struct
from collections.abc import Hashable
from typing import Any

from ..expressions.expr import Expr
from . import dense, elementary, gather_code, gathers
from .gathers import LANES
from .memory import STRETCH, Context, Memory, is_folded, is_large, is_single, padded, stretches
from .records import CALL_DONE, CREW, SHARE
from .schedule import Instruction, Loop, Stage

_POINTERS = "ptr noalias readonly %context, ptr noalias %memory, ptr %noise, ptr %inputs"
_INLINED_UP_TO = 2000  # instructions; beyond that, optimizing takes longer than it is worth
_SHARE = f"""
define internal void @share(ptr %loop, ptr %a, ptr %memory, ptr %c, ptr %d, i64 %count) noinline {{
  %at = getelementptr double, ptr %memory, i64 {CREW}
  %crew = load ptr, ptr %at
  %is.alone = icmp eq ptr %crew, null
  br i1 %is.alone, label %alone, label %together
alone:
  call void %loop(ptr %a, ptr %memory, ptr %c, ptr %d, i64 0, i64 %count)
  ret void
together:
  %f = load ptr, ptr %crew
  call i64 %f(ptr %crew, i64 {SHARE}, ptr %loop, ptr %a, ptr %memory, ptr %c, ptr %d, i64 %count)
  ret void
}}"""


class Module:
    """Functions with the signature of `records.PHASE`."""

    def __init__(self, memory: Memory, context: Context, lanes: int) -> None:
        self.memory, self.context, self.lanes = memory, context, lanes
        self.declarations: dict[str, None] = {}
        self._functions: list[str] = []
        self.stencils: dict[Hashable, gathers.Stencil] = {}
        self.optimize = True

    def text(self) -> str:
        return "\n".join([*self.declarations, *self._functions])

    def define(self, functions: dict[str, list[Stage]], calls: list[Any]) -> None:
        loops = [s for stages in functions.values() for s in stages if isinstance(s, Loop)]
        self.optimize = sum(len(loop.instructions) for loop in loops) <= _INLINED_UP_TO
        for name, stages in functions.items():
            self._define(name, stages, calls)

    def _loop(self, name: str, loop: Loop) -> list[str]:
        """Define it, and give the lines that call it."""
        writer, pointers = _LoopWriter(self, loop), "ptr %context, ptr %memory, ptr %dW, ptr %row"
        inline = "alwaysinline" if self.optimize and not writer.is_shared else "noinline"
        arguments = _POINTERS + ", i64 %first, i64 %end" * writer.is_shared
        head = f"define internal void @{name}({arguments}) {inline} #0"
        self._functions.append(f"{head} {{\n{writer.text()}\n}}")
        if not writer.is_shared:
            return [f"call void @{name}({pointers})"]
        self.declarations[_SHARE] = None
        slot = self.context.slot(("stretches", loop.domain), stretches(loop.domain.count))
        return [
            f"%{name}.at = getelementptr i64, ptr %context, i64 {slot}",
            f"%{name}.count = load i64, ptr %{name}.at",
            f"call void @share(ptr @{name}, {pointers}, i64 %{name}.count)",
        ]

    def _define(self, name: str, stages: list[Stage], calls: list[Any]) -> None:
        body = []
        for k, stage in enumerate(stages):
            if isinstance(stage, Loop):
                body += self._loop(f"{name}.{k}", stage)
            elif stage.callback.sums_pairs:
                for word, key in ((f"%routine{k}", "neighbours"), (f"%record{k}", stage)):
                    slot = self.context.slot(key)
                    body.append(f"{word}.at = getelementptr i64, ptr %context, i64 {slot}")
                    body.append(f"{word} = load ptr, ptr {word}.at")
                body.append(f"call i64 %routine{k}(ptr %record{k}, ptr %context, ptr %memory)")
            else:
                body.append(f"call void %python(i64 {calls.index(stage)}, ptr %memory)")
                body.append(f"%flag{k} = load double, ptr %done")
                body.append("store double 0.0, ptr %done")
                body.append(f"%fine{k} = fcmp oeq double %flag{k}, 1.0")
                body.append(f"br i1 %fine{k}, label %after{k}, label %failed\nafter{k}:")
        stages_text = "\n  ".join(body)
        self.declarations['attributes #0 = { nounwind "prefer-vector-width"="512" }'] = None
        self._functions.append(f"""
define i64 @{name}({_POINTERS}, i64 %count) #0 {{
entry:
  %python = load ptr, ptr %context
  %noise.at = getelementptr i64, ptr %context, i64 1
  %inputs.at = getelementptr i64, ptr %context, i64 2
  %noise.width = load i64, ptr %noise.at
  %inputs.width = load i64, ptr %inputs.at
  %done = getelementptr double, ptr %memory, i64 {CALL_DONE}
  br label %step
step:
  %k = phi i64 [0, %entry], [%next, %end]
  %dW = phi ptr [%noise, %entry], [%dW.next, %end]
  %row = phi ptr [%inputs, %entry], [%row.next, %end]
  {stages_text}
  br label %end
end:
  %dW.next = getelementptr double, ptr %dW, i64 %noise.width
  %row.next = getelementptr double, ptr %row, i64 %inputs.width
  %next = add i64 %k, 1
  %more = icmp slt i64 %next, %count
  br i1 %more, label %step, label %finished
finished:
  ret i64 0
failed:
  ret i64 1
}}""")


class _LoopWriter:
    def __init__(self, module: Module, loop: Loop) -> None:
        self.module, self.loop, self.domain = module, loop, loop.domain
        self.single = loop.domain.count == 1
        self.across_members = module.lanes == 1 and not self.single
        self.width = LANES if self.across_members else module.lanes
        self.type = f"<{self.width} x double>"
        self.member = "0" if self.single else "%i"
        self.lines: list[str] = []
        self.names: dict[Expr, str] = {}
        computed = (each.value for each in loop.instructions if each.action == "compute")
        self.elementary = elementary.Calls(computed, self.let, module.declarations, self.width)
        self.is_shared = self.across_members and (is_large(loop.domain) or dense.is_long(loop))
        self.sums: dict[Expr, str] = {}

    def text(self) -> str:
        if self.single:
            self.body()
        elif self.is_shared:
            self.over_stretches()
        else:
            self.over_members("entry", "0", self.word(("count", self.domain), self.domain.count))
        return "\n  ".join(["entry:", *self.lines, "ret void"])

    def body(self) -> None:
        for instruction in self.loop.instructions:
            self.write(instruction)

    def over_members(self, before: str, first: str, end: str) -> None:
        self.lines += ["br label %loop", "loop:"]
        self.lines += [f"%i = phi i64 [{first}, %{before}], [%next, %again]"]
        self.body()
        self.lines += [
            "br label %again",
            "again:",
            f"%next = add nuw nsw i64 %i, {LANES if self.across_members else 1}",
            f"%more = icmp slt i64 %next, {end}",
            "br i1 %more, label %loop, label %done",
            "done:",
        ]

    def over_stretches(self) -> None:
        """From %first to %end. A tally is summed over a stretch, and then added to its cells."""
        count, kind = self.domain.count, self.type
        added = dict.fromkeys(i.place for i in self.loop.instructions if i.action == "add")
        self.sums = {tally: self.let(f"alloca {kind}") for tally in added if is_folded(tally)}
        last = self.word(("last", self.domain), padded(count) - LANES)
        self.lines += [
            "br label %stretch",
            "stretch:",
            "%s = phi i64 [%first, %entry], [%s1, %done]",
        ]
        self.lines += [f"store {kind} zeroinitializer, ptr {at}" for at in self.sums.values()]
        start = self.let(f"mul i64 %s, {STRETCH}")
        end = self.let(f"add i64 {start}, {STRETCH}")
        within, ends_within = (self.let(f"icmp slt i64 {at}, {last}") for at in (start, end))
        end = self.let(f"select i1 {ends_within}, i64 {end}, i64 {last}")
        self.over_members("stretch", self.let(f"select i1 {within}, i64 {start}, i64 {last}"), end)
        for tally, own in self.sums.items():
            at = self.address(tally, self.let(f"mul i64 %s, {LANES}"))
            total = self.instruction("fadd", self.load(at), self.load(own))
            self.lines.append(f"store {kind} {total}, ptr {at}, align 8")
        self.lines += ["%s1 = add i64 %s, 1", "%left = icmp slt i64 %s1, %end"]
        self.lines += ["br i1 %left, label %stretch, label %finished", "finished:"]

    def let(self, operation: str) -> str:
        name = f"%t{len(self.lines)}"
        self.lines.append(f"{name} = {operation}")
        return name

    def word(self, key: Hashable, value: Any = None, kind: str = "i64") -> str:
        slot = self.module.context.slot(key, value)
        at = self.let(f"getelementptr i64, ptr %context, i64 {slot}")
        return self.let(f"load {kind}, ptr {at}, align 8")

    def cell(self, base: str, *offsets: str) -> str:
        for offset in offsets:
            base = self.let(
                f"getelementptr [{self.module.lanes} x double], ptr {base}, i64 {offset}"
            )
        return base

    def address(self, place: Expr, member: str | None = None) -> str:
        offset = self.module.memory.offsets[place]
        if is_single(place):
            return self.cell("%memory", str(offset))
        return self.cell("%memory", self.word(("offset", place), offset), member or self.member)

    def load(self, at: str) -> str:
        return self.let(f"load {self.type}, ptr {at}, align 8")

    def spread(self, one: str) -> str:
        if self.width == 1:
            return one
        mask = f"<{self.width} x i32> zeroinitializer"
        return self.let(f"shufflevector <1 x double> {one}, <1 x double> poison, {mask}")

    def literal(self, value: float) -> str:
        number = f"double 0x{struct.pack('>d', value).hex()}"
        return f"<{', '.join([number] * self.width)}>"

    def write(self, instruction: Instruction) -> None:
        action, value, place = instruction
        if action == "compute":
            self.names[value] = self.compute(value, place)
        elif action == "load" and place.domain is None and self.across_members:
            at = self.address(place)
            self.names[value] = self.spread(self.let(f"load <1 x double>, ptr {at}, align 8"))
        elif action == "load":
            self.names[value] = self.load(self.address(place))
        else:
            at, result = self.sums.get(place) or self.address(place), self.names[value]
            if action == "add":
                result = self.let(f"fadd {self.type} {self.load(at)}, {result}")
            self.lines.append(f"store {self.type} {result}, ptr {at}, align 8")

    def compute(self, node: Expr, sources: Any) -> str:
        if node.op == "literal":
            return self.literal(node.value)
        if node.fixed:
            return self.constant(node)
        code = node.operation.code
        args: list[Any] = [node, sources] if sources else [self.names[arg] for arg in node.args]
        if isinstance(code, str) and code in elementary.COSTS:
            return self.elementary.write(node, args)
        return self.lane_by_lane(code, args) if isinstance(code, str) else code(self, *args)

    def instruction(self, name: str, a: str, b: str) -> str:
        return self.let(f"{name} {self.type} {a}, {b}")

    def intrinsic(self, name: str, a: str) -> str:
        kind, name = self.type, f"@llvm.{name}.v{self.width}f64"
        self.module.declarations[f"declare {kind} {name}({kind})"] = None
        return self.let(f"call {kind} {name}({kind} {a})")

    def select(self, comparison: str, a: str, *choices: str | float) -> str:
        """The first choice where `a` compares so with zero, and elsewhere the second."""
        kind = self.type
        yes, no = (c if isinstance(c, str) else self.literal(c) for c in choices)
        holds = self.let(f"fcmp {comparison} {kind} {a}, zeroinitializer")
        return self.let(f"select <{self.width} x i1> {holds}, {kind} {yes}, {kind} {no}")

    def lane_by_lane(self, name: str, args: list[str]) -> str:
        signature = ", ".join(["double"] * len(args))
        self.module.declarations[f"declare double @phs.{name}({signature}) nounwind readnone"] = (
            None
        )
        result = "poison"
        for lane in range(self.width):
            scalars = [self.let(f"extractelement {self.type} {a}, i32 {lane}") for a in args]
            value = self.let(
                f"call double @phs.{name}({', '.join(f'double {s}' for s in scalars)})"
            )
            result = self.let(f"insertelement {self.type} {result}, double {value}, i32 {lane}")
        return result

    def constant(self, node: Expr) -> str:
        if is_single(node):
            return self.spread(self.word(node, node, "<1 x double>"))
        table = self.word(node, node, "ptr")
        at = self.let(f"getelementptr double, ptr {table}, i64 %i")
        if self.across_members:
            return self.load(at)
        return self.spread(self.let(f"load <1 x double>, ptr {at}, align 8"))

    def gather(self, node: Expr, sources: tuple[Expr, ...]) -> str:
        return gather_code.write(self, node, sources)
