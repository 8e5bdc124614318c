"""The expressions of one function."""

from __future__ import annotations

import ast
import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from types import FunctionType
from typing import Any

import numpy as np

from .code import Code
from .operators import BUILT_IN, apply, negative, truth
from .values import FLOAT, INT, Value, View, as_value, flattened, mapped, pointer_to


@dataclass(frozen=True)
class Primitive:
    """A function that writes its own code. It gets the `Code` before the caller's arguments."""

    write: Callable[..., Any]


class Expressions:
    """`call(code, function, arguments)` translates a call of another function in Python."""

    def __init__(self, function: FunctionType, code: Code, call: Callable[..., Any]) -> None:
        self._function, self._code, self._call = function, code, call
        self._variables: dict[str, Any] = {}

    def value(self, node: ast.expr) -> Any:
        code = self._code
        match node:
            case ast.Constant(constant):
                return constant
            case ast.Name(name):
                return self._named(name)
            case ast.Tuple(members):
                return self._values(members)
            case ast.BinOp(left, sign, right):
                return apply(code, type(sign), self.value(left), self.value(right))
            case ast.UnaryOp(ast.USub(), operand):
                return negative(code, self.value(operand))
            case ast.UnaryOp(ast.Not(), operand):
                return apply(code, ast.Eq, self.value(operand), 0)
            case ast.BoolOp(sign, operands):
                return self._logic(isinstance(sign, ast.And), operands)
            case ast.Compare(left, signs, others):
                return self._chain(self.value(left), signs, others)
            case ast.IfExp(test, yes, no):
                condition = self.condition(test)
                return code.choose(condition, lambda: self.value(yes), lambda: self.value(no))
            case ast.NamedExpr(target, source):
                self.assign(target, value := self.value(source))
                return value
            case ast.Attribute(owner, name):
                return self._attribute(self.value(owner), name)
            case ast.Subscript(owner, index):
                return self._item(self.value(owner), self.value(index))
            case ast.Slice(start, stop, None):
                return slice(start and self.value(start), stop and self.value(stop))
            case ast.Call(function, arguments, []):
                return self._result(self.value(function), self._values(arguments))
        raise TypeError(f"a routine cannot compute {ast.unparse(node)}")

    def condition(self, node: ast.expr) -> Value:
        return truth(self._code, self.value(node))

    def assign(self, target: ast.expr, value: Any) -> None:
        match target:
            case ast.Name("_"):
                pass
            case ast.Name(name):
                self.set(name, value)
            case ast.Tuple(members):
                for member, item in zip(members, value, strict=True):
                    self.assign(member, item)
            case _:
                self._code.store(self.place(target), value)

    def set(self, name: str, value: Any) -> None:
        if name not in self._variables:
            self._variables[name] = mapped(lambda x: self._code.variable(as_value(x).kind), value)
        mapped(self._code.store, self._variables[name], value)

    def get(self, name: str) -> Any:
        """A variable's value. None if nothing has set it."""
        return mapped(self._code.load, self._variables[name]) if name in self._variables else None

    def place(self, node: ast.expr) -> Value:
        """A pointer to a variable, a record's field or an array's element."""
        match node:
            case ast.Name(name):
                return self._variables[name]
            case ast.Attribute(owner, name):
                return self._field(self.value(owner), name)
            case ast.Subscript(owner, index):
                found = self._narrowed(self.value(owner), self.value(index))
                if not found.shape:
                    return found.pointer
        raise TypeError(f"a routine cannot assign to {ast.unparse(node)}")

    def _values(self, nodes: list[ast.expr]) -> tuple[Any, ...]:
        found: list[Any] = []
        for node in nodes:
            found += self.value(node.value) if isinstance(node, ast.Starred) else [self.value(node)]
        return tuple(found)

    def _named(self, name: str) -> Any:
        if name in self._variables:
            return self.get(name)
        if name in self._function.__code__.co_varnames:
            raise TypeError(f"a routine must set {name} above its first use")
        constant = eval(name, self._function.__globals__)
        return self._table(constant) if isinstance(constant, np.ndarray) else constant

    def _table(self, array: np.ndarray) -> View:
        numbers = ", ".join(str(as_value(x)) for x in array.astype(float).ravel())
        name = "@table." + hashlib.sha256(numbers.encode()).hexdigest()[:16]
        self._code.shared[f"{name} = private constant [{array.size} x double] [{numbers}]"] = None
        return View(Value(pointer_to(FLOAT), name), array.shape)

    def _logic(self, is_and: bool, operands: list[ast.expr]) -> Any:
        first = self.value(operands[0])
        if len(operands) == 1:
            return first
        ways = [lambda: first, lambda: self._logic(is_and, operands[1:])]
        return self._code.choose(truth(self._code, first), *(ways[::-1] if is_and else ways))

    def _chain(self, left: Any, signs: list[ast.cmpop], others: list[ast.expr]) -> Any:
        right = self.value(others[0])
        holds = as_value(apply(self._code, type(signs[0]), left, right))
        if len(signs) == 1:
            return holds
        return self._code.choose(
            holds, lambda: self._chain(right, signs[1:], others[1:]), lambda: False
        )

    def _attribute(self, owner: Any, name: str) -> Any:
        if not isinstance(owner, Value):
            return getattr(owner, name)
        if owner.kind.target is None:
            return self._code.parts(owner)[("real", "imag").index(name)]
        return self._code.load(self._field(owner, name))

    def _field(self, record: Value, name: str) -> Value:
        dtype, offset = record.kind.target.dtype.fields[name]
        first = Value(pointer_to(FLOAT if dtype == np.float64 else INT), record.name)
        return self._code.offset(first, offset // 8)

    def _item(self, owner: Any, index: Any) -> Any:
        if not isinstance(owner, Value | View):
            return owner[index]
        found = self._narrowed(owner, index)
        return found if found.shape else self._code.load(found.pointer)

    def _narrowed(self, array: Value | View, index: Any) -> View:
        """The part at an index of the first axes, or a slice of the first. It may be one cell."""
        code = self._code
        pointer, shape = array if isinstance(array, View) else (array, (None,))
        if isinstance(index, slice):
            start, stop = index.start or 0, shape[0] if index.stop is None else index.stop
            indices, left = [start], (apply(code, ast.Sub, stop, start), *shape[1:])
        else:
            indices = flattened(index)
            left = shape[len(indices) :]
        if len(indices) > len(shape) or any(isinstance(k, int) and k < 0 for k in indices):
            raise TypeError("a routine takes one index for each axis at most, and none below 0")
        offset = indices[0]
        for axis in range(1, len(shape)):
            offset = apply(code, ast.Mult, offset, shape[axis])
            offset = apply(code, ast.Add, offset, indices[axis]) if indices[axis:] else offset
        return View(code.offset(pointer, offset), left)

    def _result(self, function: Any, arguments: tuple[Any, ...]) -> Any:
        if isinstance(function, Primitive):
            return function.write(self._code, *arguments)
        if isinstance(function, FunctionType):
            return self._call(self._code, function, mapped(as_value, arguments))
        if function not in BUILT_IN:
            raise TypeError(f"a routine cannot call {function!r}")
        return BUILT_IN[function](self._code, *arguments)
