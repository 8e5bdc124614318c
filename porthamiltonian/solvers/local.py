"""Linear equations that stay within each part, eliminated as expressions.

That needs no matrix at run time, so eight paths or members can be solved at once.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ..expressions.expr import ZERO, Expr, total
from ..expressions.sparse_jacobian import SparseJacobian

_MOST_IN_PART, _MOST = 8, 32  # kinds of unknown


def is_local(jacobian: SparseJacobian, unknowns: Sequence[Expr]) -> bool:
    counts = Counter(z.domain for z in unknowns)
    return not jacobian.added and len(unknowns) <= _MOST and max(counts.values()) <= _MOST_IN_PART


def solved(jacobian: SparseJacobian, values: Sequence[Expr], right: Sequence[Expr]) -> list[Expr]:
    """With one of the `values` for each of the Jacobian's entries. Like its LU, it never pivots."""
    firsts = np.unique([entry.rows[0] for entry in jacobian.entries])
    n = len(right)
    assert len(firsts) == n
    rows = [[*[ZERO] * n, b] for b in right]
    for entry, value in zip(jacobian.entries, values, strict=True):
        i, j = np.searchsorted(firsts, [entry.rows[0], entry.columns[0]])
        rows[i][j] = value
    for k, pivot in enumerate(rows):
        pivot[k] = 1 / pivot[k]
        for row in rows[k + 1 :]:
            multiple = row[k] * pivot[k]
            for j in range(k + 1, n + 1):
                row[j] = row[j] - multiple * pivot[j]
    found = [ZERO] * n
    for k, row in reversed(list(enumerate(rows))):
        found[k] = row[k] * (row[n] - total(row[j] * found[j] for j in range(k + 1, n)))
    return found
