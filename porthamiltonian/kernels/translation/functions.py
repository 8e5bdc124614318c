"""A routine and the functions that it calls, as one module."""

from __future__ import annotations

import ast
import functools
from pathlib import Path
from types import FunctionType
from typing import Any, NamedTuple

from .code import Code
from .expressions import Expressions
from .statements import Statements
from .values import INT, Kind, Value, flattened, mapped, pointer_to


class Routine(NamedTuple):
    """A C function that returns an int. An argument is a class of `Record`, or `int` for any word.

    If it `is_flat`, every function that it calls is inlined. Otherwise only the short ones are.
    """

    function: Any
    arguments: tuple[Any, ...]
    is_flat: bool


def translate(routine: Routine) -> str:
    """LLVM text, in which the routine is called "entry"."""
    module = _Module(routine.is_flat)
    code = Code(module.lines)
    kinds = [INT if a is int else pointer_to(a) for a in routine.arguments]
    arguments = tuple(Value(kind, code.name()) for kind in kinds)
    code.write(f"ret {code.word(module.call(code, routine.function, arguments))}")
    return "\n".join([*module.lines, code.text(f"i64 @entry({_listed(arguments)}) nounwind")])


class _Module:
    """A function takes the members of a tuple one by one, and returns all in one structure."""

    def __init__(self, is_flat: bool) -> None:
        self._marks = "nounwind alwaysinline" if is_flat else "nounwind"
        self.lines: dict[str, None] = {}
        self._defined: dict[Any, tuple[str, Any]] = {}

    def call(self, code: Code, function: FunctionType, arguments: tuple[Any, ...]) -> Any:
        key = function, mapped(lambda value: value.kind, arguments)
        if key not in self._defined:
            self._defined[key] = self._define(*key)
        name, result = self._defined[key]
        kind = _structure(result)
        whole = code.compute(kind, f"call {kind.llvm} {name}({_listed(arguments)})")
        places = iter(range(len(flattened(result))))
        return mapped(
            lambda x: code.compute(x.kind, f"extractvalue {whole}, {next(places)}"), result
        )

    def _define(self, function: FunctionType, kinds: tuple[Any, ...]) -> tuple[str, Any]:
        """Returns its name in the module, and a pattern of its result."""
        code, file = Code(self.lines), function.__code__.co_filename
        definition = _definitions(file)[function.__name__]
        expressions = Expressions(function, code, self.call)
        arguments = mapped(lambda kind: Value(kind, code.name()), kinds)
        for parameter, argument in zip(definition.args.args, arguments, strict=True):
            expressions.set(parameter.arg, argument)
        result = Statements(code, expressions, file).body(definition.body) or ()
        whole = Value(_structure(result), "undef")
        for place, value in enumerate(flattened(result)):
            whole = code.compute(whole.kind, f"insertvalue {whole}, {value}, {place}")
        code.write(f"ret {whole}")
        name = f"@{function.__name__}.{len(self._defined)}"
        # LLVM would merge every "internal" function with one caller, and then run out of registers.
        head = f"linkonce_odr {whole.kind.llvm} {name}({_listed(arguments)}) {self._marks}"
        self.lines[code.text(head)] = None
        return name, result


def _listed(values: tuple[Any, ...]) -> str:
    return ", ".join(map(str, flattened(values)))


def _structure(result: Any) -> Kind:
    return Kind("result", "{" + ", ".join(value.kind.llvm for value in flattened(result)) + "}")


@functools.cache
def _definitions(file: str) -> dict[str, ast.FunctionDef]:
    statements = ast.parse(Path(file).read_bytes()).body
    return {node.name: node for node in statements if isinstance(node, ast.FunctionDef)}
