"""What the plots share."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

import porthamiltonian as ph


def new_or_given(ax: Axes | None) -> Axes:
    """Return `ax`, or the axes of a new figure. Only then is pyplot needed."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def one_path(run: Any, values: np.ndarray, path: int) -> np.ndarray:
    """Pick one path's values if the run is an ensemble."""
    ensemble = run.x.ndim == 3
    paths = len(run.x) if ensemble else 1
    if not -paths <= path < paths:
        raise ph.ModelError(f"path is {path}, but the run has paths 0 to {paths - 1}.")
    return values[path] if ensemble else values


def legend_above(ax: Axes) -> None:
    """Put the legend in a row over the axes, where it hides nothing. Labels stay plain text."""
    legend = ax.legend(
        loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, borderaxespad=0
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
