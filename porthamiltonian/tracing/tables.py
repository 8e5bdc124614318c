"""Setting the numbers of a large matrix apart from its entries that depend on something."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from ..expressions.tables import MOST_SCALAR, Table
from .proxies import Proxy
from .verification import Block, Blocks


class Apart(NamedTuple):
    """The key of a block without entries. It says that the matrix under `key` has a table too."""

    kind: str
    key: Any
    table: Table


def tables_in(steps: Any, keys: Any) -> list[Table]:
    """Those that a tape multiplies by, and those in its results."""
    applied = [step[1] for step in steps if step[0] == "product"]
    return applied + [key.table for key in keys if isinstance(key, Apart)]


def _sparse(shape: tuple[int, int], cells: Any, values: Any) -> Any:
    cells = np.asarray(cells, np.int64)  # they ascend
    starts = np.searchsorted(cells, shape[1] * np.arange(shape[0] + 1))
    columns = cells - np.repeat(shape[1] * np.arange(shape[0]), np.diff(starts))
    return scipy.sparse.csr_array((np.asarray(values, float), columns, starts), shape=shape)


def with_tables(blocks: Blocks, kinds: Any) -> Blocks:
    """The same results, where those of some `kinds` keep only their proxies if they are large."""
    found = dict(blocks)
    for key, (shape, cells, values) in blocks.items():
        if key[0] not in kinds or len(cells) <= MOST_SCALAR:
            continue
        is_listed = not isinstance(values, np.ndarray)
        proxies = [k for k, value in enumerate(values if is_listed else ()) if _is_proxy(value)]
        if len(cells) - len(proxies) > MOST_SCALAR:
            numbers = np.array(values, object) if is_listed else values
            table = Table(_sparse(shape, np.delete(cells, proxies), np.delete(numbers, proxies)))
            found[key] = Block(shape, [cells[k] for k in proxies], [values[k] for k in proxies])
            found[Apart("table", key, table)] = Block(shape, (), ())
    return found


def _is_proxy(value: Any) -> bool:
    return type(value) is not float and isinstance(value, Proxy)


def without_tables(blocks: Blocks, keys: Any) -> Blocks:
    """Results in numbers, less the tables that are among the `keys` of their trace."""
    found = dict(blocks)
    for apart in (key for key in keys if isinstance(key, Apart) and key.key in blocks):
        shape, table = blocks[apart.key].shape, apart.table.matrix
        if shape == table.shape:
            rest = (_sparse(*blocks[apart.key]) - table).tocoo()
            cells, values = rest.row.astype(np.int64) * shape[1] + rest.col, rest.data
            if rest.nnz:
                round_off = 1e-12 * abs(table).max() * (table[rest.row, rest.col] != 0)
                cells, values = (a[~(np.abs(rest.data) <= round_off)] for a in (cells, values))
            found[apart.key] = Block(shape, cells.tolist(), values.tolist())
            found[apart] = Block(shape, (), ())
    return found
