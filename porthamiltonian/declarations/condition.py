"""A condition on the states, by which a model declares its domain."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class Condition:
    """A comparison, or an array of them, that is true wherever the model is meant to be used.

        def domain(self, x):
            return {"pressure": ph.Condition(x[0] > 0)}

    The model is validated only there, and a run must start there and stay there.
    """

    holds: Any
