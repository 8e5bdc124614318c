"""A drawing of a network's wiring. Matplotlib is imported only when one is asked for."""

from __future__ import annotations

from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from ..assembly.edges import Edges
from ..declarations.states import real_array
from ..errors import ModelError
from ..labels import by_label
from ..plan.wiring import Wiring
from ..results.plots import axes_for
from . import colouring, layout
from .colouring import Colouring

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NODE_MARKERS, _LINK_MARKERS = "osDhp^8<>", "sDoPXh^vp*"
_SYMBOLS = {"Junction": ("o", "black"), "Ground": ("v", "black")}
_MOST_LABELLED = 40  # nodes
_MOST_MARKED = 100  # edges
_GREY = "0.6"


def draw(wiring: Wiring, edges: Edges, run: Any, color: Any, t: Any, pos: Any, ax: Any) -> Axes:
    labels = wiring.labels
    if run is None and t is not None:
        raise ModelError("t is a time in a run. Pass the run too, as in net.plot(run, t=5).")
    sample = -1 if run is None else colouring.sample_at(run, labels, t)
    if run is not None and color is None and not (wiring.nearby and run._contents.classes):
        color = "dissipated"
    shade = None
    if run is not None and isinstance(color, str):
        shade = colouring.of_run(run, color, sample)
    elif color is not None:
        shade = colouring.given(color, labels)
    pairs = None
    if pos is not None:
        points = _given_positions(pos, wiring)
    elif wiring.nearby:
        points, pairs = _in_space(wiring, run, sample)
    else:
        points = layout.positions(len(labels.nodes), edges.tails, edges.heads)
    width, height = np.ptp(points, axis=0)
    size = 7, float(np.clip(1.2 + 5 * height / (width or height or 1), 2.6 if shade else 1.6, 4.6))
    drawing = _Drawing(axes_for(ax, 1, size)[0], wiring, points @ [1, 1j], shade)
    if pairs is not None:
        drawing.pairs(pairs)
    drawing.edges(edges)
    drawing.nodes(edges)
    drawing.finish(has_axes=pairs is not None)
    return drawing.ax


def _given_positions(pos: Any, wiring: Wiring) -> np.ndarray:
    nodes, mapping = wiring.labels.nodes, by_label(pos, "pos")
    for node in (node for node in nodes if mapping is not None and node not in mapping):
        raise ModelError(f"pos has no position for the node {node!r}. Give one for each node.")
    points = real_array(pos if mapping is None else [mapping[node] for node in nodes], "pos")
    if points.shape != (len(nodes), 2):
        raise ModelError(f"pos has shape {points.shape}. Give (x, y) for all {len(nodes)} nodes.")
    return points


def _in_space(wiring: Wiring, run: Any, sample: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes of a `Nearby` in their box, and a line for each pair, seen along any third axis."""
    from scipy.spatial import KDTree

    assert wiring.nearby
    points, box = np.array(wiring.nearby.positions), np.array(wiring.nearby.box)
    if run is not None:
        if run.paths:
            raise ModelError("The paths of an ensemble have different pairs. Draw a lone run.")
        points = run["position"][sample].reshape(points.shape).copy()
    periods = np.where(wraps := np.isfinite(box), box, 0.0)
    points[:, wraps] = points[:, wraps] % box[wraps] % box[wraps]  # −1e-20 % 1 is 1
    a, b = (
        KDTree(points, boxsize=periods).query_pairs(wiring.nearby.radius, output_type="ndarray").T
    )
    gaps = points[b] - points[a]
    gaps[:, wraps] -= box[wraps] * np.rint(gaps[:, wraps] / box[wraps])
    starts = np.vstack([points[a], points[b]])  # in halves, for a pair that reaches round the box
    halves = np.stack([starts, starts + np.vstack([gaps, -gaps]) / 2], axis=1)
    plane = np.eye(3)[: points.shape[1], :2]
    return points @ plane, halves @ plane


class _Drawing:
    """Points are complex numbers. Each class has its own marker, and without a `shade` a colour."""

    def __init__(self, ax: Axes, wiring: Wiring, at: np.ndarray, shade: Colouring | None) -> None:
        from matplotlib import colormaps
        from matplotlib.cm import ScalarMappable
        from matplotlib.colors import Normalize

        self.ax, self._wiring, self._at, self._shade = ax, wiring, at, shade
        self._names, self._class_of = np.unique(wiring.element_names, return_inverse=True)
        self._class_of = self._class_of[wiring.element_kinds]
        self._palette = cycle(f"C{k}" for k in (0, 1, 2, 3, 4, 5, 6, 8, 9))
        self._key: list[Any] = []
        self._size = float(np.clip(90 / np.sqrt(len(wiring.labels)), 1, 13))  # of a node, in points
        known = shade.values[np.isfinite(shade.values)] if shade else np.zeros(0)
        low, high = (known.min(), known.max()) if len(known) else (0.0, 1.0)
        most = max(-low, high)
        is_signed = min(-low, high) > 1e-9 * most
        colours = colormaps["coolwarm" if is_signed else "viridis"].with_extremes(bad=(1, 1, 1))
        norm = Normalize(-most, most) if is_signed else Normalize(low, high)
        self._scale = ScalarMappable(norm, colours)

    def _classes(self, elements: np.ndarray, markers: str) -> Any:
        """For each class among some elements: its name, which they are, a marker and colours."""
        own, shapes = self._class_of[elements], cycle(markers)
        for k in dict.fromkeys(own.tolist()):
            which, name = own == k, str(self._names[k])
            marker, plain = _SYMBOLS.get(name) or (next(shapes), next(self._palette))
            shade = self._shade and self._scale.to_rgba(self._shade.values[elements[which]])
            yield name, which, marker, "0.85" if self._shade else plain, shade

    def _lines(self, curves: np.ndarray, color: Any, width: float, **style: Any) -> None:
        from matplotlib.collections import LineCollection

        points: Any = np.stack([curves.real, curves.imag], axis=-1)
        lines = LineCollection(points, colors=color, linewidths=width, **{"zorder": 1} | style)
        self.ax.add_collection(lines)

    def _marks(self, at: np.ndarray, marker: str, size: float, color: Any, name: str) -> None:
        style: Any = {"edgecolors": "0.2", "linewidths": 0.7 * (size > 3.5), "zorder": 3}
        self.ax.scatter(at.real, at.imag, size**2, marker=marker, facecolors=color, **style)
        self.ax.collections[-1].set_label(name)

    def _explain(self, name: str, **style: Any) -> None:
        from matplotlib.lines import Line2D

        self._key.append(Line2D([], [], label=name, markeredgecolor="0.2", **style))

    def pairs(self, halves: np.ndarray) -> None:
        self._lines(halves @ [1, 1j], _GREY, max(self._size / 8, 0.3), label="near pair")
        self._explain("near pair", color=_GREY)

    def edges(self, edges: Edges) -> None:
        curves, linked = _curves(self._at, edges.tails, edges.heads), np.flatnonzero(edges.linked)
        width, is_marked = max(self._size / 6, 0.6), len(curves) <= _MOST_MARKED
        middle = curves[:, max(2 * curves.shape[1] // 5, 1)]
        for name, which, marker, plain, shade in self._classes(
            np.arange(len(linked)), _LINK_MARKERS
        ):
            color = plain if shade is None else shade
            self._lines(curves[linked[which]], color, width, label=name)
            if shade is not None:  # so that a pale link is still seen
                self._lines(curves[linked[which]], _GREY, 1.4 * width, zorder=0)
            if has_markers := is_marked and (not which.all() or len(curves) <= _MOST_LABELLED):
                self._marks(middle[linked[which]], marker, 0.55 * self._size, color, name)
            self._explain(name, color=plain, marker=marker if has_markers else "", markersize=6)
        has_gain = np.isin(np.arange(len(curves)), list(edges.gains))
        for name, which, dashes in (("join", ~has_gain, "-"), ("join with a gain", has_gain, "--")):
            if (which := which & ~edges.linked).any():
                self._lines(curves[which], "0.35", width / 2, linestyles=dashes, label=name)
                self._explain(name, color="0.35", linestyle=dashes, linewidth=1)
        heads, one_way = [], []
        for k, reaches in edges.one_way.items():
            one_way += [(k, reach.head) for _, reach in reaches if not all(reach)]
        if is_marked:
            heads = [(k, True) for k in range(len(curves)) if k not in edges.one_way]
        for which, color, size in ((heads, "0.35", 0.5), (one_way, "black", 0.9)):
            self._arrows(curves, which, color, size * self._size)
        if one_way:
            self._explain("acts one way", color="black", marker=">", linestyle="")

    def _arrows(self, curves: np.ndarray, which: list[Any], color: str, size: float) -> None:
        """Heads three quarters along some edges, each pointing forward or back."""
        if not which:
            return
        k, forward = np.array(which).T
        own = np.where(forward[:, None], curves[k], curves[k, ::-1])
        j = 3 * (curves.shape[1] - 1) // 4
        way = own[:, j + 1] - own[:, j]
        at, way = own[:, j] + way / 2 * (curves.shape[1] == 3), np.exp(1j * np.angle(way))
        shape: Any = {"headwidth": 4, "headlength": 5, "headaxislength": 4.5, "pivot": "middle"}
        units: Any = {"units": "inches", "scale_units": "inches", "scale": 72 / size, "zorder": 2}
        arrows = at.real, at.imag, way.real, way.imag
        self.ax.quiver(*arrows, color=color, width=size / 360, **shape, **units)

    def nodes(self, edges: Edges) -> None:
        labels, at = self._wiring.labels, self._at
        every = len(labels.links) + np.arange(len(at))
        for name, which, marker, plain, shade in self._classes(every, _NODE_MARKERS):
            share = 0.45 if name == "Junction" else 1
            color = plain if shade is None else shade
            self._marks(at[which], marker, share * self._size, color, name)
            self._explain(name, color=plain, marker=marker, linestyle="", markersize=9 * share)
        if len(at) > _MOST_LABELLED or self._wiring.nearby:
            return
        for label, here, way in zip(labels.nodes, at, _clearest(at, edges), strict=True):
            offset = (0.62 * self._size + 1) * way
            self.ax.annotate(
                str(label),
                (here.real, here.imag),
                (offset.real, offset.imag),
                textcoords="offset points",
                ha=("center", "left", "right")[round(way.real / 0.8)],
                va=("center", "bottom", "top")[round(way.imag / 0.8)],
                fontsize="small",
                parse_math=False,
            )

    def finish(self, has_axes: bool) -> None:
        ax = self.ax
        ax.margins(0.04 if has_axes else 0.1)
        ax.set_aspect("equal", "datalim")
        ax.autoscale_view()
        if not has_axes:
            ax.set_axis_off()
        place: Any = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.08 * has_axes)}
        key = ax.legend(handles=self._key, ncols=4, frameon=False, fontsize="small", **place)
        for text in key.get_texts():
            text.set_parse_math(False)
        if self._shade:
            bar = ax.figure.colorbar(self._scale, ax=ax, shrink=0.8)
            bar.set_label(self._shade.title, parse_math=False)


def _curves(at: np.ndarray, tails: np.ndarray, heads: np.ndarray) -> np.ndarray:
    """Points along each edge. Those between the same nodes fan out, and self-loops are rings."""
    keys = np.minimum(tails, heads) * len(at) + np.maximum(tails, heads)
    order = np.argsort(keys, kind="stable")
    first, last = (np.searchsorted(keys[order], keys, side) for side in ("left", "right"))
    rank = np.argsort(order) - first
    bend = (rank - (last - first - 1) / 2) * np.sign(heads - tails) / np.maximum(last - first, 3)
    is_loop, a, b = tails == heads, at[tails, None], at[heads, None]
    s = np.linspace(0, 1, 21 if bend.any() or is_loop.any() else 3)
    curves = a + (b - a) * (s + 3j * bend[:, None] * s * (1 - s))
    if is_loop.any():
        length = np.median(np.abs(b - a)[~is_loop]) if not is_loop.all() else 1.0
        radius = 0.15 * length * (1 + rank[is_loop, None] / 2)
        curves[is_loop] += -1j * radius * (1 - np.exp(2j * np.pi * s))
    return np.asarray(curves)


def _clearest(at: np.ndarray, edges: Edges) -> np.ndarray:
    """For each node, the one of eight directions that is farthest from all its edges."""
    ways = np.exp(0.25j * np.pi * np.array([2, 6, 0, 4, 1, 3, 7, 5]))
    crowding = np.full((len(at), len(ways)), -0.3)
    for here, there in ((edges.tails, edges.heads), (edges.heads, edges.tails)):
        gap = np.where(here == there, -1j, at[there] - at[here])
        np.maximum.at(crowding, here, np.cos(np.angle(gap)[:, None] - np.angle(ways)))
    return np.asarray(ways[crowding.round(1).argmin(axis=1)])
