"""One exact step of a linear model: its mean, its Gaussian kick, and its expected powers."""

from __future__ import annotations

from typing import Any

from ...kernels.records import KEY, PAGE, PATH, STEP
from ...kernels.routines.native import bits_of, call, floats, routine, words
from ...kernels.routines.normals import write_first
from ..records import Draw

_FEW = 16  # normals, which take less time than their whole page


def _apply(out: Any, columns: int, rows: int, x: Any, count: int) -> None:
    """out += A x, for A stored column after column."""
    for j in range(count):
        column, weight = floats(columns + 8 * rows * j), x[j]
        for i in range(rows):
            out[i] += column[i] * weight


@routine(Draw, int, int, int, int, is_flat=True)
def entry(s: Any, address: int, noise: int, inputs: int, steps: int) -> int:
    memory, header, n = floats(address), words(address), s.size
    start = address + 8 * s.workspace
    z, out = floats(start), floats(start + 8 * (n + 1))
    spare = start + 8 * (n + 1 + max(n, s.forms))
    for i in range(n):
        z[i], out[i] = memory[words(s.cells)[i]], 0.0
    z[n] = 1.0
    _apply(out, s.flow, n, z, n + 1)
    forced = floats(inputs + 8 * s.forcing)
    for i in range(n if s.forcing >= 0 else 0):
        out[i] += forced[i]
    for i in range(n):
        memory[words(s.mean_cells)[i]], out[i] = out[i], 0.0

    # The kick is its mean given the Brownian increment, plus an independent rest from stream 1.
    pages = (s.rank + PAGE - 1) // PAGE
    page, key, path = header[STEP] * pages, header[KEY], header[PATH]
    if s.rank <= _FEW:
        write_first(floats(spare), page, s.rank, key, path, 1)
    else:
        call(s.normals, spare, page, pages, key, path, 1, bits_of(1.0))
    _apply(out, s.response, n, floats(noise), s.channels)
    _apply(out, s.root, n, floats(spare), s.rank)
    for i in range(n):
        memory[words(s.kick_cells)[i]] = out[i]

    for c in range(s.forms):
        out[c] = 0.0
        for i in range(n + 1 if s.forcing >= 0 else 0):
            out[c] += forced[(c + 1) * (n + 1) + i] * z[i]
    weights, products = s.form_weights, floats(spare)
    for i in range(n + 1):
        for j in range(i + 1):
            products[j] = z[i] * z[j]
        _apply(out, weights, s.forms, products, i + 1)
        weights += 8 * s.forms * (i + 1)
    for c in range(s.forms):
        memory[words(s.form_cells)[c]] += out[c]
    return 0
