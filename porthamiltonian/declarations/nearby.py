"""The topology in which the links come and go."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import ModelError
from .states import real_array


class Nearby:
    """Nodes that move in space, with a link between every two that are closer than `radius`.

    Give it to `interconnect` in place of a graph. The nodes are numbered from 0.

    positions  Where they start, as (nodes, dimension), in one to three dimensions. A position is
               the integral of the output of the node's first port, and is the state "position".
    box        The period along each axis, or None for an axis that is open. By default all are.
    systems    By number, the nodes that are not the `node` of `interconnect`.

    The link has one port, with g = I, and its one state is the separation: the position of the
    higher number less that of the lower, to the nearest image.
    """

    def __init__(
        self,
        positions: Any,
        radius: float,
        box: Any = None,
        systems: Mapping[int, Any] | None = None,
    ) -> None:
        self._positions = _points(positions)
        count, dimension = self._positions.shape
        if not (_is_length(radius) and radius < np.inf):
            raise ModelError(f"radius must be a positive, finite number, not {radius!r:.60}.")
        self._radius, self._box = float(radius), _periods(box, dimension)
        if self._radius > min(self._box) / 2:
            raise ModelError(
                f"The radius {radius:g} is over half the box, {min(self._box):g}, so a node could "
                "meet two images of another. Use a larger box or a smaller radius."
            )
        if not isinstance(systems, Mapping | None):
            raise ModelError(f"systems must map nodes' numbers to systems, not {systems!r:.60}.")
        self._systems = dict(systems or {})
        for k in self._systems:
            if not (isinstance(k, numbers.Integral) and 0 <= int(k) < count):
                raise ModelError(f"systems names {k!r:.60}, but the nodes are 0 to {count - 1}.")

    @property
    def positions(self) -> np.ndarray:
        return self._positions

    @property
    def radius(self) -> float:
        return self._radius

    @property
    def box(self) -> tuple[float, ...]:
        """An open axis has an infinite period."""
        return self._box

    @property
    def systems(self) -> dict[int, Any]:
        return dict(self._systems)

    def __repr__(self) -> str:
        box = ", ".join("None" if side == np.inf else f"{side:g}" for side in self._box)
        shown = f", box=[{box}]" * (min(self._box) < np.inf)
        return f"Nearby({len(self._positions):,} nodes, radius={self._radius:g}{shown})"


def _is_length(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and float(value) > 0


def _points(positions: Any) -> np.ndarray:
    points = np.array(real_array(positions, "positions"), float)
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or not len(points) or points.shape[1] not in (1, 2, 3):
        raise ModelError(
            f"positions has shape {np.shape(positions)}. Give (nodes, dimension), with at least "
            "one node and one to three dimensions."
        )
    points.flags.writeable = False
    return points


def _periods(box: Any, dimension: int) -> tuple[float, ...]:
    sides = list(box) if np.iterable(box) else [box] * dimension
    if len(sides) != dimension or not all(side is None or _is_length(side) for side in sides):
        raise ModelError(
            f"box must have a positive period, or None, for each of the {dimension} axes; it is "
            f"{box!r:.60}."
        )
    return tuple(np.inf if side is None else float(side) for side in sides)
