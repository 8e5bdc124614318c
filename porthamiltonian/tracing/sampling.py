"""States at which to probe a model."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable

import numpy as np

_REACHES = (0.3, 1.0, 3.0, 10.0, 100.0)
_MOST_ATTEMPTS = 32


def states_around(x: np.ndarray, count: int) -> np.ndarray:
    """x, then states ever farther from it, on the scale of x and on the scale of 1 in turn.

    After each such round come two states near the origin.
    """
    samples = np.random.default_rng(1).uniform(-1, 1, (count, *x.shape))
    own = np.where(x != 0, np.abs(x), 1.0)
    for k in range(1, count):
        reach, scale = (k - 1) // 2 % (len(_REACHES) + 1), own if k % 2 else 1.0
        if reach < len(_REACHES):
            samples[k] = x + _REACHES[reach] * scale * samples[k]
        elif k % 2:
            samples[k] *= 0.1 * own
    samples[0] = x
    return samples


def moved_within(
    samples: np.ndarray, is_within: Callable[[np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Samples, as (samples, ..., states), moved into a domain; and which of them got there.

    One that is outside is tried with positive signs, and then ever nearer to the first inside.
    """
    found, inside = samples.copy(), is_within(samples).copy()
    for attempt in range(_MOST_ATTEMPTS):
        if inside.all():
            break
        anchor = np.take_along_axis(found, inside.argmax(axis=0)[None, ..., None], axis=0)
        moved = anchor + (samples - anchor) / 2 ** (attempt // 2)
        moved = moved if attempt % 2 else np.abs(moved)
        arrived = ~inside & is_within(moved)
        found[arrived], inside = moved[arrived], inside | arrived
    return found, inside


def telling_rows(states: np.ndarray, most: int) -> np.ndarray:
    """A few rows of (rows, states): the last, and those at which the states have their extremes."""
    rows = np.arange(len(states))
    if len(states) > most:
        low, high = states.argmin(axis=0), states.argmax(axis=0)
        ends = np.column_stack([high, low])[low != high].ravel().tolist()
        counts = Counter(ends).most_common(most - 1)
        rows = np.array(
            list(dict.fromkeys([len(states) - 1, *dict(counts), len(states) // 2]))[:most]
        )
    return rows[np.isfinite(states[rows]).all(axis=1)]
