"""Long tables that take no memory of their own, because their entries follow a simple rule.

Most index tables of a large network rise evenly along each axis. Such a table becomes a view of
the numbers 0, 1, 2, ..., which all of them share.
"""

from __future__ import annotations

import weakref

import numpy as np

_FEWEST = 1000  # entries
_shared: weakref.WeakValueDictionary[None, np.ndarray] = weakref.WeakValueDictionary()


def counting(count: int) -> np.ndarray:
    """The first whole numbers, read-only. They are kept for as long as any view of them is."""
    numbers = _shared.get(None)
    if numbers is None or len(numbers) < count:
        numbers = _shared[None] = np.arange(count)
        numbers.flags.writeable = False
    return numbers[:count]


def compact(table: np.ndarray) -> np.ndarray:
    """The same entries, as a read-only view if they are all equal or rise evenly."""
    view = _evenly(table) if table.size >= _FEWEST else None
    return view if view is not None and np.array_equal(view, table) else table


def _evenly(table: np.ndarray) -> np.ndarray | None:
    """The table that goes on as this one begins, if it ends in the same entry."""
    first, last = table.flat[0], table.flat[-1]
    if first == last:
        return np.broadcast_to(first, table.shape)
    if table.dtype.kind != "i" or first < 0:
        return None
    ends = np.array(table.shape) - 1
    steps = np.array([table[tuple(at)] - first for at in np.diag(np.minimum(ends, 1))], int)
    if steps.min() < 0 or first + steps @ ends != last:
        return None
    numbers = counting(int(last) + 1)[first:]
    return np.ndarray(table.shape, numbers.dtype, numbers, 0, tuple(steps * numbers.itemsize))
