"""The plot of a fit. Matplotlib is imported only when it is asked for."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import ModelError, unknown
from .data import Measured, Recording
from .whiteness import autocorrelations

_MOST_LINES = 30  # for one name
_MOST_NAMES = 6


def plot_fit(
    series: list[Measured],
    data: Recording,
    fitted: np.ndarray,
    innovations: np.ndarray,
    names: Sequence[str],
    axes: Any,
) -> np.ndarray:
    """A row of three panels for each measured name."""
    import matplotlib.pyplot as plt

    known = list(dict.fromkeys(each.name for each in series))
    for name in (name for name in names if name not in known):
        raise unknown("measured series", name, known, "fit")
    names = names or known[:_MOST_NAMES]
    if axes is None:
        size = 12, 0.6 + 2.8 * len(names)
        axes = plt.subplots(
            len(names), 3, figsize=size, width_ratios=[3, 2, 1.5], layout="constrained"
        )[1]
    if np.size(axes) != 3 * len(names):
        raise ModelError(f"The plot needs {3 * len(names)} axes, three for each measured name.")
    axes = np.reshape(axes, (len(names), 3))
    for name, (left, middle, right) in zip(names, axes, strict=True):
        columns = [c for c, each in enumerate(series) if each.name == name][:_MOST_LINES]
        dots = {"marker": ".", "linestyle": "", "markersize": 3}
        handles = left.plot(data.t, data.measured[:, columns], color="0.6", **dots)[:1]
        handles += left.plot(data.t, fitted[:, columns], color="C0", linewidth=0.8)[:1]
        left.legend(handles, ["measured", "smoothed"], loc="upper left", ncols=2)
        low, high = left.get_ylim()  # the legend needs room
        left.set(xlabel="time", ylabel=name, ylim=(low, high + 0.15 * (high - low)))
        middle.plot(data.t, innovations[:, columns], color="C0", alpha=0.5, **dots)
        middle.set(xlabel="time", ylabel="innovation / its standard deviation")
        counts = np.isfinite(innovations[:, columns]).sum(axis=0)
        lags = np.arange(1, max(2, min(30, counts.max() // 4)) + 1)
        for c in columns:
            found = autocorrelations([innovations[:, c]], len(lags))[0]
            right.plot(lags, found, color="C0", linewidth=1, alpha=1 if len(columns) == 1 else 0.5)
        right.set(xlabel="lag, in samples", ylabel="autocorrelation of innovations")
        for ax, width in (middle, 2), (right, 2 / np.sqrt(max(counts.max(), 1))):
            ax.axhspan(-width, width, color="0.9", zorder=0)  # holds 95% of white noise
    return axes
