"""The plots of results against time. Matplotlib is imported only when one is asked for."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..errors import ModelError
from ..labels import Labels
from .quantity import Quantity

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LINES = 30  # for one name
_MOST_NAMED = 10  # lines, as many as there are colours
_MOST_PANELS = 16


class Band(NamedTuple):
    """`of` takes values that lead with an axis of paths to a mean, a lower and an upper edge."""

    caption: str
    of: Callable[[np.ndarray], Sequence[np.ndarray]]


def central_band(paths: int) -> Band:
    return Band(
        f"mean and central 90% of {paths:,} paths",
        lambda values: (values.mean(axis=0), *np.quantile(values, [0.05, 0.95], axis=0)),
    )


class Curves(NamedTuple):
    """How to draw quantities whose first `leading` axes are the times, or the paths and times."""

    t: np.ndarray
    labels: Labels
    leading: int
    band: Band | None

    def plot(self, quantities: Sequence[Quantity], ax: Any, panels: bool) -> Any:
        """Returns the axes: one, or an array with one for each panel."""
        groups = [[quantity] for quantity in quantities] if panels else [list(quantities)]
        axes = axes_for(ax, len(groups), (7, max(4, 0.6 + 1.5 * len(groups))))
        for own, group in zip(axes, groups, strict=True):
            self._draw(group, own, panels)
        axes[-1].set_xlabel("time")
        if self.band:
            axes[0].set_title(self.band.caption, loc="right", fontsize="small", color="0.35")
        return axes if panels else axes[0]

    def _draw(self, quantities: list[Quantity], ax: Axes, is_panel: bool) -> None:
        series, handles, labels = self._series(quantities), [], []
        for k, (name, values) in enumerate(series):
            color = None if len(series) == 1 else f"C{k}"
            if self.band:
                count = values.shape[-1]
                lines, low, high = self.band.of(values[..., :_MOST_LINES])
            else:
                lines = np.moveaxis(values, -2, 0).reshape(len(self.t), -1)
                count = lines.shape[1]
            style: Any = {"linewidth": 1.2} if count == 1 else {"linewidth": 0.7, "alpha": 0.6}
            drawn = ax.plot(self.t, lines[:, :_MOST_LINES], color=color, **style)
            for j, line in enumerate(drawn if self.band else ()):
                shade = line.get_color(), 0.25 / len(drawn) ** 0.7
                ax.fill_between(self.t, low[:, j], high[:, j], facecolor=shade, linewidth=0)
            handles += drawn[:1]
            more = f" (first {_MOST_LINES} of {count:,})" * (count > _MOST_LINES)
            labels += [name + more][:count]
        ax.margins(x=0)
        if len(labels) == 1 or len(quantities) == 1:
            ax.set_ylabel(labels[0] if len(labels) == 1 else quantities[0].name, parse_math=False)
        if len(labels) > 1:
            place: Any = {"loc": "best" if len(ax.lines) <= _MOST_NAMED else "upper right"}
            if is_panel:  # which is low, and has the quantity's name at its side
                place = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "frameon": False}
                place |= {"fontsize": "small", "ncols": 1 + (len(labels) > 5)}
                labels = [label.removeprefix(f"{quantities[0].name} of ") for label in labels]
            for text in ax.legend(handles, labels, **place).get_texts():
                text.set_parse_math(False)

    def _series(self, quantities: list[Quantity]) -> list[tuple[str, np.ndarray]]:
        """What shares a colour: each entry if there are few, and otherwise each quantity."""
        flat = [quantity.flat(self.leading) for quantity in quantities]
        if (self.leading > 1 and not self.band) or sum(v.shape[-1] for v in flat) > _MOST_NAMED:
            return [(own.name, values) for own, values in zip(quantities, flat, strict=True)]
        series = []
        for quantity, values in zip(quantities, flat, strict=True):
            name, section = quantity.name, quantity.section
            if section:  # the owner says whether it is a link's or a node's
                name = name.removesuffix(section.name) + section.local_name
            for k, (index, owner) in enumerate(quantity.entries(self.leading)):
                whose = "" if owner is None else f" of {self.labels.describe(owner)}"
                series.append((name + index + whose, values[..., k : k + 1]))
        return series


def axes_for(given: Any, count: int, size: tuple[float, float]) -> np.ndarray:
    """The user's axes, or a column of new ones in a figure of some size."""
    import matplotlib.pyplot as plt

    if given is not None:
        axes = np.asarray(given, dtype=object).ravel()
        if len(axes) != count or not all(hasattr(ax, "plot") for ax in axes):
            wanted = "one Matplotlib Axes" if count == 1 else f"{count} Axes, one for each panel"
            raise ModelError(f"ax must be {wanted}, not {given!r:.60}.")
        return axes
    if not 0 < count <= _MOST_PANELS:
        raise ModelError(f"There would be {count} panels. Name 1 to {_MOST_PANELS} quantities.")
    options: Any = {"sharex": True, "squeeze": False, "figsize": size, "layout": "constrained"}
    figure, grid = plt.subplots(count, **options)
    figure.align_ylabels()
    return np.asarray(grid[:, 0])


def plot_energy(t: np.ndarray, terms: dict[str, np.ndarray], given: Axes | None) -> Axes:
    ax: Axes = axes_for(given, 1, (7, 4.8))[0]
    curves = {
        "supplied": (terms["supplied"], "C2"),
        "− dissipated": (-terms["dissipated"], "C0"),
        "injected": (terms["injected"], "C1"),
        "martingale": (terms["martingale"], "C4"),
        "H − H(0)": (terms["change"], "black"),
        "residual": (terms["residual"], "C3"),
    }
    for label, (values, color) in curves.items():
        if label in ("H − H(0)", "residual") or values.any():
            mean, style = np.atleast_2d(values).mean(axis=0), "--" if label == "residual" else "-"
            ax.plot(t, mean, style, color=color, linewidth=1.2, label=label)
    residual, strip = terms["residual"], _strip_below(ax)
    paths = f", mean of {len(residual):,} paths" if residual.ndim == 2 else ""
    if paths:
        residual, low, high = central_band(len(residual)).of(residual)
        strip.fill_between(t, low, high, facecolor=("C3", 0.25), linewidth=0)
    strip.plot(t, residual, color="C3", linewidth=1.2)
    strip.set(xlabel="time", ylabel="residual", xmargin=0)
    ax.set(ylabel=f"energy{paths}", xmargin=0)
    ax.legend(ncols=2)
    return ax


def _strip_below(ax: Axes) -> Axes:
    """Axes with the same times, in the lowest quarter of the room that `ax` had."""
    for other in ax.get_shared_x_axes().get_siblings(ax):
        if other.get_label() == f"below {id(ax)}":
            return other
    options: Any = {"sharex": ax, "label": f"below {id(ax)}"}
    if room := ax.get_subplotspec():
        rows = room.subgridspec(2, 1, height_ratios=[3, 1])
        ax.set_subplotspec(rows[0])
        strip = ax.figure.add_subplot(rows[1], **options)
    else:
        left, bottom, width, height = ax.get_position().bounds
        ax.set_position((left, bottom + 0.3 * height, width, 0.7 * height))
        strip = ax.figure.add_axes((left, bottom, width, 0.23 * height), **options)
    ax.figure.sca(ax)
    ax.tick_params(labelbottom=False)
    return strip
