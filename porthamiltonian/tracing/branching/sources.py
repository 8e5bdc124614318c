"""The syntax tree of a function, if its source is at hand and is still that of the function."""

from __future__ import annotations
import __future__

import ast
import bisect
import copy
import dis
import functools
import itertools
import linecache
import types
import warnings
from typing import Any

_IGNORED = ("PUSH_NULL", "EXTENDED_ARG", "NOP", "NOT_TAKEN")


def definition(code: types.CodeType) -> ast.FunctionDef | None:
    """Without decorators, defaults and annotations, which were evaluated outside the function."""
    text = "".join(linecache.getlines(code.co_filename))
    for node in _definitions(text).get((code.co_name, code.co_firstlineno), ()):
        found = _bare(copy.deepcopy(node))
        if (again := compiled(found, code)) and _meaning(again) == _meaning(code):
            return found
    return None


@functools.lru_cache(maxsize=16)
def _definitions(text: str) -> dict[tuple[str, int], list[Any]]:
    found: dict[tuple[str, int], list[Any]] = {}
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(text)
    except (SyntaxError, ValueError):
        return found
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef):
            line = min([node.lineno, *(each.lineno for each in node.decorator_list)])
            found.setdefault((node.name, line), []).append(node)
        elif isinstance(node, ast.Lambda):
            found.setdefault(("<lambda>", node.lineno), []).append(node)
    return found


def _bare(node: Any) -> ast.FunctionDef:
    given = node.args
    given.defaults, given.kw_defaults = [], [None] * len(given.kwonlyargs)
    for each in ast.walk(given):
        if isinstance(each, ast.arg):
            each.annotation = None
    is_lambda = isinstance(node, ast.Lambda)
    return function("__own__", given, [ast.Return(node.body)] if is_lambda else node.body, node)


def function(name: str, arguments: Any, body: list[Any], at: Any) -> ast.FunctionDef:
    node: Any = ast.parse(f"def {name}(): pass").body[0]
    node.args, node.body = arguments or node.args, body
    return ast.copy_location(node, at)


def compiled(node: ast.FunctionDef, like: types.CodeType) -> types.CodeType | None:
    """Its code, among the same outer variables and in the same class as other code."""
    scopes = like.co_qualname.split(".")
    classes = [a for a, b in itertools.pairwise(scopes) if "<" not in a and b != "<locals>"]
    inner = f"class {classes[-1]}: pass" if classes else "if True: pass"
    module: Any = ast.parse(f"def __outer__({', '.join(like.co_freevars)}):\n {inner}")
    module.body[0].body[0].body = [node]
    if classes and classes[-1] not in like.co_freevars:
        module.body[0].body.insert(0, ast.Global(classes[-1:]))
    flags = like.co_flags & __future__.annotations.compiler_flag
    try:
        with warnings.catch_warnings(action="ignore"):
            code = compile(ast.fix_missing_locations(module), like.co_filename, "exec", flags, True)
    except (SyntaxError, ValueError):
        return None
    while code.co_name != node.name:
        code = next(c for c in code.co_consts if isinstance(c, types.CodeType))
    return code.replace(co_name=like.co_name, co_qualname=like.co_qualname)


def _meaning(code: types.CodeType) -> list[Any]:
    """Its instructions, but for what depends on the rest of the module or on the layout."""
    found: list[Any] = [code.co_varnames, code.co_argcount]
    listed = [each for each in dis.get_instructions(code) if each.opname not in _IGNORED]
    offsets = [each.offset for each in listed]
    for each in listed:
        value = each.argval
        if each.opcode in dis.hasjrel:
            value = bisect.bisect_left(offsets, value)
        value = _meaning(value) if isinstance(value, types.CodeType) else repr(value)
        found.append((each.opname.replace("LOAD_METHOD", "LOAD_ATTR"), value))
    return found
