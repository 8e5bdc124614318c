"""Python's operators and built-in functions, on values of any kind of number."""

from __future__ import annotations

import ast
import functools
import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

from .code import Code
from .values import BOOL, COMPLEX, FLOAT, INT, UNSIGNED, Value, View, as_value, widest


class _Operator(NamedTuple):
    """What it does to constants, and its instruction for each kind, if there is one."""

    python: Callable[[Any, Any], Any]
    signed: str | None = None
    unsigned: str | None = None
    real: str | None = None


_OPERATORS: dict[type, _Operator] = {
    ast.Add: _Operator(operator.add, "add", "add", "fadd"),
    ast.Sub: _Operator(operator.sub, "sub", "sub", "fsub"),
    ast.Mult: _Operator(operator.mul, "mul", "mul", "fmul"),
    ast.Div: _Operator(operator.truediv, real="fdiv"),
    ast.FloorDiv: _Operator(operator.floordiv),
    ast.Mod: _Operator(operator.mod),
    ast.Pow: _Operator(operator.pow),
    ast.LShift: _Operator(operator.lshift, "shl", "shl"),
    ast.RShift: _Operator(operator.rshift, "ashr", "lshr"),
    ast.BitAnd: _Operator(operator.and_, "and", "and"),
    ast.BitOr: _Operator(operator.or_, "or", "or"),
    ast.BitXor: _Operator(operator.xor, "xor", "xor"),
    ast.Eq: _Operator(operator.eq, "icmp eq", "icmp eq", "fcmp oeq"),
    ast.NotEq: _Operator(operator.ne, "icmp ne", "icmp ne", "fcmp une"),
    ast.Lt: _Operator(operator.lt, "icmp slt", "icmp ult", "fcmp olt"),
    ast.LtE: _Operator(operator.le, "icmp sle", "icmp ule", "fcmp ole"),
    ast.Gt: _Operator(operator.gt, "icmp sgt", "icmp ugt", "fcmp ogt"),
    ast.GtE: _Operator(operator.ge, "icmp sge", "icmp uge", "fcmp oge"),
}


def apply(code: Code, sign: type, left: Any, right: Any) -> Any:
    """`sign` is the operator's class in `ast`."""
    row = _OPERATORS[sign]
    if not (isinstance(left, Value) or isinstance(right, Value)):
        return row.python(left, right)
    if sign is ast.Pow and right == 2:
        return apply(code, ast.Mult, left, left)
    least = FLOAT if sign is ast.Div else BOOL if sign in (ast.BitAnd, ast.BitOr) else INT
    kind = widest(as_value(left).kind, as_value(right).kind, least)
    a, b = code.convert(left, kind), code.convert(right, kind)
    if kind == COMPLEX:
        return _on_complex(code, sign, a, b)
    if kind == INT and sign in (ast.FloorDiv, ast.Mod):
        return _divmod(code, a, b)[sign is ast.Mod]
    instruction = row.real if kind == FLOAT else row.unsigned if kind == UNSIGNED else row.signed
    if instruction is None:
        raise TypeError(f"a routine has no {sign.__name__} of a {kind.name}")
    return code.compute(BOOL if "cmp" in instruction else kind, f"{instruction} {a}, {b.name}")


def _on_complex(code: Code, sign: type, z: Value, w: Value) -> Value:
    if sign in (ast.Add, ast.Sub):
        return code.compute(COMPLEX, f"{_OPERATORS[sign].real} {z}, {w.name}")
    do, (a, b), (c, d) = functools.partial(apply, code), code.parts(z), code.parts(w)
    if sign is ast.Mult:
        ac, bd, ad, bc = do(sign, a, c), do(sign, b, d), do(sign, a, d), do(sign, b, c)
        return code.complex(do(ast.Sub, ac, bd), do(ast.Add, ad, bc))
    if sign in (ast.Eq, ast.NotEq):
        return do(ast.BitAnd if sign is ast.Eq else ast.BitOr, do(sign, a, c), do(sign, b, d))
    raise TypeError(f"a routine has no {sign.__name__} of a complex")


def _divmod(code: Code, a: Value, b: Value) -> tuple[Value, Value]:
    """The processor rounds towards zero, where Python rounds down, and it traps on 0."""
    do = functools.partial(apply, code)

    def rounded_down() -> tuple[Value, Value]:
        quotient, rest = (code.compute(INT, f"{name} {a}, {b.name}") for name in ("sdiv", "srem"))
        is_over = do(ast.BitAnd, truth(code, rest), do(ast.Lt, do(ast.BitXor, rest, b), 0))
        return do(ast.Sub, quotient, is_over), do(ast.Add, rest, do(ast.Mult, is_over, b))

    return code.choose(truth(code, b), rounded_down, lambda: (0, 0))


def truth(code: Code, item: Any) -> Value:
    value = as_value(item)
    return value if value.kind == BOOL else apply(code, ast.NotEq, value, 0)


def negative(code: Code, item: Any) -> Any:
    if isinstance(item, Value) and item.kind in (FLOAT, COMPLEX):
        return code.compute(item.kind, f"fneg {item}")
    return apply(code, ast.Sub, 0, item) if isinstance(item, Value) else -item


def _extreme(sign: type, code: Code, *items: Any) -> Value:
    """The first of equal ones, and NaN only if that comes first."""
    kind = widest(*(as_value(item).kind for item in items))
    best, *others = (code.convert(item, kind) for item in items)
    for other in others:
        best = code.compute(kind, f"select {apply(code, sign, other, best)}, {other}, {best}")
    return best


def _abs(code: Code, x: Any) -> Value:
    if as_value(x).kind == FLOAT:
        return code.intrinsic("fabs", x)
    return _extreme(ast.Gt, code, x, negative(code, x))


def _int(code: Code, x: Any) -> Value:
    is_float = as_value(x).kind == FLOAT
    return code.compute(INT, f"fptosi {as_value(x)} to i64") if is_float else code.word(x)


#: Each takes the `Code`, and then the function's own arguments.
BUILT_IN: dict[Any, Callable[..., Any]] = {
    abs: _abs,
    bool: truth,
    complex: Code.complex,
    float: lambda code, x: code.convert(x, FLOAT),
    int: _int,
    len: lambda code, x: x.shape[0] if isinstance(x, View) else len(x),
    max: functools.partial(_extreme, ast.Gt),
    min: functools.partial(_extreme, ast.Lt),
    math.isnan: lambda code, x: apply(code, ast.NotEq, x, x),
}
