"""What the routines need beyond Python's own words, to work on raw memory."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

from ..translation.code import Code
from ..translation.expressions import Primitive
from ..translation.functions import Routine
from ..translation.values import (
    COMPLEX,
    FLOAT,
    INDEX,
    INT,
    SHORT,
    UNSIGNED,
    Kind,
    Value,
    View,
    pointer_to,
)


def routine(*arguments: Any, is_flat: bool = False) -> Callable[[Any], Routine]:
    """Mark the entry of a routine. `Routine` explains the arguments."""
    return lambda function: Routine(function, arguments, is_flat)


def _primitive(write: Callable[..., Any], *first: Any) -> Any:
    return Primitive(functools.partial(write, *first))


def _at(kind: Kind, code: Code, address: Any) -> Value:
    return code.compute(pointer_to(kind), f"inttoptr {code.word(address)} to ptr")


#: From an address to a pointer, which takes an index. `indices` have 32 bits, `shorts` 16.
floats, words = _primitive(_at, FLOAT), _primitive(_at, INT)
complexes, indices = _primitive(_at, COMPLEX), _primitive(_at, INDEX)
shorts = _primitive(_at, SHORT)


@_primitive
def view(code: Code, pointer: Value, shape: Any) -> View:
    """An array at a pointer. It takes indices of its first axes, or a slice of the first."""
    return View(pointer, shape if isinstance(shape, tuple) else (shape,))


@_primitive
def unsigned(code: Code, integer: Any) -> Value:
    """Arithmetic with such a number is unsigned too, and `>>` shifts zeros in."""
    return code.convert(integer, UNSIGNED)


@_primitive
def bits_of(code: Code, x: Any) -> Value:
    return code.compute(UNSIGNED, f"bitcast {code.convert(x, FLOAT)} to i64")


@_primitive
def from_bits(code: Code, bits: Any) -> Value:
    return code.compute(FLOAT, f"bitcast {code.word(bits)} to double")


@_primitive
def sqrt(code: Code, x: Any) -> Value:
    """NaN below zero."""
    return code.intrinsic("sqrt", x)


@_primitive
def call(code: Code, function: Any, *arguments: Any) -> Value:
    """Call the C function at an address. It takes integers and records, and returns an integer."""
    listed = ", ".join(str(code.word(argument)) for argument in arguments)
    return code.compute(INT, f"call i64 {_at(INT, code, function).name}({listed})")


def _change(operation: str, code: Code, address: Any, value: Any) -> Value:
    place, word = _at(INT, code, address), code.word(value)
    return code.compute(INT, f"atomicrmw {operation} {place}, {word} acq_rel")


#: Each takes the address of a word and a value, and returns what the word was before.
add_atomically, raise_atomically = _primitive(_change, "add"), _primitive(_change, "max")
swap_atomically = _primitive(_change, "xchg")


@_primitive
def load_atomically(code: Code, address: Any) -> Value:
    return code.compute(INT, f"load atomic i64, {_at(INT, code, address)} acquire, align 8")
