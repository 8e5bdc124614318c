"""Stand-ins for a user's functions, in which Python's choices and `math` take proxies."""

from __future__ import annotations

import builtins
import dis
import functools
import io
import logging
import types
import warnings
from collections.abc import Iterable
from typing import Any, NoReturn

import numpy as np

from ..proxies import ELEMENTWISE, Traced, Untraceable
from ..rebinding import StandIns, is_users, names_in
from .forks import Arm, Exit
from .places import contents
from .plain_numbers import BUILTINS, STAND_INS, scalar
from .rewriting import HELPER, rewritten

_SPEAKING = (print, input, open, warnings.warn)


class _Speaker:
    """Stands in for what prints or logs. It would speak only once, and for no real state."""

    _keeps_nothing = True

    def __init__(self, original: Any) -> None:
        self._original = original

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._original, name)
        return (
            self
            if isinstance(found, types.FunctionType | types.MethodType | types.BuiltinFunctionType)
            else found
        )

    def __call__(self, *args: Any, **options: Any) -> NoReturn:
        raise Untraceable("it prints, warns, logs or opens a file; do that outside the function")


class Idioms(StandIns):
    """It is also the helper that rewritten code calls."""

    _keeps_nothing = True
    Exit = Exit

    def __init__(self, all_arrays: bool = False) -> None:
        super().__init__(all_arrays)
        #: By id, what was made from the results of two arms.
        self.joined: dict[int, Any] = {}

    def __call__(self, value: Any) -> Any:
        if isinstance(value, types.BuiltinFunctionType) and value in STAND_INS:
            return STAND_INS[value]
        if _speaks(value) or value is warnings or value is logging:
            return _Speaker(value)
        found = super().__call__(value)
        if found is not value and isinstance(found, np.ndarray):
            found.flags.writeable = False  # a change to this copy would go unnoticed
        return found

    def _rebound(self, function: Any) -> Any:
        if HELPER in function.__globals__ or not is_users(function):
            return function
        if function not in self._functions:
            original = function.__code__
            if code := rewritten(original, original.co_filename):
                self._give_code(function, code)
            elif _assigns_outside(original):  # a copy would hide that
                return function
            else:
                names = super()._rebound(function).__globals__
                names |= BUILTINS | {f.__name__: _Speaker(f) for f in _SPEAKING[:3]} | names
                names[HELPER] = self
        return self._functions[function]

    def _give_code(self, function: Any, code: types.CodeType) -> None:
        """The copy shares the outer variables that need no stand-in."""
        scope, outer = function.__globals__ | {HELPER: self}, function.__code__.co_freevars
        cells = dict(zip(outer, function.__closure__ or (), strict=True))
        held = {name: value for name, cell in cells.items() for value in contents(cell).values()}
        own = {k: types.CellType() for k, v in held.items() if _is_helper(v) or self(v) is not v}
        closure = tuple((cells | own)[name] for name in code.co_freevars)
        copy = types.FunctionType(code, scope, None, function.__defaults__, closure)
        copy.__kwdefaults__, self._functions[function] = function.__kwdefaults__, copy
        vars(copy).update(vars(function))
        for name in names_in(code) & function.__globals__.keys():
            scope[name] = self(scope[name])
        for name, cell in own.items():
            cell.cell_contents = self(held[name])

    def callee(self, function: Any) -> Any:
        """What to call in place of anything that the code calls."""
        if isinstance(function, type):
            return self._map if function is map else STAND_INS.get(function, function)
        if isinstance(function, types.MethodType) and is_users(function.__func__):
            return types.MethodType(self.callee(function.__func__), function.__self__)
        if type(function) is functools.partial:
            return functools.partial(
                self.callee(function.func), *function.args, **function.keywords
            )
        method = getattr(type(function), "__call__", None)  # noqa: B004
        if _is_helper(method):
            return types.MethodType(self(method), function)
        return self(function)

    def _map(self, function: Any, *items: Any) -> Any:
        return map(self.callee(function), *items)

    def branch(self, condition: Any, yes: Arm, no: Arm) -> Any:
        if isinstance(truth := scalar(condition), Traced):
            return truth.tape.explorer.branch(truth, yes, no)
        return yes() if condition else no()

    def both(self, first: Any, second: Arm) -> Any:
        return self.branch(first, second, lambda: first)

    def either(self, first: Any, second: Arm) -> Any:
        return self.branch(first, lambda: first, second)

    def negated(self, condition: Any) -> Any:
        is_traced = isinstance(truth := scalar(condition), Traced)
        return ELEMENTWISE["logical_not"](truth) if is_traced else not condition

    def is_same(self, a: Any, b: Any) -> bool:
        """What stands for two objects is neither of them."""
        is_open = any(isinstance(c, Traced) or id(c) in self.joined for c in (a, b))
        if is_open and a is not b and a is not None and b is not None:
            raise Untraceable("it applies `is` to what depends on the state; use ==")
        return a is b

    def left_by(self, exit: Any, kind: str) -> bool:
        return exit is not None and exit.kind == kind

    def when(self, condition: Any, item: Arm) -> Any:
        """An item of a sum, or zero if the comprehension leaves it out."""
        return self.branch(condition, item, lambda: 0)

    def total(self, function: Any, items: Iterable[Any]) -> Any:
        if function is not builtins.sum:
            raise Untraceable("it filters the items for a `sum` of its own; use np.where")
        return sum(items)


def callee(function: Any, x: np.ndarray) -> Any:
    """A user's function, or its stand-in if branching code is being traced on x."""
    tape = next((a.tape for a in x if isinstance(a, Traced)), None) if x.dtype == object else None
    return tape.explorer.idioms.callee(function) if tape and tape.explorer else function


def _is_helper(value: Any) -> bool:
    return isinstance(value, types.FunctionType) and is_users(value)


@functools.lru_cache(maxsize=1024)
def _assigns_outside(code: types.CodeType) -> bool:
    return any(
        each.opname == "STORE_GLOBAL"
        or (each.opname == "STORE_DEREF" and each.argval in code.co_freevars)
        for each in dis.get_instructions(code)
    )


def _speaks(value: Any) -> bool:
    is_method = isinstance(value, types.MethodType | types.BuiltinMethodType)
    owner = value.__self__ if is_method else value
    is_logging = isinstance(value, types.FunctionType) and value.__module__ == "logging"
    return (
        is_logging
        or isinstance(owner, logging.Logger | io.IOBase)
        or any(value is f for f in _SPEAKING)
    )
