"""Comparing two runs whose states jump at slightly different times."""

from __future__ import annotations

import numpy as np

from ..stepping.job import Job

_SLIGHT = 0.1  # of the time since the same event fired before, or since the start


def between_firings(job: Job, times: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """As (samples, states and integrals): where a part has jumped in one run, and is about to in
    the other. Its states are then far apart though neither is wrong. a and b are a path's logs.
    """
    found = np.zeros((len(times), sum(job.widths[:2])), bool)
    own, other = _by_code(a), _by_code(b)
    for code in own.keys() | other.keys():
        both = sorted((own.get(code, times[:0]), other.get(code, times[:0])), key=len)
        count = min(len(both[0]) + 1, len(both[1]))  # the last may be about to come, at the end
        pairs = [np.append(each, times[-1])[:count] for each in both]
        early, late = np.minimum(*pairs), np.maximum(*pairs)
        is_slight = late - early <= _SLIGHT * np.diff(late, prepend=times[0])
        firsts, ends = np.searchsorted(times, early), np.searchsorted(times, late, "right")
        for k in np.flatnonzero(is_slight & (firsts < ends)):
            found[firsts[k] : ends[k], job.kernel.codes.states(code)] = True
    return found


def _by_code(log: np.ndarray) -> dict[int, np.ndarray]:
    log = log[np.argsort(log[:, 2], kind="stable")]
    codes, starts = np.unique(log[:, 2].astype(int), return_index=True)
    return dict(zip(codes.tolist(), np.split(log[:, 3], starts[1:]), strict=False))
