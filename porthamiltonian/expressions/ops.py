"""The table of operations: all that any pass over the expression graph knows about each."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .products import SPLITTER, product_error

Rule = Callable[..., Any]


@dataclass(frozen=True)
class Operation:
    """Truth is 1.0 or 0.0, so that every value is a float."""

    #: value(*args), by NumPy.
    value: Rule
    #: code(writer, *args) writes it into a kernel. A name is that of an elementary function in C.
    code: Rule | str
    #: The printed form, with {} for each argument.
    text: str
    #: For each argument, slope(y, *args) is the derivative of the result y. None stands for zero.
    slopes: Sequence[Rule | None] = ()
    #: secants(a, b, ya, yb) gives s with yb − ya = s · (b − a). Without it, quadrature finds s.
    secants: Rule | None = None
    #: Where the value jumps: beside(y, a, change) is its limit as `a` moves by a small change.
    beside: Rule | None = None
    is_linear: bool = False
    #: Whether the slope can be infinite where the value is finite, as that of √x is.
    is_steep: bool = False
    #: Whether the value can be infinite, as that of 1/x is.
    has_pole: bool = False


def _library(name: str, *slopes: Rule, **traits: Any) -> dict[str, Operation]:
    def special(a: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(a)

    symbol = "pow" if name == "power" else name.replace("arc", "a")
    text = "{}^{}" if name == "power" else f"{name}({', '.join(['{}'] * len(slopes))})"
    return {name: Operation(getattr(np, name, special), symbol, text, slopes, **traits)}


def _instruction(name: str) -> Rule:
    return lambda w, a, b: w.instruction(name, a, b)


def _intrinsic(name: str) -> Rule:
    return lambda w, a: w.intrinsic(name, a)


def _comparison(function: Rule, code: str, sign: str, beside: Rule) -> Operation:
    return Operation(
        lambda a: function(a, 0) * 1.0,
        lambda w, a: w.select(code, a, 1.0, 0.0),
        f"[{{}} {sign} 0]",
        beside=beside,
    )


def _nudged(y: Any, a: Any, change: Any) -> Any:
    return a.apply("nudge", change).apply(y.op)


def _above(y: Any, a: Any, change: Any) -> Any:
    """If the change is a number, the choice between > and ≥ settles a tie at no cost."""
    if change.op == "literal":
        return a.apply("nonnegative" if change.value > 0 else "positive")
    return _nudged(y, a, change)


def _passes(a: Any, change: Any) -> Any:
    return a.apply("nudge", change).apply("positive")


def _mean(a: Any, b: Any) -> Any:
    return a if a is b else 0.5 * (a + b)


def _product_secants(a: Any, b: Any, ya: Any, yb: Any) -> list[Any]:
    return [_mean(a[1], b[1]), _mean(a[0], b[0])]


def _quotient_secants(a: Any, b: Any, ya: Any, yb: Any) -> list[Any]:
    return [_mean(1 / a[1], 1 / b[1]), -_mean(a[0], b[0]) / (a[1] * b[1])]


def _root_secants(a: Any, b: Any, ya: Any, yb: Any) -> list[Any]:
    return [(ya + yb).apply("frozen").apply("positive").apply("where", 1 / (ya + yb), 0)]


def _abs_secants(a: Any, b: Any, ya: Any, yb: Any) -> list[Any]:
    return [(ya + yb).apply("where", (a[0] + b[0]) / (ya + yb), a[0].apply("sign"))]


def _branch_secants(a: Any, b: Any, ya: Any, yb: Any) -> list[Any]:
    """Those of c yes + (1 − c) no. If a branch is undefined at one end, c takes the change."""
    flip, share = b[0] - a[0], _mean(a[0], b[0])
    gap = _mean(a[1] - a[2], b[1] - b[2])
    defined = gap.apply("finite")
    by_condition = flip.apply("where", defined.apply("where", gap, (yb - ya) * flip), 0)
    both = flip.apply("where", defined, 1)
    return [by_condition, both * share, both * (1 - share)]


_DOWN = 1.2e-16  # of a number, which takes it to the next double


def _quotient_below(a: Any, b: Any) -> Any:
    q = np.divide(a, b)
    return np.where(((q * b - a) - product_error(q, b)) / b > 0, q - _DOWN * np.abs(q), q)


def _write_quotient_below(w: Any, a: str, b: str) -> Any:
    times, minus, over = (functools.partial(w.instruction, k) for k in ("fmul", "fsub", "fdiv"))
    q = over(a, b)
    excess = minus(minus(times(q, b), a), product_error(q, b, times, minus, w.literal(SPLITTER)))
    lower = minus(q, times(w.literal(_DOWN), w.intrinsic("fabs", q)))
    return w.select("ogt", over(excess, b), lower, q)


def _gathered(weights: Any, *sources: Any) -> Any:
    result = 0.0
    for w, source in zip(weights, sources, strict=True):
        batch = np.shape(source)[:-1]
        rows = np.broadcast_to(source, (*batch, w.source.count)).reshape(-1, w.source.count)
        result = result + (w.matrix @ rows.T).T.reshape(*batch, w.target.count)
    return result


def _called(callback: Any, batch: tuple[int, ...], *args: Any) -> list[np.ndarray]:
    pairs = zip(args, callback.sources, strict=True)
    full = [np.broadcast_to(arg, (*batch, source.count)) for arg, source in pairs]
    if callback.is_solution:
        return list(callback.function(full))
    results = [np.empty((*batch, target.count)) for target in callback.targets]
    for at in np.ndindex(*batch):
        outputs = callback.function([arg[at] for arg in full])
        for result, output in zip(results, outputs, strict=True):
            result[at] = output
    return results


_GAUSS = 2 / math.sqrt(math.pi)
_FACTORS = lambda y, a, b: b, lambda y, a, b: a

OPERATIONS: dict[str, Operation] = {
    "add": Operation(
        np.add, _instruction("fadd"), "{} + {}", [lambda *_: 1, lambda *_: 1], is_linear=True
    ),
    "subtract": Operation(
        np.subtract, _instruction("fsub"), "{} - {}", [lambda *_: 1, lambda *_: -1], is_linear=True
    ),
    "multiply": Operation(np.multiply, _instruction("fmul"), "{} * {}", _FACTORS, _product_secants),
    "divide": Operation(
        np.divide,
        _instruction("fdiv"),
        "{} / {}",
        [lambda y, a, b: 1 / b, lambda y, a, b: -y / b],
        _quotient_secants,
        has_pole=True,
    ),
    "quotient": Operation(  # a / b rounded down, so that its floor is Python's a // b
        _quotient_below,
        _write_quotient_below,
        "{} / {}",
        [lambda y, a, b: 1 / b, lambda y, a, b: -y / b],
        _quotient_secants,
        has_pole=True,
    ),
    # Smooth functions
    **_library("sin", lambda y, a: a.apply("cos")),
    **_library("cos", lambda y, a: -a.apply("sin")),
    **_library("tan", lambda y, a: 1 + y * y),
    **_library("sinh", lambda y, a: a.apply("cosh")),
    **_library("cosh", lambda y, a: a.apply("sinh")),
    **_library("tanh", lambda y, a: 1 - y * y),
    **_library("arcsin", lambda y, a: 1 / (1 - a * a).apply("sqrt"), is_steep=True),
    **_library("arccos", lambda y, a: -1 / (1 - a * a).apply("sqrt"), is_steep=True),
    **_library("arctan", lambda y, a: 1 / (1 + a * a)),
    **_library("arcsinh", lambda y, a: 1 / (a * a + 1).apply("sqrt")),
    **_library("arccosh", lambda y, a: 1 / (a * a - 1).apply("sqrt"), is_steep=True),
    **_library("arctanh", lambda y, a: 1 / (1 - a * a), has_pole=True),
    **_library(
        "arctan2", lambda y, a, b: b / (a * a + b * b), lambda y, a, b: -a / (a * a + b * b)
    ),
    **_library("exp", lambda y, a: y),
    **_library("expm1", lambda y, a: a.apply("exp")),
    **_library("log", lambda y, a: 1 / a, has_pole=True),
    **_library("log1p", lambda y, a: 1 / (1 + a), has_pole=True),
    **_library("erf", lambda y, a: _GAUSS * (-a * a).apply("exp")),
    **_library("erfc", lambda y, a: -_GAUSS * (-a * a).apply("exp")),
    **_library("cbrt", lambda y, a: 1 / (3 * y * y), is_steep=True),
    **_library(
        "power",
        lambda y, a, b: b.apply("times", a.apply("power", b - 1)),
        lambda y, a, b: y.apply("times", a.apply("log")),
        is_steep=True,
    ),
    "sqrt": Operation(
        np.sqrt,
        _intrinsic("sqrt"),
        "sqrt({})",
        [lambda y, a: 0.5 / y],
        _root_secants,
        is_steep=True,
    ),
    # Functions in pieces. "norm" is the root of a sum of squares, with the slope 0 at 0.
    "norm": Operation(
        np.sqrt,
        _intrinsic("sqrt"),
        "sqrt({})",
        [lambda y, a: a.apply("where", 0.5 / y, 0)],
        _root_secants,
    ),
    "abs": Operation(
        np.abs, _intrinsic("fabs"), "abs({})", [lambda y, a: a.apply("sign")], _abs_secants
    ),
    "where": Operation(
        lambda c, a, b: np.where(c != 0, a, b),
        lambda w, c, a, b: w.select("une", c, a, b),
        "where({}, {}, {})",
        [
            None,
            lambda y, c, a, b: c.apply("where", 1, 0),
            lambda y, c, a, b: c.apply("where", 0, 1),
        ],
        _branch_secants,
    ),
    "positive": _comparison(np.greater, "ogt", ">", _above),
    "nonnegative": _comparison(np.greater_equal, "oge", "≥", _above),
    "nonzero": _comparison(np.not_equal, "une", "≠", _nudged),
    "sign": Operation(
        np.sign,
        lambda w, a: w.select("olt", a, -1.0, w.select("ogt", a, 1.0, a)),
        "sign({})",
        beside=_nudged,
    ),
    "floor": Operation(
        np.floor, _intrinsic("floor"), "floor({})", beside=lambda y, a, d: y - _passes(y - a, -d)
    ),
    "rint": Operation(
        np.rint,
        _intrinsic("rint"),
        "rint({})",
        beside=lambda y, a, d: y + _passes(a - y - 0.5, d) - _passes(y - a - 0.5, -d),
    ),
    # What only derivatives are made of
    "finite": Operation(
        lambda a: np.isfinite(a) * 1.0,
        lambda w, a: w.select("oeq", w.instruction("fsub", a, a), 1.0, 0.0),
        "finite({})",
    ),
    "times": Operation(  # a b, but zero where a is zero, even if b is not finite
        lambda a, b: np.where(a != 0, a * b, 0.0),
        lambda w, a, b: w.select("une", a, w.instruction("fmul", a, b), 0.0),
        "times({}, {})",
        _FACTORS,
        _product_secants,
    ),
    "frozen": Operation(lambda a: a, lambda w, a: a, "{}"),  # a, with no derivative
    "exact": Operation(lambda a: a, lambda w, a: a, "{}", [lambda *_: 1]),  # a, with no round-off
    "exponent": Operation(lambda a: a, lambda w, a: a, "{}", [lambda *_: 1], is_linear=True),
    "nudge": Operation(  # a, or where that is zero its change, unless this is NaN
        lambda a, change: np.where((a == 0) & (abs(change) > 0), change, a),
        lambda w, a, change: w.select("une", a, a, w.select("one", change, change, a)),
        "{}",
    ),
    "limit": Operation(  # a, but its limit from one side wherever that is finite
        lambda a, limit: np.where(abs(limit) < np.inf, limit, a),
        lambda w, a, limit: w.select("oeq", w.instruction("fsub", limit, limit), limit, a),
        "{}",
        [lambda *_: 1, None],
    ),
    # A `Table` times all further arguments, and one entry of that. `rolling` turns them into
    # gathers, so no kernel is given these.
    "product": Operation(lambda table, *vector: table(vector), lambda w, *args: None, "product"),
    "entry": Operation(lambda product, k: product[int(k)], lambda w, *args: None, "{}[{}]"),
    # Operations between members. Their first argument is the node's `Weights`, or its `Callback`.
    # The scheduler gives them their own places in a kernel.
    "gather": Operation(_gathered, lambda w, *args: w.gather(*args), "gather({})", is_linear=True),
    "call": Operation(_called, lambda w, *args: None, "python({})", has_pole=True),
}

#: Stands in for the operation of a node without arguments.
LEAF = Operation(lambda: None, lambda w: None, "")

#: The operations that are elementary functions, with their names in the C library.
LIBM = {name: op.code for name, op in OPERATIONS.items() if isinstance(op.code, str)}
NUMPY = {name: op.value for name, op in OPERATIONS.items()}
