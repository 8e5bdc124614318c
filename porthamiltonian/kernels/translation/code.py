"""The text of one LLVM function, as it is written."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

from .values import (
    BOOL,
    COMPLEX,
    FLOAT,
    INT,
    NARROW,
    UNSIGNED,
    Kind,
    Value,
    as_value,
    mapped,
    pointer_to,
    widest,
)


class Code:
    """`shared` holds the module's lines outside any function, each once."""

    def __init__(self, shared: dict[str, None]) -> None:
        self.shared = shared
        self._numbers = itertools.count()
        self._variables: list[str] = []
        self._lines: list[str] = []

    def text(self, head: str) -> str:
        return "\n".join([f"define {head} {{", *self._variables, *self._lines, "}"])

    def name(self) -> str:
        """A new one, for a register or a block."""
        return f"%n{next(self._numbers)}"

    def write(self, instruction: str) -> None:
        self._lines.append(instruction)

    def compute(self, kind: Kind, instruction: str) -> Value:
        value = Value(kind, self.name())
        self.write(f"{value.name} = {instruction}")
        return value

    def intrinsic(self, name: str, x: Value) -> Value:
        """One of LLVM's functions of a float."""
        self.shared[f"declare double @llvm.{name}.f64(double)"] = None
        return self.compute(FLOAT, f"call double @llvm.{name}.f64({self.convert(x, FLOAT)})")

    def convert(self, item: Any, kind: Kind) -> Value:
        value = as_value(item)
        if value.kind == kind:
            return value
        if widest(value.kind, kind) != kind:
            raise TypeError(f"a routine cannot convert {value.kind.name} to {kind.name}")
        if kind == COMPLEX:
            return self.complex(value, 0.0)
        if kind == FLOAT:
            how = "sitofp" if value.kind == INT else "uitofp"
        else:
            how = "zext" if value.kind == BOOL else "bitcast"
        return self.compute(kind, f"{how} {value} to {kind.llvm}")

    def word(self, item: Any) -> Value:
        """The 64 bits of any integer, or the address in a pointer."""
        if as_value(item).kind.target:
            return self.compute(INT, f"ptrtoint {item} to i64")
        return Value(INT, self.convert(item, UNSIGNED).name)

    def complex(self, real: Any, imag: Any) -> Value:
        z = as_value(0j)
        for k, part in enumerate((real, imag)):
            z = self.compute(COMPLEX, f"insertelement {z}, {self.convert(part, FLOAT)}, i32 {k}")
        return z

    def parts(self, item: Any) -> list[Value]:
        """The real and the imaginary one."""
        z = self.convert(item, COMPLEX)
        return [self.compute(FLOAT, f"extractelement {z}, i32 {k}") for k in range(2)]

    def variable(self, kind: Kind) -> Value:
        """A pointer to a new one. The optimizer keeps it in a register."""
        pointer = Value(pointer_to(kind), self.name())
        self._variables.append(f"{pointer.name} = alloca {kind.llvm}")
        return pointer

    def offset(self, pointer: Value, count: Any) -> Value:
        element, count = pointer.kind.target.llvm, self.word(count)
        return self.compute(pointer.kind, f"getelementptr inbounds {element}, {pointer}, {count}")

    def load(self, pointer: Value) -> Value:
        kind = pointer.kind.target
        value = self.compute(kind, f"load {kind.llvm}, {pointer}{_alignment(kind)}")
        return self.compute(INT, f"zext {value} to i64") if kind in NARROW else value

    def store(self, pointer: Value, item: Any) -> None:
        kind = pointer.kind.target
        if kind in NARROW:
            value = self.compute(kind, f"trunc {self.word(item)} to {kind.llvm}")
        else:
            value = self.convert(item, kind)
        self.write(f"store {value}, {pointer}{_alignment(kind)}")

    def begin(self, block: str) -> None:
        self.write(f"{block[1:]}:")

    def jump(self, target: str, then: str | None = None) -> None:
        """End this block, and begin the block `then`, or one that nothing reaches."""
        self.write(f"br label {target}")
        self.begin(then or self.name())

    def branch(self, condition: Value, otherwise: str) -> None:
        """What follows runs if the condition holds."""
        then = self.name()
        self.write(f"br {condition}, label {then}, label {otherwise}")
        self.begin(then)

    def choose(self, condition: Value, yes: Callable[[], Any], no: Callable[[], Any]) -> Any:
        """The result of one of two functions. Only that one's code runs."""
        otherwise, after_yes, end = self.name(), self.name(), self.name()
        self.branch(condition, otherwise)
        first = mapped(as_value, yes())
        self.jump(after_yes, otherwise)
        second = mapped(as_value, no())
        result = mapped(lambda a, b: self.variable(widest(a.kind, b.kind)), first, second)
        mapped(self.store, result, second)
        self.jump(end, after_yes)
        mapped(self.store, result, first)
        self.jump(end, end)
        return mapped(self.load, result)


def _alignment(kind: Kind) -> str:
    return ", align 8" if kind == COMPLEX else ""  # LLVM would count on 16
