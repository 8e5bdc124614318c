"""Setting the numbers of a large matrix apart from its entries that depend on something."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from ..expressions.tables import MOST_SCALAR, Table
from .multiples import by_factor
from .verification import Block, Blocks

_BY_ROWS = "data", "indices", "indptr"


class Apart(NamedTuple):
    """A share of the matrix under `key`. Its own block has the key ("table", this).

    Unless it `is_constant`, that block's one entry is the factor by which the table is multiplied.
    """

    key: Any
    table: Table
    is_constant: bool


def shares_in(keys: Any) -> list[Apart]:
    return [key[1] for key in keys if key[:1] == ("table",)]


def tables_in(steps: Any, keys: Any) -> list[Table]:
    """Those that a tape multiplies by, and those in its results."""
    applied = [step[1] for step in steps if step[0] == "product"]
    return applied + [apart.table for apart in shares_in(keys)]


def _sparse(shape: tuple[int, int], cells: Any, values: Any) -> Any:
    cells = np.asarray(cells, np.int64)  # they ascend
    starts = np.searchsorted(cells, shape[1] * np.arange(shape[0] + 1))
    kind = np.int32 if max(len(cells), *shape) < 2**31 else np.int64
    columns, starts = np.empty(len(cells), kind), starts.astype(kind)
    np.remainder(cells, shape[1], out=columns, casting="unsafe")
    return scipy.sparse.csr_array((np.asarray(values, float), columns, starts), shape=shape)


def with_tables(blocks: Blocks, kinds: Any) -> Blocks:
    """The same results, where those of some `kinds` keep only what no table can hold."""
    found = dict(blocks)
    for key, (shape, listed, values) in blocks.items():
        if key[0] not in kinds or len(listed) <= MOST_SCALAR:
            continue
        rest, cells = np.ones(len(listed), bool), np.asarray(listed)
        is_plain = isinstance(values, np.ndarray)
        groups: Any = [(None, slice(None), values)] if is_plain else by_factor(values)
        for factor, at, numbers in (own for own in groups if len(own[2]) > MOST_SCALAR):
            apart = Apart(key, Table(_sparse(shape, cells[at], numbers)), factor is None)
            found["table", apart] = Block(
                (1, 1), *(((), ()) if factor is None else ([0], [factor]))
            )
            rest[at] = False
        found[key] = Block(
            shape, cells[rest].tolist(), [values[k] for k in np.flatnonzero(rest).tolist()]
        )
    return found


def without_tables(blocks: Blocks, keys: Any) -> Blocks:
    """Results in numbers, less the tables that are among the `keys` of their trace."""
    found = dict(blocks)
    for apart in (each for each in shares_in(keys) if each.key in blocks):
        shape, table = blocks[apart.key].shape, apart.table.matrix
        if shape != table.shape:
            continue
        whole, found["table", apart] = _sparse(*found[apart.key]), Block((1, 1), (), ())
        if not apart.is_constant:
            k = np.argmax(np.abs(table.data))
            row = np.searchsorted(table.indptr, k, "right") - 1
            factor = whole[row, table.indices[k]] / table.data[k]
            found["table", apart], table = Block((1, 1), [0], [factor]), factor * table
        if all(np.array_equal(getattr(whole, k), getattr(table, k)) for k in _BY_ROWS):
            found[apart.key] = Block(shape, [], [])
            continue
        rest = (whole - table).tocoo()
        cells, values = rest.row.astype(np.int64) * shape[1] + rest.col, rest.data
        if rest.nnz:
            round_off = 1e-12 * abs(table).max() * (table[rest.row, rest.col] != 0)
            cells, values = (a[~(np.abs(rest.data) <= round_off)] for a in (cells, values))
        found[apart.key] = Block(shape, cells.tolist(), values.tolist())
    return found
