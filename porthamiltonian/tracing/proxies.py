"""The stand-ins for numbers that a model's hooks are called with."""

from __future__ import annotations

import contextlib
import math
import numbers
import operator
import sys
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from ..expressions.ops import LIBM, NUMPY
from .tape import Tape


class Untraceable(TypeError):
    """The traced code needs the value of a state."""

    def __init__(self, *reason: object) -> None:
        super().__init__(*reason)
        if tape := _recording.get():
            tape.fault = self


_recording: ContextVar[Tape | None] = ContextVar("recording", default=None)


@contextlib.contextmanager
def noting_faults(tape: Tape | None) -> Iterator[None]:
    """Code that catches a fault goes another way than with numbers, so the tape is told."""
    token = _recording.set(tape)
    try:
        yield
    finally:
        _recording.reset(token)


def _is_asked_by_user() -> bool:
    """Whether the code that looks at a proxy's attribute is other than NumPy's, SciPy's or ours."""
    module = sys._getframe(2).f_globals.get("__name__", "")
    return not module.startswith(("porthamiltonian.", "numpy.", "scipy."))


class Divergence(BaseException):
    """The traced code needs the value of a parameter that differs from part to part.

    It is no `Exception`, so that the traced code does not catch it.
    """

    def __init__(self, values: np.ndarray) -> None:
        self.values = values


class Frozen(Divergence):
    """The traced code needs the value of an open parameter, and would not follow its changes."""

    def __init__(self, parameter: Parameter, use: str) -> None:
        super().__init__(np.zeros(1))
        self.names, self.use = names_behind(parameter), use


#: What a proxy does when it meets an array or NumPy. The package fills this in, from the modules
#: that build on this one.
ON_ARRAYS: dict[str, Callable[..., Any]] = {}


def _forward(name: str) -> Callable[..., Any]:
    def method(*args: Any) -> Any:
        if not all(isinstance(arg, _SCALARS) for arg in args):
            return ON_ARRAYS["operator"](name, *args)
        return ELEMENTWISE[name](*args)

    return method


def _operator(name: str) -> tuple[Callable[..., Any], Callable[..., Any]]:
    method = _forward(name)
    return method, lambda a, b: method(b, a)


class Proxy:
    """Python's operators and NumPy's functions, all sent to `ELEMENTWISE`."""

    __slots__ = ()
    __array_priority__ = 1000
    shape, ndim, size = (), 0, 1

    __add__, __radd__ = _operator("add")
    __sub__, __rsub__ = _operator("subtract")
    __mul__, __rmul__ = _operator("multiply")
    __truediv__, __rtruediv__ = _operator("divide")
    __floordiv__, __rfloordiv__ = _operator("floor_divide")
    __mod__, __rmod__ = _operator("remainder")
    __pow__, __rpow__ = _operator("power")
    __and__, __rand__ = _operator("bitwise_and")
    __or__, __ror__ = _operator("bitwise_or")
    __lt__, __gt__ = _operator("less")
    __le__, __ge__ = _operator("less_equal")
    __eq__, __ne__ = _forward("equal"), _forward("not_equal")
    __neg__, __pos__ = _forward("negative"), _forward("positive")
    __abs__, __invert__ = _forward("absolute"), _forward("invert")

    def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, **options: Any) -> Any:
        return ON_ARRAYS["ufunc"](ufunc, method, args, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return ON_ARRAYS["function"](function, args, options)

    def __getattr__(self, name: str) -> Any:
        if name in ("real", "imag", "T"):
            return 0.0 if name == "imag" else self
        # On a plain array of objects, NumPy looks for a method with the ufunc's name.
        if name in ELEMENTWISE:
            return lambda *rest: ELEMENTWISE[name](self, *rest)
        if name in ("item", "copy", "squeeze"):
            return lambda: self
        if name in ("sum", "mean"):
            return lambda: number(self)
        if name in ("any", "all"):
            return lambda: truth_of(self)
        if isinstance(self, Traced) and hasattr(np.float64, name) and _is_asked_by_user():
            if name == "dtype":
                return np.dtype(bool if self.truth else float)
            if not name.startswith("_"):
                self._refuse(f"it asks the state for .{name}; use NumPy's functions")
        raise AttributeError(name)

    def astype(self, dtype: Any) -> Any:
        if np.dtype(dtype).kind != "f":
            raise Untraceable(f"it converts to {np.dtype(dtype)}; use floats, and np.floor")
        return number(self)


class Traced(Proxy):
    """A number that depends on the state. It has a position on a tape, and no value."""

    __slots__ = ("index", "tape", "truth")

    def __init__(self, tape: Tape, index: int, truth: bool = False) -> None:
        self.tape, self.index, self.truth = tape, index, truth

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """A user's `isinstance` must take the branch that it takes for the plain number."""
        return (np.bool_ if self.truth else np.float64) if _is_asked_by_user() else Traced

    def _refuse(self, reason: str) -> Any:
        self.tape.fault = Untraceable(reason)
        raise self.tape.fault

    def __bool__(self) -> bool:
        if self.tape.explorer:
            return bool(self.tape.explorer.decide(self))
        return self._refuse("it branches on the state; use np.where, np.maximum or np.clip")

    def __float__(self) -> float:
        return self._refuse(
            "it needs the state as a plain float; write it with NumPy's elementary functions"
        )

    def __index__(self) -> int:
        return self._refuse(
            "it needs the state as an integer; for a look-up use np.where or np.interp, and store "
            "it only in arrays of floats"
        )

    def __round__(self, digits: Any = None) -> Any:
        return self._refuse("it calls round; use np.round")

    def __hash__(self) -> int:
        return self._refuse("it looks the state up; compute the value with NumPy instead")


class Formula(NamedTuple):
    """How a number follows from the parameters that are left open, to be given values later.

    For such a parameter itself, `op` is "named" and `args` begin with its name. Each time
    that code branches on a formula, the truth that it relied on is added to `decisions`.
    """

    op: str
    args: tuple[Any, ...]
    decisions: list[Parameter]


class Parameter(Proxy):
    """A number that does not depend on the state: one value, or one for each of many parts.

    If it has a `formula`, the value is only one of those that it will take.
    """

    __slots__ = ("formula", "value")

    def __init__(self, value: Any, formula: Formula | None = None) -> None:
        self.value, self.formula = value, formula

    def _shared(self, convert: Callable[[Any], Any] = np.asarray) -> Any:
        values = np.atleast_1d(convert(self.value))
        if len(values) > 1 and not np.all(values == values[0]):
            raise Divergence(values)
        return values[0].item()

    def _plain(self, use: str) -> Any:
        if self.formula:
            raise Frozen(self, use)
        return self._shared()

    def __bool__(self) -> bool:
        outcome = bool(self._shared(lambda value: np.not_equal(value, 0)))
        if self.formula:
            self.formula.decisions.append(truth_of(self) if outcome else _not(self))
        return outcome

    def __float__(self) -> float:
        return float(self._plain("a plain float"))

    def __int__(self) -> int:
        return int(self._plain("an integer"))

    def __index__(self) -> int:
        return operator.index(self._plain("an integer"))

    def __hash__(self) -> int:
        self._plain("a key")
        raise Divergence(np.atleast_1d(self.value))  # even if shared: no cache may keep a proxy

    def __format__(self, spec: str) -> str:
        return format(self._shared(), spec)

    def __repr__(self) -> str:
        return repr(self._shared())


def is_open(a: Any) -> bool:
    """Whether a number stands for many: those of all paths, all times or all steps of a fit."""
    return isinstance(a, Parameter) and a.formula is not None


def names_behind(a: Parameter) -> list[str]:
    """The open parameters that a number follows from."""
    names, pending, seen = set(), [a], set()
    while pending:
        formula = pending.pop().formula
        if formula and id(formula) not in seen:
            seen.add(id(formula))
            names |= set(formula.args[:1] if formula.op == "named" else ())
            pending += filter(is_open, formula.args)
    return sorted(names)


def _derived(value: Any, op: str, *args: Any) -> Parameter:
    formula = next((a.formula for a in args if is_open(a)), None)
    return Parameter(value, formula and Formula(op, args, formula.decisions))


numbers.Real.register(Proxy)
_SCALARS = (Proxy, float, int, np.number, np.bool_, numbers.Real)


def position(tape: Tape, a: Any) -> int:
    """Where a value stands on the tape, entering it if it is a number."""
    if isinstance(a, Traced):
        if a.tape is not tape:
            a._refuse("it keeps a value from an earlier call")
        return a.index
    if isinstance(a, Parameter):
        return _entered(tape, a, {})
    if isinstance(a, complex | np.complexfloating):
        raise Untraceable("it uses complex numbers; write real and imaginary parts")
    return tape.constant(float(a)) if a else tape.record("literal", 0.0)


def _entered(tape: Tape, a: Any, entered: dict[int, int]) -> int:
    """A formula enters as the steps that compute it, each held apart as a plain number is."""
    if not isinstance(a, Parameter):
        return position(tape, a)
    if id(a) not in entered:
        if a.formula is None or a.formula.op == "named":
            value = np.asarray(a.value, dtype=float)
            name = a.formula.args if a.formula else ()
            at = tape.constant(value if value.ndim else float(value), *name)
        else:
            at = tape.record(a.formula.op, *[_entered(tape, b, entered) for b in a.formula.args])
        entered[id(a)] = tape.record("apart", at) if a.formula else at
    return entered[id(a)]


def is_zero(a: Any) -> bool:
    return not isinstance(a, Proxy) and a == 0


def _apply(op: str, *args: Any, truth: bool = False) -> Any:
    for arg in args:
        if isinstance(arg, Traced):
            tape = arg.tape
            return Traced(tape, tape.record(op, *[position(tape, a) for a in args]), truth)
    result = _computed(NUMPY[op], op, args)
    result = np.not_equal(result, 0) if truth else result
    is_proxy = any(isinstance(a, Parameter) for a in args)
    return _derived(result, op, *args) if is_proxy else result[()]


_KEEP_INTEGERS = ("add", "subtract", "multiply", "power", "abs", "floor_divide", "remainder")


def _computed(function: Callable[..., Any], name: str, args: tuple[Any, ...]) -> Any:
    """A function of numbers and parameters, in doubles.

    Where Python would raise, give a complex number or keep more digits of an integer, the parts
    concerned must be traced with their plain values.
    """
    given = [np.asarray(a.value if isinstance(a, Parameter) else a) for a in args]
    values = [value.astype(float) for value in given]
    with np.errstate(all="ignore"):
        result = np.asarray(function(*values))
    if any(map(is_open, args)) or not any(isinstance(a, Parameter) for a in args):
        return result[()]
    differs = ~np.isfinite(result)
    for value in values if differs.any() else ():
        differs = differs & np.isfinite(value)
    is_whole = name in _KEEP_INTEGERS and all(value.dtype.kind != "f" for value in given)
    for value in (result, *values) if is_whole else ():
        differs = differs | (np.abs(value) >= 2**53)
    if differs.any():
        raise Divergence(np.atleast_1d(differs))
    return (result.astype(int) if is_whole and np.all(result % 1 == 0) else result)[()]


def _exactly(name: str, formula: Callable[..., Any]) -> Callable[..., Any]:
    """The formula for a ufunc has round-off of its own, which known values are spared."""

    def operation(*args: Any) -> Any:
        if any(isinstance(a, Traced) or is_open(a) for a in args):
            return formula(*args)
        result = _computed(getattr(np, name), name, args)
        return Parameter(result) if any(isinstance(a, Parameter) for a in args) else result

    return operation


def _told_apart(*truths: Any) -> None:
    """Python's and NumPy's truth values differ in ~ and +. A check of the trace shows which these
    are, provided that it is made for each outcome.
    """
    for truth in truths:
        if isinstance(truth, Parameter) and not truth.formula:
            bool(truth)


def is_truth(a: Any) -> bool:
    if isinstance(a, Traced):
        return a.truth
    if isinstance(a, Parameter):
        return np.asarray(a.value).dtype == bool
    return isinstance(a, bool | np.bool_)


def truth_of(a: Any) -> Any:
    return a if is_truth(a) else _apply("nonzero", a, truth=True)


def number(a: Any) -> Any:
    """A truth value as 0 or 1, and any other as it is."""
    if isinstance(a, Traced):
        return Traced(a.tape, a.index) if a.truth else a
    if not is_truth(a):
        return a
    return Parameter(a.value * 1, a.formula) if isinstance(a, Proxy) else int(a)


def _add(a: Any, b: Any) -> Any:
    if isinstance(a, Traced) or isinstance(b, Traced):
        if is_truth(a) and is_truth(b):  # an `or`, unless an array has made floats of them
            raise Untraceable("it adds two comparisons; write a | b, or 1.0 * a + b")
    elif not isinstance(a, Proxy) and not isinstance(b, Proxy):
        return a + b
    elif is_truth(a) and is_truth(b):
        _told_apart(a, b)
    return number(b) if is_zero(a) else number(a) if is_zero(b) else _apply("add", a, b)


def _subtract(a: Any, b: Any) -> Any:
    return number(a) if is_zero(b) else _apply("subtract", a, b)


def _multiply(a: Any, b: Any) -> Any:
    if is_zero(a) or is_zero(b):
        return 0.0
    return _apply("multiply", a, b, truth=is_truth(a) and is_truth(b))


def _power(a: Any, b: Any) -> Any:
    if isinstance(b, Parameter) and np.ndim(b.value) == 0 and not b.formula:
        b = float(b)
    if isinstance(a, Traced) and not isinstance(b, Proxy):
        if b == 0.5:
            return _apply("sqrt", a)
        if abs(b) <= 16 and b == int(b):
            return Traced(a.tape, a.tape.record("integer_power", a.index, int(b)))
    return _apply("power", a, b)


def where(condition: Any, a: Any, b: Any) -> Any:
    if not isinstance(condition, Proxy):
        return a if condition else b
    if is_zero(a) and is_zero(b):
        return 0.0
    return _apply("where", truth_of(condition), a, b, truth=is_truth(a) and is_truth(b))


def _comparison(op: str, exact: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    def compare(a: Any, b: Any) -> Any:
        if isinstance(a, Traced) or isinstance(b, Traced):
            return _apply(op, _subtract(b, a), truth=True)
        result = exact(*(v.value if isinstance(v, Parameter) else v for v in (a, b)))
        if is_open(a) or is_open(b):
            return _derived(result, op, _subtract(b, a))
        return Parameter(result) if isinstance(a, Proxy) or isinstance(b, Proxy) else result

    return compare


_less = _comparison("positive", np.less)
_less_equal = _comparison("nonnegative", np.less_equal)
_not_equal = _comparison("nonzero", np.not_equal)


def _not(a: Any) -> Any:
    return _apply("nonnegative", _apply("subtract", 0, truth_of(a)), truth=True)


def _invert(a: Any) -> Any:
    _told_apart(a)
    return _not(a)


def _divide(a: Any, b: Any) -> Any:
    if is_zero(a) and isinstance(b, Proxy):
        _computed(np.divide, "divide", (a, b if isinstance(b, Parameter) else 1))
        return 0.0
    return _apply("divide", a, b)


def _and(a: Any, b: Any) -> Any:
    return where(a, truth_of(b), False)


def _or(a: Any, b: Any) -> Any:
    return where(a, True, truth_of(b))


def _bitwise(logical: Callable[..., Any]) -> Callable[..., Any]:
    def operation(*args: Any) -> Any:
        if not all(is_truth(a) or is_zero(a) for a in args):
            raise Untraceable("it applies &, | or ~ to numbers; apply them to comparisons")
        return logical(*args)

    return operation


def _maximum(a: Any, b: Any) -> Any:
    """At a tie with a number, this and `_minimum` have the slope from the right."""
    a, b = (b, a) if isinstance(b, Traced) and not isinstance(a, Traced) else (a, b)
    return where(_less(a, b), b, a)


def _minimum(a: Any, b: Any) -> Any:
    a, b = (b, a) if isinstance(b, Traced) and not isinstance(a, Traced) else (a, b)
    return where(_less_equal(b, a), b, a)


def _isnan(a: Any) -> Any:
    return _not(_apply("nonnegative", _apply("abs", a), truth=True))


def _skipping_nan(extreme: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda a, b: where(_isnan(a), b, where(_isnan(b), a, extreme(a, b)))


def _floor_divide(a: Any, b: Any) -> Any:
    return _apply("floor", _apply("quotient", a, b))


def _logaddexp(a: Any, b: Any) -> Any:
    below = _less(a, b)
    high, low = where(below, b, a), where(below, a, b)
    return high + _apply("log1p", _apply("exp", low - high))


def _expit(a: Any) -> Any:
    negative = _less(a, 0)
    small = _apply("exp", where(negative, a, -a))
    return where(negative, small, 1.0) / (1 + small)


def _clip(a: Any, low: Any, high: Any) -> Any:
    a = a if low is None else _maximum(a, low)
    return a if high is None else _minimum(a, high)


def norm(squares: Any) -> Any:
    return _apply("norm", squares)


def _direct(op: str) -> Callable[..., Any]:
    return lambda *args: _apply(op, *args)


#: What each ufunc, by name, does to scalars of which any may be a proxy.
ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **{op: _direct(op) for op in (*LIBM, "sqrt", "floor", "rint", "sign")},
    **dict.fromkeys(("absolute", "fabs"), _direct("abs")),
    **dict.fromkeys(("power", "float_power"), _power),
    **dict.fromkeys(("positive", "conjugate"), lambda a: a),
    # Since NumPy 2.5 these are ufuncs, on an array of objects.
    "real": lambda a: a if isinstance(a, Proxy) else a.real,
    "imag": lambda a: 0.0 if isinstance(a, Proxy) else a.imag,
    **dict.fromkeys(("deg2rad", "radians"), lambda a: a * (math.pi / 180)),
    **dict.fromkeys(("rad2deg", "degrees"), lambda a: a * (180 / math.pi)),
    "maximum": _maximum,
    "minimum": _minimum,
    "fmax": _skipping_nan(_maximum),
    "fmin": _skipping_nan(_minimum),
    "logical_and": _and,
    "logical_or": _or,
    "logical_not": _not,
    "bitwise_and": _bitwise(_and),
    "bitwise_or": _bitwise(_or),
    "invert": _bitwise(_invert),
    "add": _add,
    "subtract": _subtract,
    "multiply": _multiply,
    "divide": _divide,
    "negative": lambda a: _subtract(0, a),
    "square": lambda a: _power(a, 2),
    "reciprocal": lambda a: _power(a, -1),
    "exp2": lambda a: _power(2.0, a),
    "log2": lambda a: _apply("log", a) / math.log(2),
    "log10": lambda a: _apply("log", a) / math.log(10),
    "logaddexp": _logaddexp,
    "expit": _expit,
    "xlogy": lambda a, b: where(_not_equal(a, 0), a * _apply("log", b), 0),
    "hypot": lambda a, b: norm(a * a + b * b),
    "ceil": lambda a: -_apply("floor", -a),
    "floor_divide": _floor_divide,
    "remainder": lambda a, b: a - b * _floor_divide(a, b),
    "copysign": lambda a, b: where(_less(b, 0), -abs(a), abs(a)),
    "heaviside": lambda a, b: where(_less(a, 0), 0, where(_less(0, a), 1.0, b)),
    "clip": _clip,
    "less": _less,
    "less_equal": _less_equal,
    "greater": lambda a, b: _less(b, a),
    "greater_equal": lambda a, b: _less_equal(b, a),
    "not_equal": _not_equal,
    "equal": lambda a, b: _not(_not_equal(a, b)),
    "isfinite": lambda a: _less(abs(a), np.finfo(float).max),
    "isnan": _isnan,
}
ELEMENTWISE |= {
    name: _exactly(name, ELEMENTWISE[name])
    for name in ("floor_divide", "remainder", "log2", "log10", "exp2", "hypot", "copysign")
}
