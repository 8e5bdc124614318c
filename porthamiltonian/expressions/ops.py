"""The elementary operations, as NumPy computes them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

#: Operations that a kernel takes from the C library, with their names there.
LIBM = {
    **{name: name for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "cbrt")},
    **{name: name for name in ("exp", "expm1", "log", "log1p", "erf", "erfc")},
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")},
    "power": "pow",
}


def _special(name: str) -> Callable[[Any], Any]:
    def function(a: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(a)

    return function


#: Truth is 1.0 or 0.0, so that every value is a float.
NUMPY: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name, None) or _special(name) for name in LIBM},
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": np.divide,
    "sqrt": np.sqrt,
    "norm": np.sqrt,  # of a sum of squares; unlike sqrt, it has a slope at zero
    "abs": np.abs,
    "floor": np.floor,
    "rint": np.rint,
    "sign": np.sign,
    "slope": np.sign,  # the derivative of abs
    "side": lambda a: np.where(a < 0, -1.0, 1.0),  # the same, taken from the right
    "positive": lambda a: np.greater(a, 0) * 1.0,
    "nonnegative": lambda a: np.greater_equal(a, 0) * 1.0,
    "nonzero": lambda a: np.not_equal(a, 0) * 1.0,
    "where": lambda c, a, b: np.where(c != 0, a, b),
    "times": lambda a, b: np.where(a != 0, a * b, 0.0),  # zero, even where b is NaN
    "frozen": lambda a: a,  # has no derivative
}
