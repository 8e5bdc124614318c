"""A port: where a system exchanges power with its surroundings."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

#: For each physical domain, what is measured across a part and what passes through it.
DOMAINS = {
    "voltage": "current",
    "velocity": "force",
    "angular velocity": "torque",
    "pressure": "volume flow",
    "across": "through",
}


@dataclass(frozen=True, eq=False)
class Port:
    """An input u and an output y, whose product yᵀu is the power supplied.

        dx   = ... + (g − P) u dt
        y dt = [(g + P)ᵀ ∇H + (S − N) u + law(u) + source] dt + noise dW

    `g` is (states, size); a part without states passes `None`. The feedthrough `S` is symmetric
    and `N` skew, both (size, size). `noise` is (size, channels), on noise channels of its own.

    `takes` says what u is, such as "voltage" or "force". A graph of such ports is a schematic.
    `law` maps the array u to one like it, with u · law(u) ≥ 0. The work of a `source` is supplied.
    """

    g: Any
    S: Any = None
    noise: Any = None
    _: KW_ONLY
    P: Any = None
    N: Any = None
    takes: str | None = None
    law: Callable[[Any], Any] | None = None
    source: Any = None


class Terminal(NamedTuple):
    """What wiring needs to know of a port."""

    takes: str | None = None
    has_polarity: bool = False  # it has a law or a source, so its sign matters
    is_ground: bool = False  # its y is zero, so it fits a port of any size

    @property
    def takes_across(self) -> bool:
        return self.takes in DOMAINS

    @property
    def domain(self) -> str | None:
        """Its quantity across, or None if it fits any domain."""
        found = next((pair[0] for pair in DOMAINS.items() if self.takes in pair), None)
        return None if found == "across" else found
