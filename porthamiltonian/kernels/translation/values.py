"""What an expression of a routine stands for while it is translated.

That is a `Value`, a tuple of such things, or else a Python object, which is a constant.
"""

from __future__ import annotations

import struct
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np


@dataclass(frozen=True)
class Kind:
    name: str
    llvm: str
    target: Any = None  # of a pointer: the kind of its elements, or a class of `Record`


BOOL, INT, UNSIGNED = Kind("bool", "i1"), Kind("int", "i64"), Kind("unsigned", "i64")
FLOAT, COMPLEX = Kind("float", "double"), Kind("complex", "<2 x double>")
#: Each can be converted to those after it.
NUMBERS = (BOOL, INT, UNSIGNED, FLOAT, COMPLEX)
#: Unsigned, and in memory only: each is read as an int.
NARROW = INDEX, SHORT = Kind("index", "i32"), Kind("short", "i16")


def pointer_to(target: Any) -> Kind:
    return Kind(f"pointer to {target.name if isinstance(target, Kind) else target}", "ptr", target)


@dataclass(frozen=True)
class Value:
    kind: Kind
    name: str  # of a register, or a literal

    def __str__(self) -> str:
        return f"{self.kind.llvm} {self.name}"


class View(NamedTuple):
    """An array whose rows lie one after another."""

    pointer: Value
    shape: tuple[Any, ...]


def as_value(item: Any) -> Value:
    if isinstance(item, Value):
        return item
    if isinstance(item, bool):
        return Value(BOOL, str(int(item)))
    if isinstance(item, int | np.integer):
        return Value(UNSIGNED if item >= 2**63 else INT, str(item))
    if isinstance(item, float):
        return Value(FLOAT, "0x" + struct.pack(">d", item).hex())
    if isinstance(item, complex):
        return Value(COMPLEX, f"<{as_value(item.real)}, {as_value(item.imag)}>")
    raise TypeError(f"a routine needs a number or a pointer here, and not {item!r}")


def widest(*kinds: Kind) -> Kind:
    """The kind to which all of these can be converted."""
    if len(set(kinds)) == 1:
        return kinds[0]
    if not set(kinds) <= set(NUMBERS):
        raise TypeError(f"a routine cannot mix {' and '.join(kind.name for kind in kinds)}")
    return max(kinds, key=NUMBERS.index)


def mapped(function: Callable[..., Any], *items: Any) -> Any:
    """Apply a function to single items, or to the matching members of nested tuples."""
    if not isinstance(items[0], tuple):
        return function(*items)
    members = [mapped(function, *column) for column in zip(*items, strict=True)]
    return View(*members) if isinstance(items[0], View) else tuple(members)


def flattened(item: Any) -> list[Any]:
    return [x for member in item for x in flattened(member)] if isinstance(item, tuple) else [item]
