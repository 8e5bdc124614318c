"""What `math` and Python's own functions, which want plain numbers, do to proxies."""

from __future__ import annotations

import builtins
import dis
import functools
import math
import sys
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from ..proxies import (
    ELEMENTWISE,
    Proxy,
    Traced,
    Untraceable,
    is_truth,
    norm,
    number,
    truth_of,
    where,
)
from ..rebinding import names_in
from .places import Places, is_same

_ALIKE = (
    "sin cos tan sinh cosh tanh exp exp2 expm1 log2 log10 log1p sqrt cbrt erf erfc fabs floor "
    "ceil copysign degrees radians isnan isfinite"
)
_INVERSES = ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")


def scalar(a: Any) -> Any:
    """An array of one proxy as that proxy, and anything else as it is."""
    is_boxed = isinstance(a, np.ndarray) and a.dtype == object and a.size == 1
    return a.item() if is_boxed and isinstance(a.item(), Proxy) else a


def _trunc(a: Any) -> Any:
    return where(a < 0, np.ceil(a), np.floor(a))


def _int(a: Any) -> Any:
    if not isinstance(a, Traced):
        return int(a)
    return a.tape.explorer.branch(a, lambda: 1, lambda: 0) if a.truth else _trunc(a)


def _float(a: Any) -> Any:
    return number(a) if isinstance(a, Traced) else 1.0 * a


def _round(a: Any, digits: Any = None) -> Any:
    return np.rint(a) if digits is None and isinstance(a, Traced) else round(a, digits)


def _hypot(*sides: Any) -> Any:
    return norm(sum(side * side for side in sides))


_OF_SCALARS: dict[Any, Any] = {
    **{getattr(math, name): ELEMENTWISE[name] for name in _ALIKE.split()},
    **{getattr(math, f"a{name}"): ELEMENTWISE[f"arc{name}"] for name in _INVERSES},
    math.log: lambda a, base=None: np.log(a) if base is None else np.log(a) / np.log(base),
    math.pow: ELEMENTWISE["power"],
    math.hypot: _hypot,
    math.trunc: _trunc,
    math.fmod: lambda a, b: where(a < 0, -(-a % abs(b)), a % abs(b)),
    math.isinf: lambda a: ~(np.isfinite(a) | np.isnan(a)),
    float: _float,
    np.float64: _float,
    int: _int,
    round: _round,
    bool: lambda a: truth_of(a) if isinstance(a, Traced) else bool(a),
    divmod: lambda a, b: (a // b, a % b),
}
_WHOLE = (math.floor, math.ceil, math.trunc, math.isnan, math.isfinite, math.isinf)


def _of_scalars(function: Any, *args: Any, **options: Any) -> Any:
    scalars = list(map(scalar, args))
    wanted = Traced if function in _WHOLE else Proxy  # a parameter may be meant as an index
    if options or not any(isinstance(a, wanted) for a in scalars):
        return function(*args, **options)
    if any(isinstance(a, Traced) for a in scalars):
        _refuse_within_try()
    return _OF_SCALARS[function](*scalars)


def _refuse_within_try() -> None:
    """Where `math` or a plain float raises, compiled code gives NaN or infinity and goes on."""
    frame: Any = sys._getframe()
    while frame and frame.f_code.co_name != "_one_way":
        is_ours = frame.f_globals.get("__name__", "").startswith("porthamiltonian.")
        if not is_ours and _catches(frame.f_code):
            raise Untraceable(
                "it may catch an error of `math`; test the argument with `if` instead"
            )
        frame = frame.f_back


@functools.lru_cache(maxsize=1024)
def _catches(code: types.CodeType) -> bool:
    return any(each.opname == "PUSH_EXC_INFO" for each in dis.get_instructions(code))


def _extreme(function: Any, *args: Any, **options: Any) -> Any:
    """As in Python, the first of equal items wins, and so does a first NaN."""
    if len(args) == 1:
        args = (list(args[0]),)
    items = args[0] if len(args) == 1 else args
    are_numbers = all(isinstance(a, Proxy | float | int | np.number | np.bool_) for a in items)
    if options.keys() - {"default"} or not are_numbers or Traced not in map(type, items):
        return function(*args, **options)
    if not next(a for a in items if isinstance(a, Traced)).tape.explorer.may_join():
        return function(*args)
    return functools.reduce(lambda a, b: where(b > a if function is max else b < a, b, a), items)


def _logic(function: Any, items: Any) -> Any:
    """It goes on where Python may have stopped, so a generator must not store anything."""
    if not isinstance(items, list | tuple | np.ndarray | types.GeneratorType):
        return function(items)
    is_any, found, reach = function is any, [], None
    for item in items:
        if isinstance(item, Traced) and item.tape.explorer.may_join():
            found.append(truth_of(item))
            reach = reach or Places(_seen_by(items))
        elif bool(item) == is_any:
            found.append(is_any)
            break
    if reach and not all(map(is_same, reach.before, reach.contents())):
        raise Untraceable(f"it stores something within `{function.__name__}`; use a loop")
    join = ELEMENTWISE["logical_or" if is_any else "logical_and"]
    return functools.reduce(join, found) if found else not is_any


def _seen_by(items: Any) -> list[Any]:
    frame = getattr(items, "gi_frame", None)
    if frame is None:
        return []
    return [*frame.f_locals.values(), *map(frame.f_globals.get, names_in(frame.f_code))]


def _fsum(items: Any) -> Any:
    items = list(items)
    return sum(map(number, items)) if any(isinstance(a, Proxy) for a in items) else math.fsum(items)


def _dist(p: Any, q: Any) -> Any:
    return _of_scalars(math.hypot, *(a - b for a, b in zip(p, q, strict=True)))


#: The stand-in for each function.
STAND_INS: dict[Any, Callable[..., Any]] = {
    **{function: functools.partial(_of_scalars, function) for function in _OF_SCALARS},
    **{function: functools.partial(_extreme, function) for function in (min, max)},
    **{function: functools.partial(_logic, function) for function in (any, all)},
    math.fsum: _fsum,
    math.dist: _dist,
}


class _Type(type):
    """Stands in for a type of number, under its name: where it is called, and where it is not."""

    plain: Any

    def __instancecheck__(cls, value: Any) -> bool:
        if isinstance(value, Proxy):
            return cls.plain is float and not is_truth(value)
        return isinstance(value, cls.plain)

    def __call__(cls, *args: Any, **options: Any) -> Any:
        return STAND_INS[cls.plain](*args, **options)


#: For code whose calls cannot be rewritten, Python's names with their stand-ins.
BUILTINS: dict[str, Any] = {
    name: _Type(name, (), {"plain": f, "dtype": np.dtype(f)})
    if isinstance(f, type)
    else STAND_INS[f]
    for name in ("float", "int", "round", "divmod", "min", "max", "any", "all")
    for f in [getattr(builtins, name)]
}
