"""The round-off of a product, found exactly with doubles alone (Dekker, 1971)."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

Arithmetic = Callable[[Any, Any], Any]
SPLITTER = 2.0**27 + 1


def product_error(
    a: Any,
    b: Any,
    multiply: Arithmetic = np.multiply,
    subtract: Arithmetic = np.subtract,
    splitter: Any = SPLITTER,
) -> Any:
    """The rounded product of a and b, less the true one."""
    halves = []
    for factor in (a, b):
        scaled = multiply(splitter, factor)
        high = subtract(scaled, subtract(scaled, factor))
        halves.append((high, subtract(factor, high)))
    error = multiply(a, b)
    for left in halves[0]:
        for right in halves[1]:
            error = subtract(error, multiply(left, right))
    return error
