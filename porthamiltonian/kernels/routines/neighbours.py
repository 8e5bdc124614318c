"""A crew's job: the sums over near pairs in some regions of space.

A region's nodes are copied to a bench, which is a small memory that one thread has to itself. If
their pairs do not fit into the region's list, they are listed and used a part at a time.

A node's sum adds its partners in the order of their numbers, and leaves out those beyond the
radius. So the bits depend on the positions alone, and not on the regions or the lists.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..pairs import Neighbours
from .native import call, floats, indices, routine, shorts, swap_atomically, words
from .periodic import inverse, nearest, separation

# A bench's workspace starts with these words, and then with three words or numbers of each.
_IS_TAKEN, _COUNT, _REGION = range(3)
_CELLS, _LOWEST, _SCALES, _CENTRE, _PERIODS = range(3, 18, 3)
# Then come arrays, which start at these multiples of the room for nodes.
_SORTED, _CELL_OF, _FIRST, _LAST, _OWNS, _TAIL_ROWS, _POINTS, _END = 0, 4, 5, 7, 9, 11, 12, 16


def _array(r: Any, memory: int, start: int) -> int:
    """The address of one of the bench's arrays. Each has a few cells to spare."""
    return int(memory + 8 * (r.workspace + 32 + start * (r.room + 3)))


def _points(r: Any, memory: int) -> int:
    """The address of the positions, each filled up with zeros to one aligned vector of four."""
    return _array(r, memory, _POINTS) + 31 & -32


def _count(r: Any, memory: int) -> int:
    return int(words(memory)[r.workspace + _COUNT])


def _kept(r: Any, memory: int, k: int) -> int:
    """The address of a region's members, of the ends of its rows, or of its list, for k = 0, 1, 2.

    Two words come before them: the number of members, and whether the list is complete.
    """
    return int(words(memory)[r.workspace + _REGION] + 16 + 8 * k * (r.room + 1))


def _axis(r: Any, memory: int, places: int, k: int) -> Any:
    """The array for axis k, or that of the last axis if there are fewer."""
    return floats(memory + 8 * words(places)[min(k, r.dimension - 1)])


def _lay_grid(r: Any, memory: int) -> int:
    """Cells as wide as the list's reach. Space is folded onto at most two cells for each node.

    An axis is taken as open if the nodes leave a gap in it.
    """
    head, cells = floats(memory + 8 * r.workspace), words(memory + 8 * (r.workspace + _CELLS))
    periods, reach, most = floats(memory + 8 * (r.workspace + _PERIODS)), r.reach, 2 * r.room
    for k in range(3):
        x, period, low, high = _axis(r, memory, r.positions, k), floats(r.periods)[k], 0.0, 0.0
        for i in range(_count(r, memory) if k < r.dimension else 0):
            gap = nearest(x[i] - x[0], period, inverse(period))
            low, high = min(low, gap), max(high, gap)
        periods[k] = period if high - low + reach >= period else 0.0
        head[_CENTRE + k], head[_SCALES + k] = x[0], 1 / reach
        head[_LOWEST + k] = -period / 2 if periods[k] else low
        cells[k] = max(int(min((periods[k] or high - low + reach) / reach, most)), 1)
    while float(cells[0]) * cells[1] * cells[2] > most:
        k = 0 if cells[0] >= max(cells[1], cells[2]) else 1 if cells[1] >= cells[2] else 2
        cells[k] -= cells[k] // 4 + 1
    for k in range(3):
        if periods[k]:  # a whole number of folds must fit into the period
            folds = max(int(min(periods[k] / reach, 1e13)) // cells[k], 1)
            head[_SCALES + k] = folds * cells[k] / periods[k]
    return int(cells[0] * cells[1] * cells[2])


def _within(r: Any, memory: int, i: int, k: int) -> float:
    """A coordinate, from the corner of the box or of the crowd."""
    if k >= r.dimension:
        return 0.0
    x, period = _axis(r, memory, r.positions, k)[i], floats(r.periods)[k]
    head = floats(memory + 8 * r.workspace)
    return max(nearest(x - head[_CENTRE + k], period, inverse(period)) - head[_LOWEST + k], 0.0)


def _sort_into_cells(r: Any, memory: int) -> None:
    total, head = _lay_grid(r, memory), floats(memory + 8 * r.workspace)
    cells, cell_of = words(memory + 8 * (r.workspace + _CELLS)), words(_array(r, memory, _CELL_OF))
    first, last = words(_array(r, memory, _FIRST)), words(_array(r, memory, _LAST))
    members, sorted_at = indices(_kept(r, memory, 0)), _array(r, memory, _SORTED)
    owns = words(_array(r, memory, _OWNS))
    for c in range(total):
        last[c] = owns[c] = 0
    for i in range(_count(r, memory)):
        cell = 0
        for k in range(r.dimension):
            cell = cell * cells[k] + int(_within(r, memory, i, k) * head[_SCALES + k]) % cells[k]
        cell_of[i] = cell
        last[cell] += 1
        owns[cell] |= members[i] & 1
    start = 0
    for c in range(total):
        size = last[c]
        first[c] = last[c] = start
        start += size
    for i in range(_count(r, memory)):
        place = last[cell_of[i]]
        last[cell_of[i]] += 1
        for k in range(3):
            floats(sorted_at)[4 * place + k] = _within(r, memory, i, k)
        words(sorted_at)[4 * place + 3] = 2 * i + (members[i] & 1)


def _beside(cell: int, step: int, cells: int) -> int:
    """Along a closed axis: the cell before, itself, or the one after, for the steps 0, 1, 2."""
    found = cell + step - 1
    return found + cells if found < 0 else found - cells if found >= cells else found


def _at_edge(r: Any, x: float, period: float) -> bool:
    """Whether a neighbour may lie on the other side of the box."""
    return bool(period < np.inf and min(x, period - x) < r.reach)


def _list_heads(r: Any, memory: int, start: int, heads: Any) -> int:
    """List the higher partners of the nodes from `start` on, while there is room.

    Returns the first node that is left out.
    """
    cells, cell_of = words(memory + 8 * (r.workspace + _CELLS)), words(_array(r, memory, _CELL_OF))
    first, last = words(_array(r, memory, _FIRST)), words(_array(r, memory, _LAST))
    points, numbers = floats(_array(r, memory, _SORTED)), words(_array(r, memory, _SORTED))
    rows, owns = words(_array(r, memory, _TAIL_ROWS)), words(_array(r, memory, _OWNS))
    periods = floats(memory + 8 * (r.workspace + _PERIODS))
    px, py, pz = periods[0] or np.inf, periods[1] or np.inf, periods[2] or np.inf
    nx, ny, nz, reach = cells[0], cells[1], cells[2], r.reach * r.reach
    rows[start] = found = 0
    for i in range(start, _count(r, memory)):
        if found + _count(r, memory) - i > r.capacity:
            return i
        cell = cell_of[i]
        own = 4 * first[cell]
        first[cell] += 1  # so that the cells hold higher numbers only
        x, y, z, is_owned = points[own], points[own + 1], points[own + 2], numbers[own + 3] & 1
        wraps = _at_edge(r, x, px) or _at_edge(r, y, py) or _at_edge(r, z, pz)
        cx, cy, cz = cell // (ny * nz), cell // nz % ny, cell % nz
        for a in range(min(nx, 3)):
            for b in range(min(ny, 3)):
                column = (_beside(cx, a, nx) * ny + _beside(cy, b, ny)) * nz
                for c in range(min(nz, 3)):
                    other = column + _beside(cz, c, nz)
                    for p in range(first[other], last[other] * (is_owned | owns[other])):
                        dx, dy = points[4 * p] - x, points[4 * p + 1] - y
                        dz = points[4 * p + 2] - z
                        if wraps:
                            dx, dy, dz = abs(dx), abs(dy), abs(dz)
                            dx, dy, dz = min(dx, px - dx), min(dy, py - dy), min(dz, pz - dz)
                        heads[found] = numbers[4 * p + 3] >> 1
                        is_near = dx * dx + dy * dy + dz * dz < reach
                        found += is_near & (is_owned | numbers[4 * p + 3])
        rows[i + 1] = found
    return int(_count(r, memory))


def _by_heads(r: Any, memory: int, start: int, end: int, heads: Any, tails: int) -> None:
    """Transpose the list, which sorts it. Each head's row then ends at its entry of the rows."""
    old, new = words(_array(r, memory, _TAIL_ROWS)), words(_kept(r, memory, 1))
    is_narrow = r.is_narrow
    for j in range(_count(r, memory) + 1):
        new[j] = 0
    for p in range(old[end]):
        new[heads[p] + 1] += 1
    for j in range(_count(r, memory)):
        new[j + 1] += new[j]
    for i in range(start, end):
        for p in range(old[i], old[i + 1]):
            place = new[heads[p]]
            new[heads[p]] = place + 1
            if is_narrow:
                shorts(tails)[place] = i
            else:
                indices(tails)[place] = i


def _add_terms(r: Any, context: int, memory: int, count: int, tails: Any, runs: Any) -> None:
    """Add the terms of a chunk. Its pairs come in `count` runs: a head, and where its pairs end.

    Three sums go together, so that none waits for its last term. A missing one repeats another.
    """
    for k in range(r.read_count):
        read = words(r.reads + 24 * k)
        values, leaf = floats(memory + 8 * read[0]), floats(memory + 8 * read[1])
        start = 0
        for run in range(count if read[2] else 0):
            value, end = values[runs[2 * run]], runs[2 * run + 1]
            for p in range(start, end):
                leaf[p] = value
            start = end
        for p in range(0 if read[2] else runs[2 * count - 1]):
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
            j, end = runs[2 * run], runs[2 * run + 1]
            sum_a, sum_b, sum_c = to_a[j], to_b[j], to_c[j]
            for p in range(start, end):
                i, term_a, term_b, term_c = tails[p], from_a[p], from_b[p], from_c[p]
                old_a, old_b, old_c = to_a[i], to_b[i], to_c[i]
                to_a[i], to_b[i] = old_a + sign_a * term_a, old_b + sign_b * term_b
                to_c[i] = old_c + sign_c * term_c
                sum_a, sum_b, sum_c = sum_a + term_a, sum_b + term_b, sum_c + term_c
            to_a[j], to_b[j], to_c[j], start = sum_a, sum_b, sum_c, end


def _use_list(r: Any, context: int, memory: int, listed: int) -> None:
    """Gather the pairs within the radius into chunks."""
    rows, box, points = words(_kept(r, memory, 1)), floats(r.periods), _points(r, memory)
    chunk, count, limit, is_narrow = r.chunk, _count(r, memory), r.radius * r.radius, r.is_narrow
    tails, runs = indices(_array(r, memory, _END)), indices(_array(r, memory, _END) + 4 * chunk)
    gx, gy = _axis(r, memory, r.separations, 0), _axis(r, memory, r.separations, 1)
    gz = _axis(r, memory, r.separations, 2)
    periods = box[0], box[1], box[2]
    inverses = inverse(box[0]), inverse(box[1]), inverse(box[2])
    j = at = 0
    while j < count:
        held = made = 0
        while j < count and held < chunk - 16:
            end, before, own = min(rows[j], at + chunk - held), held, floats(points + 32 * j)
            head = own[0], own[1], own[2]
            for p in range(at, end):
                i = shorts(listed)[p] if is_narrow else indices(listed)[p]
                x, y, z, square = separation(head, floats(points + 32 * i), periods, inverses)
                gz[held], gy[held], gx[held] = z, y, x  # a missing axis is overwritten
                tails[held] = i
                held += square < limit
            runs[2 * made], runs[2 * made + 1] = j, held
            made += held > before
            at = end
            j += end == rows[j]
        if held:
            _add_terms(r, context, memory, made, tails, runs)


def _add_pairs(r: Any, context: int, memory: int, is_new: int) -> None:
    """Sum over a region. Its list is kept only if it is complete, and as old as the regions."""
    region, count = words(words(memory)[r.workspace + _REGION]), _count(r, memory)
    heads, tails = indices(_array(r, memory, _END) + 12 * r.chunk), _kept(r, memory, 2)
    is_listed, start = region[1] != 0 and not is_new, 0
    for k in range(r.dimension):
        x, points = _axis(r, memory, r.positions, k), floats(_points(r, memory))
        for i in range(count):
            points[4 * i + k] = x[i]
    if not is_listed:
        _sort_into_cells(r, memory)
    while start < count:
        end = count
        if not is_listed:
            end = _list_heads(r, memory, start, heads)
            _by_heads(r, memory, start, end, heads, tails)
            region[1] = is_new != 0 and start == 0 and end == count
        _use_list(r, context, memory, tails)
        start = end


@routine(Neighbours, int, int, int, int, int)
def entry(r: Any, context: int, memory: int, is_new: int, first: int, end: int) -> int:
    turn, bench = 0, memory + 8 * r.benches
    while swap_atomically(bench + 8 * (r.workspace + _IS_TAKEN), 1):
        turn = (turn + 1) % r.bench_count
        bench = memory + 8 * (r.benches + turn * r.bench_size)
    for cell in range(r.singles):
        floats(bench)[cell] = floats(memory)[cell]
    for k in range(first, end):
        region = words(bench)[r.workspace + _REGION] = memory + 8 * (r.regions + k * r.region_size)
        count = words(bench)[r.workspace + _COUNT] = words(region)[0]
        members = indices(_kept(r, bench, 0))
        for a in range(r.input_count + r.sum_count):
            whole, own = floats(memory + 8 * words(r.arrays)[a]), floats(bench + 8 * r.copies)
            for i in range(count):
                own[a * r.room + i] = whole[members[i] >> 1] if a < r.input_count else 0.0
        _add_pairs(r, context, bench, is_new)
        for a in range(r.input_count, r.input_count + r.sum_count):
            whole, own = floats(memory + 8 * words(r.arrays)[a]), floats(bench + 8 * r.copies)
            for i in range(count):
                if members[i] & 1:
                    whole[members[i] >> 1] = own[a * r.room + i]
    swap_atomically(bench + 8 * (r.workspace + _IS_TAKEN), 0)
    return 0
