"""The index tables of a gather. All forms add a row's terms in one order, for the same bits."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..expressions.expr import Domain, Expr, Weights

LANES = 8
_FEWEST_BLOCKS, _MOST_TERMS = 16, 12  # of a stencil; a block is one vector of members
_MOST = 0.85  # the share of the rows that must be alike for it


@dataclass
class Terms:
    """Member rows[k] reads weights[k] times the cell cells[k]. Sorted by row."""

    rows: np.ndarray
    cells: np.ndarray
    weights: np.ndarray
    count: int

    @classmethod
    def of(
        cls, weights: Sequence[Weights], offsets: Sequence[int], places: Mapping[Domain, np.ndarray]
    ) -> Terms:
        """The source of `weights[k]` begins at the cell `offsets[k]`."""
        pieces, widest = [], max(w.source.count for w in weights)
        for k, (w, offset) in enumerate(zip(weights, offsets, strict=True)):
            # Neighbours are ordered by sign, then by their distance round a circle, so that like
            # terms of consecutive rows lie side by side.
            n, rows, columns = w.source.count, w.rows.astype(np.int64), w.columns.astype(np.int64)
            keys = (2 * k + (w.values < 0)) * widest + (columns - rows + n // 2) % n
            rows = places[w.target][rows] if w.target in places else rows
            columns = places[w.source][columns] if w.source in places else columns
            pieces.append((rows, offset + columns, w.values, keys))
        rows, cells, values, keys = (np.concatenate(piece) for piece in zip(*pieces, strict=True))
        if places:  # the sum of two terms is the same either way round
            is_pair = np.bincount(rows)[rows] == 2
            keys = np.where(is_pair, np.argsort(np.argsort(cells, kind="stable")), keys)
        order = np.argsort(rows * (keys.max(initial=0) + 1) + keys, kind="stable")
        return cls(rows[order], cells[order], values[order], weights[0].target.count)

    def starts(self) -> np.ndarray:
        return np.append(0, np.cumsum(np.bincount(self.rows, minlength=self.count)))


def cost(nodes: Sequence[Expr]) -> float:
    """What hubs add to some nodes, in rough nanoseconds. Each such term takes a whole slice."""
    between_parts = (w for node in nodes for w, _ in node.terms if not w.source.whole)
    return 4.0 * sum(w.hub_terms for w in between_parts)


def is_copy(weights: Sequence[Weights], places: Mapping[Domain, np.ndarray]) -> bool:
    """Whether member i just reads member i + c of one source."""
    w, everyone = weights[0], np.arange(weights[0].target.count)
    return (
        len(weights) == 1
        and not (w.target in places or w.source in places)
        and np.array_equal(w.rows, everyone)
        and np.array_equal(w.columns, w.columns[0] + everyone)
        and bool(np.all(w.values == 1))
    )


class Stencil(NamedTuple):
    """In most blocks every member has the same `weights`, so that its terms can be written out.

    Member i reads the cell i + source, or source[i] if that is an array. `others` is −1 for those
    blocks. For any other, it is its first row in the terms of the `rest`.
    """

    sources: list[int | np.ndarray]
    weights: np.ndarray
    others: np.ndarray
    rest: Terms


def stencil_of(terms: Terms) -> Stencil | None:
    """None if the rows are too few, or not alike enough."""
    blocks, starts = -(-terms.count // LANES), terms.starts()
    if blocks < _FEWEST_BLOCKS:
        return None
    tried = np.random.default_rng(0).integers(terms.count, size=64)
    forms = Counter(tuple(terms.weights[starts[row] : starts[row + 1]]) for row in tried)
    ((weights, votes),) = forms.most_common(1)
    if not 0 < len(weights) <= _MOST_TERMS or votes < _MOST * len(tried):
        return None
    rows = np.flatnonzero(np.diff(starts) == len(weights))
    sources: list[int | np.ndarray] = []
    for k, weight in enumerate(weights):
        rows = rows[terms.weights[starts[rows] + k] == weight]
    for k in range(len(weights)):
        cells = terms.cells[starts[rows] + k]
        shift = int(np.median(cells - rows))
        if (is_shifted := cells - rows == shift).mean() >= _MOST:
            rows = rows[is_shifted]
            sources.append(shift)
        else:
            sources.append(np.bincount(rows, cells, LANES * blocks).astype(np.int64))
    is_other = np.bincount(rows // LANES, minlength=blocks) < LANES
    others = np.where(is_other, LANES * (np.cumsum(is_other) - 1), -1)
    kept = np.flatnonzero(is_other[terms.rows // LANES])
    block, lane = np.divmod(terms.rows[kept], LANES)
    count = max(LANES * int(is_other.sum()), 1)
    rest = Terms(others[block] + lane, terms.cells[kept], terms.weights[kept], count)
    return Stencil(sources, np.array(weights), others, rest)


class Slices(NamedTuple):
    """Rows in blocks of eight. A slice is one term of each row of a block.

    Block b has the slices starts[b] to starts[b + 1], an even number. A slice has a source and an
    offset into `weights`. A source s ≥ 0 reads eight cells from s on; otherwise the cells are
    listed in `cells`, from ~s on. An absent term reads cell 0 with weight 0.

    If the processor can permute vectors, a slice whose cells lie within a window of sixteen has
    the window's first cell as its source, and the offset ~k: its weights are at k, and the
    places in the window follow them.
    """

    starts: np.ndarray
    slices: np.ndarray
    cells: np.ndarray
    weights: np.ndarray


def sliced(terms: Terms, windows: bool) -> Slices:
    blocks = -(-terms.count // LANES)
    row_starts = terms.starts()
    lengths = np.zeros(blocks * LANES, int)
    lengths[: terms.count] = np.diff(row_starts)
    widths = np.maximum((lengths.reshape(blocks, LANES).max(axis=1) + 1) // 2 * 2, 2)
    starts = np.concatenate([[0], np.cumsum(widths)])
    block, lane = np.divmod(terms.rows, LANES)
    which = starts[block] + np.arange(len(lane)) - row_starts[terms.rows]
    cells, weights = np.zeros((starts[-1], LANES), np.int64), np.zeros((starts[-1], LANES))
    cells[which, lane], weights[which, lane] = terms.cells, terms.weights
    in_step = cells == cells[:, :1] + np.arange(LANES)
    in_step[starts[-2] :, terms.count - (blocks - 1) * LANES :] = True  # lanes past the last member
    listed = ~(in_step.all(axis=1) | ~weights.any(axis=1))
    first = cells.min(axis=1)
    near = listed & (cells.max(axis=1) - first < 2 * LANES) & windows
    listed &= ~near
    sources = np.select([listed, near], [~(LANES * (np.cumsum(listed) - 1)), first], cells[:, 0])
    offsets = np.empty(len(cells), np.int64)
    plain, index = _distinct_rows(weights[~near])
    offsets[~near] = LANES * index
    paired, index = _distinct_rows(np.hstack([weights[near], cells[near] - first[near, None]]))
    offsets[near] = ~(plain.size + 2 * LANES * index)
    paired[:, LANES:] = paired[:, LANES:].astype(np.int64).view(float)
    slices, table = np.column_stack([sources, offsets]), np.append(plain, paired)
    return Slices(starts, slices.ravel(), cells[listed].ravel(), table)


def _distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Most slices have the same weights; kept once, they stay in the processor's cache."""
    mixed = rows @ np.cos(np.arange(rows.shape[1]))
    _, first, index = np.unique(mixed, return_index=True, return_inverse=True)
    if np.array_equal(rows[first][index], rows):
        return rows[first], index
    return rows, np.arange(len(rows))
