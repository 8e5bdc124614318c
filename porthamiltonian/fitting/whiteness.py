"""Whether the innovations look as they would if the model were right."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..errors import some

_LAGS = 20
_LEVEL = 0.01  # the chance of a false alarm


def autocorrelations(pieces: list[np.ndarray], lags: int) -> tuple[np.ndarray, np.ndarray]:
    """Of one series in several recordings, from lag 1 on, and the number of pairs at each lag."""
    pieces = [piece[np.isfinite(piece)] for piece in pieces]
    whole = np.concatenate(pieces)
    sums = np.array([sum(z[k:] @ z[:-k] for z in pieces) for k in range(1, lags + 1)])
    pairs = np.array([sum(len(z[k:]) for z in pieces) for k in range(1, lags + 1)])
    with np.errstate(invalid="ignore", divide="ignore"):
        return sums / pairs / (whole @ whole / len(whole)), pairs


def notes(innovations: list[np.ndarray], titles: list[str]) -> Iterator[str]:
    """Each array is one recording's innovations over their standard deviations, (times, series)."""
    from scipy.special import chdtr, chdtrc

    chances, sized = {}, {}
    for c, title in enumerate(titles):
        pieces = [z[:, c] for z in innovations]
        whole = np.concatenate(pieces)
        if (count := int(np.isfinite(whole).sum())) < 10:
            continue
        found, pairs = autocorrelations(pieces, min(_LAGS, count // 5))
        if (kept := np.isfinite(found)).any():  # the test of Ljung and Box
            statistic = (count + 2) / count * np.sum((pairs * found**2)[kept])
            chances[title] = chdtrc(kept.sum(), statistic)
        squares = np.nansum(whole**2)
        is_unlikely = 2 * min(chdtr(count, squares), chdtrc(count, squares)) < _LEVEL / len(titles)
        if is_unlikely and not 0.8 < (ratio := np.sqrt(squares / count)) < 1.25:
            sized[title] = ratio
    if chances and min(chances.values()) < _LEVEL / len(chances):
        failing = [title for title, chance in chances.items() if chance < _LEVEL]
        which = some(failing) if len(titles) < 4 else f"{len(failing)} of the {len(titles)} series"
        yield (
            f"The innovations are not white for {which}: what the model fails to predict is "
            "correlated in time. It misses some of the dynamics, so the values may be biased and "
            "their errors too small."
        )
    if sized:
        title = max(sized, key=lambda title: abs(np.log(sized[title] + 1e-300)))
        others = f", and are off for {len(sized) - 1} more series" * (len(sized) > 1)
        yield (
            f"The innovations of {title} are {sized[title]:.2g} times as large as the model "
            f"expects{others}. Check the noise of the model and of the measurement."
        )
