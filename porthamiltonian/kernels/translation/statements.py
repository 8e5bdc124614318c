"""The statements of one function."""

from __future__ import annotations

import ast
from collections.abc import Callable
from typing import Any

from .code import Code
from .expressions import Expressions
from .operators import apply
from .values import INT, Value

_RESULT = "return"  # as the name of a variable, which no other can have


class Statements:
    def __init__(self, code: Code, expressions: Expressions, file: str) -> None:
        self._code, self._expressions, self._file = code, expressions, file
        self._end = code.name()
        self._loops: list[tuple[str, str]] = []  # where `continue` and `break` go

    def body(self, statements: list[ast.stmt]) -> Any:
        """Write a whole function. Returns its result, or None."""
        self._block(statements)
        self._code.jump(self._end, self._end)
        return self._expressions.get(_RESULT)

    def _block(self, statements: list[ast.stmt]) -> None:
        for statement in statements:
            try:
                self._statement(statement)
            except Exception as error:
                error.add_note(f"in {self._file}, line {statement.lineno}")
                raise

    def _statement(self, node: ast.stmt) -> None:
        code, expressions = self._code, self._expressions
        match node:
            case ast.Expr(source):
                expressions.value(source)
            case ast.Assign(targets, source):
                value = expressions.value(source)
                for target in targets:
                    expressions.assign(target, value)
            case ast.AugAssign(target, sign, source):
                place = expressions.place(target)
                before = code.load(place)
                code.store(place, apply(code, type(sign), before, expressions.value(source)))
            case ast.If(test, body, otherwise):
                skipped, end = code.name(), code.name()
                code.branch(expressions.condition(test), skipped)
                self._block(body)
                code.jump(end, skipped)
                self._block(otherwise)
                code.jump(end, end)
            case ast.While(test, body, []):
                self._loop(lambda end: code.branch(expressions.condition(test), end), body)
            case ast.For(target, ast.Call(ast.Name("range"), arguments), body, []):
                self._range(target, [expressions.value(a) for a in arguments], body)
            case ast.For(target, members, body, []):
                self._written_out(target, expressions.value(members), body)
            case ast.Continue() | ast.Break():
                code.jump(self._loops[-1][isinstance(node, ast.Break)])
            case ast.Return(source):
                if source is not None:
                    expressions.set(_RESULT, expressions.value(source))
                code.jump(self._end)
            case ast.Pass():
                pass
            case _:
                raise TypeError(f"a routine cannot do this: {ast.unparse(node)}")

    def _loop(self, enter: Callable[[str], None], body: list[ast.stmt]) -> None:
        """`enter` writes the start of each turn. It gets the block that follows the loop."""
        start, end = self._code.name(), self._code.name()
        self._code.jump(start, start)
        enter(end)
        self._turn(body, start, end)
        self._code.jump(start, end)

    def _turn(self, body: list[ast.stmt], following: str, end: str) -> None:
        self._loops.append((following, end))
        self._block(body)
        self._loops.pop()

    def _written_out(self, target: ast.expr, members: Any, body: list[ast.stmt]) -> None:
        end = self._code.name()
        for member in members:
            self._expressions.assign(target, member)
            self._turn(body, following := self._code.name(), end)
            self._code.jump(following, following)
        self._code.jump(end, end)

    def _range(self, target: ast.expr, arguments: list[Any], body: list[ast.stmt]) -> None:
        code, counter = self._code, self._code.variable(INT)
        start, stop, step = (0, *arguments, 1) if len(arguments) == 1 else (*arguments, 1)[:3]
        if isinstance(step, Value):
            raise TypeError("the step of a range in a routine must be a constant")
        code.store(counter, start)
        stop = code.convert(stop, INT)

        def enter(end: str) -> None:
            count = code.load(counter)
            code.branch(apply(code, ast.Lt if step > 0 else ast.Gt, count, stop), end)
            self._expressions.assign(target, count)
            code.store(counter, code.compute(INT, f"add nsw {count}, {step}"))

        self._loop(enter, body)
