"""The sizes that errors are measured against."""

from __future__ import annotations

import contextlib

import numpy as np

from ..plan.snapshot import Snapshot

_SHARE_OF_KIND = 0.03


def scales_of(snapshot: Snapshot, x: np.ndarray, thorough: bool = True) -> np.ndarray:
    """Each state's range in x, which is (paths, samples, states) and may go on with integrals.

    Three kinds of range say nothing, and are raised: one that only a few samples show; one that is
    still growing, as at the far end of a chain; and, if `thorough`, one that is only round-off.
    """
    plan, n = snapshot.plan, snapshot.plan.states.size
    low, high = x.min(axis=(0, 1)), x.max(axis=(0, 1))
    ranges, sizes = high - low, np.maximum(high, -low)
    is_sparse = x.shape[0] * x.shape[1] < 6
    is_growing = np.abs(x[:, -1] - x[:, 0]).max(axis=0) >= ranges
    least = np.zeros(len(ranges))
    for slots, offset in ((plan.states, 0), (plan.integrals, n))[: 1 + (len(ranges) > n)]:
        for at in slots.kinds:
            if len(at) > 1:
                least[at + offset] = ranges[at + offset].max()
    least *= 0.3 if is_sparse else np.where(is_growing, _SHARE_OF_KIND, 1e-6)
    scales = np.maximum(np.maximum(ranges, least), 1e-9 * sizes)
    faint = (ranges > 0) & (scales < 1e-11 * sizes.max(initial=0))
    if thorough and faint.any():
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            efforts = np.abs(snapshot.gradient(x[..., :n])).max(axis=(0, 1))
            faint[:n] &= ranges[:n] * efforts <= 1e-13 * (sizes[:n] @ efforts)
        scales[faint] = 1e-6 * sizes.max()
    return scales
