"""A port: where a system exchanges power with its surroundings."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class Port:
    """An input u and an output y, whose product yᵀu is the power supplied.

        dx   = ... + (g − P) u dt
        y dt = [(g + P)ᵀ ∇H + (S − N) u] dt + noise dW

    `g` is (states, size); a part without states passes `None`. The feedthrough `S` is symmetric
    and `N` skew, both (size, size). `noise` is (size, channels), on noise channels of its own.
    """

    g: Any
    S: Any = None
    noise: Any = None
    _: KW_ONLY
    P: Any = None
    N: Any = None
