"""What the plots share."""

import numpy as np
from matplotlib.axes import Axes

import porthamiltonian as ph
from agents._layout import Layout


def new_or_given(ax: Axes | None) -> Axes:
    """Return `ax`, or the axes of a new figure. Only then is pyplot needed."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def one_path(run: ph.Run, values: np.ndarray, path: int) -> np.ndarray:
    """Pick one path's values if the run is an ensemble, with NaN after the path has stopped."""
    paths = run.paths or 1
    if path not in range(-paths, paths):
        raise ph.ModelError(f"path is {path!r}, but the run has paths 0 to {paths - 1}.")
    if not run.paths:
        return values
    values = values[int(path)].copy()
    values[np.searchsorted(run.t, run.stop_time[int(path)]) + 1 :] = np.nan
    return values


def times_of(run: ph.Run, path: int) -> np.ndarray:
    """Return the times of a path's samples. Its last sample is from the moment when it stopped."""
    return np.fmin(run.t, run.stop_time[int(path)]) if run.paths else run.t


def draw_walls(ax: Axes, layout: Layout) -> None:
    """Draw the fixed nodes of a crowd, if there are any."""
    if layout.walls is not None and len(layout.walls):
        ax.plot(*layout.walls.T, "s", color="0.3", markersize=3)


def legend_above(ax: Axes) -> None:
    """Put the legend in a row over the axes, where it hides nothing. Labels stay plain text."""
    legend = ax.legend(
        loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, borderaxespad=0
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
