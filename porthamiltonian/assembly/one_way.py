"""The edge attribute `one_way`: which of its two ends an edge acts on."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ..errors import ModelError


class Reach(NamedTuple):
    """Whether an edge acts on its tail, and on its head."""

    tail: bool = True
    head: bool = True


#: The reach of each port of a link. The name None stands for its only port, or for a direct join.
Reaches = tuple[tuple[str | None, Reach], ...]
TWO_WAY: Reaches = ((None, Reach()),)
_ENDS = {"head": Reach(tail=False), "tail": Reach(head=False)}


def reaches(given: Any, label: Any, is_link: bool, is_directed: bool) -> Reaches:
    def reach(value: Any) -> Reach:
        if isinstance(value, Real | np.bool_) and value in (0, 1):
            return _ENDS["head"] if value else Reach()
        if not (isinstance(value, str) and value in _ENDS):
            raise ModelError(
                f'The edge {label!r} has one_way={given!r:.60}. Give True or "head" to act on its '
                'head only, "tail", or False; or, for a link, one of these for each port by name.'
            )
        return _ENDS[value]

    by_port = given if is_link and isinstance(given, Mapping) and given else {None: given}
    found = tuple((name, reach(value)) for name, value in by_port.items())
    if not is_directed and any(own != Reach() for _, own in found):
        raise ModelError(
            f"The edge {label!r} is one-way, but an undirected graph does not keep the direction "
            "that an edge was added with. Use a networkx.DiGraph or MultiDiGraph."
        )
    return found
