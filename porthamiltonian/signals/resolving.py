"""Where a run's legs must be cut, so that on each of them every signal is smooth."""

from __future__ import annotations

import numpy as np

from ..errors import ModelError
from .driven import Driven
from .timeline import Timeline
from .timetable import NODES, polynomials

_FEWEST_CHECKS = 8000  # in a run, however long its legs
_MOST_CUTS, _MOST_NUMBERS = 4_000_000, 1 << 22


def resolving_cuts(driven: Driven, timeline: Timeline, tolerance: float) -> np.ndarray:
    """Halve each leg until the timetable's polynomials fit. That also closes in on a jump.

    The misfit may be `tolerance` times a signal's range, and more on a leg too short to matter.
    """
    width = driven.inputs.width + driven.parameters.width
    if not width:
        return np.zeros(0)
    edges = timeline.times(np.arange(timeline.legs + 1))
    starts, lengths, found = edges[:-1], np.diff(edges), [np.zeros(0)]
    brief, shortest = 1e-4 * timeline.dt, 1e-12 * timeline.end
    low, high = np.full(width, np.inf), np.full(width, -np.inf)
    while len(starts):
        count = max(int(_FEWEST_CHECKS * lengths.max() / (edges[-1] - edges[0])), 5)
        checks, misfits = np.linspace(-1 + 1e-9, 1 - 1e-9, count), []
        shares = (np.append(NODES, checks) + 1) / 2
        powers = np.vander(checks, len(NODES), increasing=True)
        for k in range(0, len(starts), size := max(_MOST_NUMBERS // (len(shares) * width), 1)):
            times = starts[k : k + size] + shares[:, None] * lengths[k : k + size]
            tables = [each.table(times.ravel()) for each in (driven.inputs, driven.parameters)]
            values = np.hstack(tables).reshape(*times.shape, width)
            low, high = (
                np.fmin(low, values.min(axis=(0, 1))),
                np.fmax(high, values.max(axis=(0, 1))),
            )
            fitted = np.tensordot(powers, polynomials(values[: len(NODES)]), 1)
            allowed = tolerance * (high - low) + 1e-11 * np.fmax(high, -low) + 1e-300
            misfits.append((np.abs(fitted - values[len(NODES) :]) / allowed).max(axis=(0, 2)))
        rough = np.concatenate(misfits) * np.minimum(lengths / brief, 1) > 1
        rough &= lengths > shortest
        starts, lengths = starts[rough], lengths[rough] / 2
        found.append(starts + lengths)
        starts, lengths = np.append(starts, found[-1]), np.tile(lengths, 2)
        if sum(map(len, found)) > _MOST_CUTS:
            names = ", ".join(driven.inputs.varying + driven.parameters.varying)
            raise ModelError(
                f"{names} changes too fast or too roughly for {_MOST_CUTS:,} steps to follow. "
                "Give a dt, or a larger tolerance; for white noise, use G."
            )
    return np.concatenate(found)
