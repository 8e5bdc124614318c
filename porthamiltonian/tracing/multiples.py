"""The entries of a proxy times a large matrix of numbers, which can be made a table again."""

from __future__ import annotations

from typing import Any

import numpy as np

from .proxies import Formula, Parameter, Traced, is_open


class _Multiple(Traced):
    """It goes on the tape only if something computes with it."""

    __slots__ = ("factor", "number")

    def __init__(self, factor: Traced, number: float) -> None:
        self.tape, self.truth, self.factor, self.number = factor.tape, False, factor, number

    def __getattr__(self, name: str) -> Any:
        if name != "index":
            return super().__getattr__(name)
        at = self.factor.index, self.tape.constant(self.number)
        self.index = self.tape.record("multiply", *at)
        return self.index


def multiples(factor: Any, matrix: np.ndarray) -> np.ndarray | None:
    """factor * matrix, if the factor is of a kind that has them."""
    kept = matrix != 0
    numbers, found = matrix[kept].astype(float).tolist(), np.full(matrix.shape, 0.0, object)
    if is_open(factor):
        value, decisions = factor.value * 1.0, factor.formula.decisions
        entries: Any = (
            Parameter(value * a, Formula("multiply", (factor, a), decisions)) for a in numbers
        )
    elif isinstance(factor, Traced) and not factor.tape.explorer:  # which may cut the tape short
        entries = (_Multiple(factor, a) for a in numbers)
    else:
        return None
    found[kept] = np.fromiter(entries, object, len(numbers))
    return found


def by_factor(values: Any) -> list[tuple[Any, list[int], list[float]]]:
    """Each factor, the places of its multiples, and their numbers. Plain numbers have None."""
    found: dict[int, tuple[Any, list[int], list[float]]] = {}
    for k, value in enumerate(values):
        kind = type(value)
        if kind is _Multiple:
            factor, number = value.factor, value.number
        elif kind is Parameter and value.formula and value.formula.op == "multiply":
            factor, number = value.formula.args
            if type(number) is not float:
                continue
        elif kind is Parameter or kind is Traced:
            continue
        else:
            factor, number = None, value
        own = found.get(id(factor)) or found.setdefault(id(factor), (factor, [], []))
        own[1].append(k)
        own[2].append(number)
    return list(found.values())
