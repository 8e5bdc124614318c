"""One pass over all near pairs, a region of space at a time.

A region owns some nodes, and also holds the others within reach of them. It sums for its own nodes
only, so a pair that straddles two regions is taken in both, and threads need share nothing.

The lists hold the pairs within the radius and a skin. Every pass checks that no two nodes have
together moved as far as the skin since then, and divides space anew otherwise.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..pairs import Regions
from ..records import CREW, SHARE
from .native import call, floats, indices, routine, sqrt, words
from .periodic import inverse, nearest

# The workspace starts with one of these words, for the state of the lists.
_NOT_LISTED, _DIVIDED, _WHOLE = range(3)
# Then come the cuts, the counts for a median, and the positions at which the lists were made.
_CUTS, _COUNTS, _LISTED_AT = 8, 256, 512
_BINS = _LISTED_AT - _COUNTS
# A cut: its axis, the size of the list that it divides, and the lowest, middle and highest place.
_AXIS, _SIZE, _BOUNDS, _PER_CUT = 0, 1, 2, 8


def _place(r: Any, memory: int, member: int, k: int) -> float:
    """A coordinate within the box. A member is twice its node's number, plus one if it is owned."""
    period = floats(r.periods)[k]
    return nearest(floats(memory)[words(r.inputs)[k] + (member >> 1)], period, inverse(period))


def _travel(r: Any, memory: int) -> float:
    """The two longest moves since the lists were made, added up. NaN if one is not finite."""
    then, first, second = floats(memory + 8 * (r.workspace + _LISTED_AT)), 0.0, 0.0
    for i in range(r.count):
        square = 0.0
        for k in range(r.dimension):
            now = floats(memory)[words(r.inputs)[k] + i]
            if not abs(now) < r.farthest:
                return np.nan
            square += (now - then[3 * i + k]) * (now - then[3 * i + k])
        if square > second:
            first, second = max(first, square), min(first, square)
    return float(sqrt(first) + sqrt(second))


def _choose_cut(r: Any, memory: int, members: Any, cut: int) -> None:
    """Cut across the widest extent of the owned nodes, at their median."""
    size, bounds, widest = words(cut)[_SIZE], floats(cut + 8 * _BOUNDS), -np.inf
    words(cut)[_AXIS], bounds[0], bounds[2] = 0, 0.0, 0.0
    for k in range(r.dimension):
        low, high = np.inf, -np.inf
        for m in range(size):
            if members[m] & 1:
                x = _place(r, memory, members[m], k)
                low, high = min(low, x), max(high, x)
        if high - low > widest:
            widest, words(cut)[_AXIS], bounds[0], bounds[2] = high - low, k, low, high
    bounds[1] = _median(r, memory, members, cut)


def _median(r: Any, memory: int, members: Any, cut: int) -> float:
    """From counts in bins. If the middle bin holds many nodes, it is divided in its turn."""
    k, bounds = words(cut)[_AXIS], floats(cut + 8 * _BOUNDS)
    counts, low, width = (
        words(memory + 8 * (r.workspace + _COUNTS)),
        bounds[0],
        bounds[2] - bounds[0],
    )
    median = low
    for _ in range(5 if width > 1e-200 else 0):
        width, owned = width / (_BINS - 2), 0
        for at in range(_BINS):
            counts[at] = 0
        for m in range(words(cut)[_SIZE]):  # the first and the last bin take all outside
            place = (_place(r, memory, members[m], k) - low) * (1 / width) + 1
            counts[int(min(max(place, 0), _BINS - 1))] += members[m] & 1
            owned += members[m] & 1
        at = below = 0
        while 2 * (below + counts[at]) < owned:
            below, at = below + counts[at], at + 1
        low += (at - 1) * width
        median = low + width * (2 * below + counts[at] < owned)
        if 64 * counts[at] <= owned:
            break
    return min(max(median, bounds[0]), bounds[2])


def _take_side(r: Any, memory: int, members: Any, cut: int, side: int, out: Any, room: int) -> int:
    """Copy the members within reach of one side of a cut, in their order. Returns how many."""
    k, bounds, size = words(cut)[_AXIS], floats(cut + 8 * _BOUNDS), 0
    centre, period = (bounds[side] + bounds[side + 1]) / 2, floats(r.periods)[k]
    reach = (bounds[side + 1] - bounds[side]) / 2 + r.reach
    for m in range(words(cut)[_SIZE]):
        x = _place(r, memory, members[m], k)
        out[size] = members[m] & (-1 if (x >= bounds[1]) == side else -2)
        size += abs(nearest(x - centre, period, inverse(period))) < reach
        if size == room:
            break
    return size


def _divide(r: Any, memory: int) -> bool:
    """Halve space `depth` times. Returns whether every region has room for its members."""
    everyone, room = memory + 8 * r.whole + 16, r.room
    for region in range(1 << r.depth):
        members = everyone
        for level in range(r.depth):
            below, cut = r.depth - 1 - level, memory + 8 * (r.workspace + _CUTS + _PER_CUT * level)
            own = memory + 8 * (r.regions + region * r.region_size)
            out = memory + 8 * r.halves + 4 * (room << below) if below else own + 16
            if level == 0:
                words(cut)[_SIZE] = r.count
            if region % (1 << below) == 0:
                side = region >> below & 1
                if side == 0:
                    _choose_cut(r, memory, indices(members), cut)
                size = _take_side(
                    r, memory, indices(members), cut, side, indices(out), room << below
                )
                if size == room << below:
                    return False
                words(cut + 8 * _PER_CUT)[_SIZE] = words(own)[0] = size
            members = out
    return bool(r.depth)


@routine(Regions, int, int)
def entry(r: Any, context: int, memory: int) -> int:
    travel, state = _travel(r, memory), words(memory + 8 * r.workspace)
    if travel != travel:
        for k in range(r.output_count):
            for i in range(r.count):
                floats(memory)[words(r.outputs)[k] + i] = np.nan
        return 0
    is_new = int(state[0] == _NOT_LISTED or travel >= 0.98 * r.skin)
    if is_new:
        then, whole = floats(memory + 8 * (r.workspace + _LISTED_AT)), memory + 8 * r.whole
        words(whole)[0] = r.count
        for i in range(r.count):
            indices(whole + 16)[i] = 2 * i + 1
            for k in range(r.dimension):
                then[3 * i + k] = floats(memory)[words(r.inputs)[k] + i]
        state[0] = _DIVIDED if _divide(r, memory) else _WHOLE
    crew, count = words(memory)[CREW], 1 << r.depth
    if state[0] == _WHOLE:
        return int(call(r.job, r.of_whole, context, memory, is_new, 0, 1))
    if crew:
        return int(
            call(words(crew)[0], crew, SHARE, r.job, r.of_part, context, memory, is_new, count)
        )
    return int(call(r.job, r.of_part, context, memory, is_new, 0, count))
