"""Checks on single numbers that users pass in."""

import math
from numbers import Integral, Real
from typing import Any

import porthamiltonian as ph


def check_number(
    name: str, value: Any, *, above: float | None = None, at_least: float | None = None
) -> None:
    """Refuse anything but a finite real number within the bound.

    It only compares, and never converts to float: in a network, `value` may stand for the values
    of a million parts at once, and converting it would have them traced one by one.
    """
    is_number = isinstance(value, Real)
    if not (is_number and -math.inf < value < math.inf):
        raise ph.ModelError(f"{name} must be a finite number, but it is {value!r}.")
    if above is not None and value <= above:
        raise ph.ModelError(f"{name} must be greater than {above:g}, but it is {value}.")
    if at_least is not None and value < at_least:
        raise ph.ModelError(f"{name} must be at least {at_least:g}, but it is {value}.")


def check_count(name: str, value: Any, at_least: int) -> None:
    """Refuse anything but a whole number within the bound."""
    if not isinstance(value, Integral) or int(value) < at_least:
        raise ph.ModelError(
            f"{name} must be a whole number, at least {at_least}, but it is {value!r}."
        )
