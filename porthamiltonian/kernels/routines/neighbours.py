"""One pass over the pairs of nodes that are closer than a radius.

A list holds the pairs within the radius and a skin. Every pass checks that no two nodes have
together moved as far as the skin since it was made, and makes it again otherwise. If the pairs do
not fit, they are listed and used a part at a time.

A node's sum adds its partners in the order of their numbers, and leaves out those beyond the
radius. So the bits depend on the positions alone, and not on when or how the list was made.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import int64

from ..pairs import Neighbours
from .native import call, floats, helper, indices, routine, sqrt, subroutine, words

_ROUNDER = 1.5 * 2.0**52
# The workspace starts with these words and numbers, three of each but the first.
_IS_LISTED, _CELLS, _LOWEST, _SCALES = 0, 1, 4, 7
# Then come arrays, which start at these multiples of the number of nodes.
_LISTED_AT, _SORTED, _CELL_OF, _FIRST, _LAST, _TAIL_ROWS, _HEAD_ROWS = 0, 3, 7, 8, 10, 12, 13
_END = 14


@helper
def _array(r: Any, memory: int, start: int) -> int:
    """The address of one. Each has a few cells to spare."""
    return int(memory + 8 * (r.workspace + 16 + start * (r.count + 3)))


@helper
def _nearest(gap: float, period: float, inverse: float) -> float:
    return gap - period * ((gap * inverse + _ROUNDER) - _ROUNDER)


@helper
def _inverse(period: float) -> float:
    return 1 / period if period else 0.0


@helper
def _axis(r: Any, memory: int, places: int, k: int) -> Any:
    return floats(memory + 8 * words(places)[min(k, r.dimension - 1)])


@subroutine
def _travel(r: Any, memory: int) -> float:
    """The two longest moves since the list was made, added up. NaN if a position is not finite."""
    then, first, second = floats(_array(r, memory, _LISTED_AT)), 0.0, 0.0
    for i in range(r.count):
        square = 0.0
        for k in range(r.dimension):
            now = floats(memory)[words(r.positions)[k] + i]
            if not abs(now) < r.farthest:
                return np.nan
            square += (now - then[3 * i + k]) * (now - then[3 * i + k])
        if square > second:
            first, second = max(first, square), min(first, square)
    return float(sqrt(first) + sqrt(second))


@subroutine
def _lay_grid(r: Any, memory: int) -> int:
    """Cells as wide as the list's reach. Space is folded onto at most two cells for each node."""
    head, cells = floats(memory + 8 * r.workspace), words(memory + 8 * (r.workspace + _CELLS))
    periods, reach, most = floats(r.periods), r.radius + r.skin, 2 * r.count
    for k in range(3):
        low = high = 0.0
        if k < r.dimension:
            x = _axis(r, memory, r.positions, k)
            low = high = x[0]
            for i in range(r.count):
                low, high = min(low, x[i]), max(high, x[i])
        head[_LOWEST + k], head[_SCALES + k] = low, 1 / reach
        cells[k] = max(int(min((periods[k] or high - low + reach) / reach, most)), 1)
    while float(cells[0]) * cells[1] * cells[2] > most:
        k = 0 if cells[0] >= max(cells[1], cells[2]) else 1 if cells[1] >= cells[2] else 2
        cells[k] -= cells[k] // 4 + 1
    for k in range(3):
        if periods[k]:  # a whole number of folds must fit into the period
            folds = max(int(min(periods[k] / reach, 1e13)) // cells[k], 1)
            head[_SCALES + k] = folds * cells[k] / periods[k]
    return int(cells[0] * cells[1] * cells[2])


@subroutine
def _within(r: Any, memory: int, i: int, k: int) -> float:
    """A coordinate, from the corner of the box or of the crowd."""
    if k >= r.dimension:
        return 0.0
    x, period = _axis(r, memory, r.positions, k)[i], floats(r.periods)[k]
    if period:
        return max(_nearest(x, period, 1 / period) + period / 2, 0.0)
    return float(x - floats(memory)[r.workspace + _LOWEST + k])


@subroutine
def _sort_into_cells(r: Any, memory: int) -> None:
    total, head = _lay_grid(r, memory), floats(memory + 8 * r.workspace)
    cells, cell_of = words(memory + 8 * (r.workspace + _CELLS)), words(_array(r, memory, _CELL_OF))
    first, last = words(_array(r, memory, _FIRST)), words(_array(r, memory, _LAST))
    then, sorted_at = floats(_array(r, memory, _LISTED_AT)), _array(r, memory, _SORTED)
    for c in range(total):
        last[c] = 0
    for i in range(r.count):
        cell = 0
        for k in range(r.dimension):
            then[3 * i + k] = _axis(r, memory, r.positions, k)[i]
            cell = cell * cells[k] + int(_within(r, memory, i, k) * head[_SCALES + k]) % cells[k]
        cell_of[i] = cell
        last[cell] += 1
    start = 0
    for c in range(total):
        size = last[c]
        first[c] = last[c] = start
        start += size
    for i in range(r.count):
        place = last[cell_of[i]]
        last[cell_of[i]] += 1
        for k in range(3):
            floats(sorted_at)[4 * place + k] = _within(r, memory, i, k)
        words(sorted_at)[4 * place + 3] = i


@helper
def _beside(cell: int, step: int, cells: int) -> int:
    found = cell + step - 1
    return found + cells if found < 0 else found - cells if found >= cells else found


@helper
def _at_edge(r: Any, x: float, period: float) -> bool:
    """Whether a neighbour may lie on the other side of the box."""
    return bool(period < np.inf and min(x, period - x) < r.radius + r.skin)


@subroutine
def _list_heads(r: Any, memory: int, start: int, heads: Any) -> int:
    """For the tails from `start` on, while there is room. Returns the first that is left out."""
    cells, cell_of = words(memory + 8 * (r.workspace + _CELLS)), words(_array(r, memory, _CELL_OF))
    first, last = words(_array(r, memory, _FIRST)), words(_array(r, memory, _LAST))
    points, numbers = floats(_array(r, memory, _SORTED)), words(_array(r, memory, _SORTED))
    rows, periods = words(_array(r, memory, _TAIL_ROWS)), floats(r.periods)
    px, py, pz = periods[0] or np.inf, periods[1] or np.inf, periods[2] or np.inf
    nx, ny, nz, reach = cells[0], cells[1], cells[2], (r.radius + r.skin) * (r.radius + r.skin)
    rows[start] = found = 0
    for i in range(start, r.count):
        if found + r.count - i > r.capacity:
            return i
        cell = cell_of[i]
        own = 4 * first[cell]
        first[cell] += 1  # so that the cells hold higher numbers only
        x, y, z = points[own], points[own + 1], points[own + 2]
        wraps = _at_edge(r, x, px) or _at_edge(r, y, py) or _at_edge(r, z, pz)
        cx, cy, cz = cell // (ny * nz), cell // nz % ny, cell % nz
        for a in range(min(nx, 3)):
            for b in range(min(ny, 3)):
                column = (_beside(cx, a, nx) * ny + _beside(cy, b, ny)) * nz
                for c in range(min(nz, 3)):
                    other = column + _beside(cz, c, nz)
                    for p in range(first[other], last[other]):
                        dx, dy = points[4 * p] - x, points[4 * p + 1] - y
                        dz = points[4 * p + 2] - z
                        if wraps:
                            dx, dy, dz = abs(dx), abs(dy), abs(dz)
                            dx, dy, dz = min(dx, px - dx), min(dy, py - dy), min(dz, pz - dz)
                        heads[found] = numbers[4 * p + 3]
                        found += dx * dx + dy * dy + dz * dz < reach
        rows[i + 1] = found
    return int(r.count)


@subroutine
def _by_heads(r: Any, memory: int, start: int, end: int, heads: Any, tails: Any) -> None:
    """Transpose the list, which sorts it. Each head's row then ends at its entry of the rows."""
    old, new = words(_array(r, memory, _TAIL_ROWS)), words(_array(r, memory, _HEAD_ROWS))
    for j in range(r.count + 1):
        new[j] = 0
    for p in range(old[end]):
        new[heads[p] + 1] += 1
    for j in range(r.count):
        new[j + 1] += new[j]
    for i in range(start, end):
        for p in range(old[i], old[i + 1]):
            place = new[heads[p]]
            tails[place], new[heads[p]] = i, place + 1


@subroutine
def _add_terms(r: Any, context: int, memory: int, count: int, tails: Any, runs: Any) -> None:
    """Of the pairs in the chunk, which come in `count` runs: a head, and where its pairs end.

    Three sums go together, so that none waits for its last term. A missing one repeats another.
    """
    for k in range(r.read_count):
        read = words(r.reads + 24 * k)
        values, leaf = floats(memory + 8 * read[0]), floats(memory + 8 * read[1])
        start = 0
        for run in range(count if read[2] else 0):
            value, end = values[runs[2 * run]], int64(runs[2 * run + 1])
            for p in range(start, end):
                leaf[p] = value
            start = end
        for p in range(0 if read[2] else int64(runs[2 * count - 1])):
            leaf[p] = values[tails[p]]
    call(r.terms, context, memory, 0, 0, 1)
    for k in range(0, r.sum_count, 3):
        left = r.sum_count - k
        a = words(r.sums + 24 * k)
        b, c = words(r.sums + 24 * (k + (left > 1))), words(r.sums + 24 * (k + 2 * (left > 2)))
        from_a, to_a, sign_a = floats(memory + 8 * a[0]), floats(memory + 8 * a[1]), float(a[2])
        from_b, to_b, sign_b = floats(memory + 8 * b[0]), floats(memory + 8 * b[1]), float(b[2])
        from_c, to_c, sign_c = floats(memory + 8 * c[0]), floats(memory + 8 * c[1]), float(c[2])
        start = 0
        for run in range(count):
            j, end = runs[2 * run], int64(runs[2 * run + 1])
            sum_a, sum_b, sum_c = to_a[j], to_b[j], to_c[j]
            for p in range(start, end):
                i, term_a, term_b, term_c = tails[p], from_a[p], from_b[p], from_c[p]
                old_a, old_b, old_c = to_a[i], to_b[i], to_c[i]
                to_a[i], to_b[i] = old_a + sign_a * term_a, old_b + sign_b * term_b
                to_c[i] = old_c + sign_c * term_c
                sum_a, sum_b, sum_c = sum_a + term_a, sum_b + term_b, sum_c + term_c
            to_a[j], to_b[j], to_c[j], start = sum_a, sum_b, sum_c, end


@subroutine
def _use_list(r: Any, context: int, memory: int, listed: Any) -> None:
    """Gather the pairs within the radius into chunks."""
    rows, periods, d = words(_array(r, memory, _HEAD_ROWS)), floats(r.periods), r.dimension
    chunk, count, limit = r.chunk, r.count, r.radius * r.radius
    tails, runs = indices(_array(r, memory, _END)), indices(_array(r, memory, _END) + 4 * chunk)
    x, gx = _axis(r, memory, r.positions, 0), _axis(r, memory, r.separations, 0)
    y, gy = _axis(r, memory, r.positions, 1), _axis(r, memory, r.separations, 1)
    z, gz = _axis(r, memory, r.positions, 2), _axis(r, memory, r.separations, 2)
    px, py, pz = periods[0], periods[1], periods[2]
    ix, iy, iz = _inverse(px), _inverse(py), _inverse(pz)
    j = at = 0
    while j < count:
        held = made = 0
        while j < count and held < chunk - 16:
            end, xj, yj, zj = min(rows[j], at + chunk - held), x[j], y[j], z[j]
            before = held
            for p in range(at, end):
                i = listed[p]
                gx[held] = gap = _nearest(xj - x[i], px, ix)
                square = gap * gap
                if d > 1:
                    gy[held] = gap = _nearest(yj - y[i], py, iy)
                    square += gap * gap
                if d > 2:
                    gz[held] = gap = _nearest(zj - z[i], pz, iz)
                    square += gap * gap
                tails[held] = i
                held += square < limit
            runs[2 * made], runs[2 * made + 1] = j, held
            made += held > before
            at = end
            j += end == rows[j]
        if held:
            _add_terms(r, context, memory, made, tails, runs)


@routine(Neighbours, int, int)
def entry(r: Any, context: int, memory: int) -> int:
    travel, head = _travel(r, memory), words(memory + 8 * r.workspace)
    for k in range(r.sum_count):
        sums = floats(memory + 8 * words(r.sums)[3 * k + 1])
        for i in range(r.count):
            sums[i] = 0.0 * travel
    if travel != travel:
        return 0
    lists = _array(r, memory, _END) + 12 * r.chunk
    heads, tails = indices(lists), indices(lists + 4 * r.capacity)
    is_fresh, start = head[_IS_LISTED] != 0 and travel < 0.98 * r.skin, 0
    if not is_fresh:
        _sort_into_cells(r, memory)
    while start < r.count:
        end = r.count
        if not is_fresh:
            end = _list_heads(r, memory, start, heads)
            _by_heads(r, memory, start, end, heads, tails)
            head[_IS_LISTED] = start == 0 and end == r.count
        _use_list(r, context, memory, tails)
        start = end
    return 0
