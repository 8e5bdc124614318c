"""A copy of a function's code in which every choice and every call goes through `HELPER`.

    if test:                    def yes(): nonlocal y; y = 1
        y = 1                   def no(): nonlocal y; y = helper.callee(f)(x)
    else:                       helper.branch(test, yes, no)
        y = f(x)

An arm that returns, breaks or continues gives an `Exit`. The statements after such an `if` move
into its arms, so that both end in the same way.
"""

from __future__ import annotations

import ast
import copy
import functools
import types
from collections.abc import Iterator
from typing import Any

from .sources import compiled, definition, function

#: The global name under which the code finds an `idioms.Idioms`.
HELPER = "__traced__"
_EXITS = {ast.Return: "return", ast.Break: "break", ast.Continue: "continue"}
_SCOPES = (ast.FunctionDef, ast.Lambda)
_UNSUITED = (
    ast.NamedExpr,
    ast.Yield,
    ast.YieldFrom,
    ast.AsyncFunctionDef,
    ast.ClassDef,
    ast.Global,
)
_PEEKING = {"locals", "vars", "eval", "exec", "dir"}
_MOST_STATEMENTS = 3000


class _TooLong(Exception):
    pass


@functools.lru_cache(maxsize=1024)
def rewritten(code: types.CodeType, filename: str) -> types.CodeType | None:
    """None if the source is unknown or unsuited. Code from two files can compare as equal."""
    node = definition(code)
    if node is None or _PEEKING & set(code.co_names):
        return None
    if any(isinstance(each, _UNSUITED) for each in ast.walk(node)):
        return None
    try:
        return compiled(_Statements(_Expressions().visit(node)).function, code)
    except (_TooLong, RecursionError):
        return None


def _helper(name: str, *args: Any) -> ast.Call:
    return ast.Call(ast.Attribute(_name(HELPER), name, ast.Load()), list(args), [])


def _name(name: str) -> ast.Name:
    return ast.Name(name, ast.Load())


def _later(body: Any, *names: str) -> ast.Lambda:
    return ast.Lambda(ast.arguments([], [ast.arg(n) for n in names], None, [], [], None, []), body)


class _Expressions(ast.NodeTransformer):
    def __init__(self) -> None:
        self._first: list[ast.arg] = []  # the first argument of the function

    def visit(self, node: Any) -> Any:
        if isinstance(node, _SCOPES):
            outer, self._first = self._first, (node.args.posonlyargs + node.args.args)[:1]
            self.generic_visit(node)
            self._first = outer
            return node
        rule = getattr(self, f"_{type(node).__name__}", None)
        self.generic_visit(node)
        return ast.copy_location(rule(node), node) if rule else node

    def _IfExp(self, node: ast.IfExp) -> Any:
        return _helper("branch", node.test, _later(node.body), _later(node.orelse))

    def _BoolOp(self, node: ast.BoolOp) -> Any:
        name = "both" if isinstance(node.op, ast.And) else "either"
        return functools.reduce(lambda a, b: _helper(name, a, _later(b)), node.values)

    def _UnaryOp(self, node: ast.UnaryOp) -> Any:
        return _helper("negated", node.operand) if isinstance(node.op, ast.Not) else node

    def _Compare(self, node: ast.Compare) -> Any:
        if len(node.ops) == 1 and isinstance(node.ops[0], ast.Is | ast.IsNot):
            same = _helper("is_same", node.left, *node.comparators)
            return same if isinstance(node.ops[0], ast.Is) else ast.UnaryOp(ast.Not(), same)
        if len(node.ops) == 1:
            return node
        first = self._Compare(ast.Compare(_name("__left__"), node.ops[:1], [_name("__middle__")]))
        rest = self._Compare(ast.Compare(_name("__middle__"), node.ops[1:], node.comparators[1:]))
        chain = _later(_helper("both", first, _later(rest)), "__left__", "__middle__")
        return ast.Call(chain, [node.left, node.comparators[0]], [])

    def _Call(self, node: ast.Call) -> Any:
        name = node.func.id if isinstance(node.func, ast.Name) else None
        if name == "super" and not node.args and self._first:
            return ast.Call(node.func, [_name("__class__"), _name(self._first[0].arg)], [])
        if name == "sum" and len(node.args) == 1 and not node.keywords:
            items = node.args[0]
            if isinstance(items, ast.GeneratorExp | ast.ListComp) and items.generators[-1].ifs:
                while items.generators[-1].ifs:
                    test = items.generators[-1].ifs.pop()
                    items.elt = _helper("when", test, _later(items.elt))
                return _helper("total", node.func, items)
        return ast.Call(_helper("callee", node.func), node.args, node.keywords)


def _within(node: Any, skipped: tuple[type, ...] = _SCOPES) -> Iterator[Any]:
    yield node
    if not isinstance(node, skipped):
        for child in ast.iter_child_nodes(node):
            yield from _within(child, skipped)


def _bound(body: list[Any]) -> set[str]:
    """The names to which some statements assign."""
    found = set()
    for node in (
        each for statement in body for each in _within(statement, (*_SCOPES, ast.comprehension))
    ):
        if isinstance(node, ast.Name) and not isinstance(node.ctx, ast.Load):
            found.add(node.id)
        elif isinstance(node, ast.alias):
            found.add(node.asname or node.name.partition(".")[0])
        elif isinstance(name := getattr(node, "name", None) or getattr(node, "rest", None), str):
            found.add(name)
    return found


def _exits(node: Any) -> set[type]:
    """The kinds of statement by which control may leave this one."""
    if type(node) in _EXITS:
        return {type(node)}
    if isinstance(node, ast.FunctionDef | ast.expr):
        return set()
    if isinstance(node, ast.For | ast.While):
        inside = {ast.Return} & set().union(*map(_exits, node.body))
        return inside.union(*map(_exits, node.orelse))
    return set().union(*map(_exits, ast.iter_child_nodes(node)))


def _ends(body: list[Any]) -> bool:
    """Whether control cannot reach the statement after these."""
    return any(
        isinstance(s, (*_EXITS, ast.Raise))
        or (isinstance(s, ast.If) and _ends(s.body) and _ends(s.orelse))
        for s in body
    )


class _Statements:
    """Rewrites the statements of one function. `far` are the exits that must leave an arm first."""

    def __init__(self, node: ast.FunctionDef) -> None:
        inside = (each for statement in node.body for each in _within(statement))
        outer = {name for each in inside if isinstance(each, ast.Nonlocal) for name in each.names}
        own, self._count = sorted(_bound(node.body) - outer), 0
        head: list[Any] = [ast.Nonlocal(sorted(outer))] if outer else []
        if own:  # arms can assign only to what is a variable of the function itself
            targets: list[Any] = [ast.Name(name, ast.Store()) for name in own]
            head.append(ast.If(ast.Constant(False), [ast.Assign(targets, ast.Constant(0))], []))
        node.body = head + self._block([*node.body, ast.Return(None)], set())
        self.function = node

    def _block(self, body: list[Any], far: set[type]) -> list[Any]:
        found: list[Any] = []
        for k, node in enumerate(body):
            self._count += 1
            if self._count > _MOST_STATEMENTS:
                raise _TooLong
            if isinstance(node, ast.If) and _exits(node):
                for arm in (node.body, node.orelse):
                    arm += [] if _ends(arm) else copy.deepcopy(body[k + 1 :])
                return found + self._if(node, far)
            found += self._if(node, far) if isinstance(node, ast.If) else [self._other(node, far)]
            if _ends([node]) and not isinstance(node, ast.If):
                break
        return found

    def _other(self, node: Any, far: set[type]) -> Any:
        if type(node) in far:
            value = getattr(node, "value", None) or ast.Constant(None)
            leaving = ast.Return(_helper("Exit", ast.Constant(_EXITS[type(node)]), value))
            return ast.copy_location(leaving, node) if hasattr(node, "lineno") else leaving
        if isinstance(node, ast.FunctionDef):
            return _Statements(node).function
        if isinstance(node, ast.Nonlocal) or (isinstance(node, ast.AnnAssign) and not node.value):
            return ast.Pass()
        if isinstance(node, ast.AnnAssign):
            return ast.copy_location(ast.Assign([node.target], node.value), node)  # type: ignore[arg-type]
        if isinstance(node, ast.For | ast.While):
            node.body = self._block([*node.body, ast.Continue()], far & {ast.Return})
            node.orelse = self._block(node.orelse, far)
            return node
        for part in (node, *getattr(node, "handlers", ()), *getattr(node, "cases", ())):
            for name in ("body", "orelse", "finalbody"):
                if hasattr(part, name):
                    setattr(part, name, self._block(getattr(part, name), far))
        return node

    def _if(self, node: ast.If, far: set[type]) -> list[Any]:
        exits, found = _exits(node), []
        for name, body in (("__yes__", node.body), ("__no__", node.orelse)):
            shared = sorted(_bound(body))
            head = ast.Nonlocal(shared) if shared else ast.Pass()
            found.append(function(name, None, [head, *self._block(body, set(_EXITS))], node))
        choice = ast.copy_location(
            _helper("branch", node.test, _name("__yes__"), _name("__no__")), node.test
        )
        after: list[Any] = [ast.Assign([ast.Name("__exit__", ast.Store())], choice)]
        for kind in (kind for kind in _EXITS if kind in exits):
            value = ast.Attribute(_name("__exit__"), "value", ast.Load())
            leaving = self._other(ast.Return(value) if kind is ast.Return else kind(), far)
            test = _helper("left_by", _name("__exit__"), ast.Constant(_EXITS[kind]))
            after.append(ast.If(test, [leaving], []))
        return found + [ast.copy_location(each, node.test) for each in after]
