"""The agents at one time, and in motion. `path` picks one path of an ensemble."""

from collections.abc import Mapping
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from numpy.typing import ArrayLike

import porthamiltonian as ph
from agents import observables
from agents._attributes import by_label, in_node_order
from agents._checks import check_count, check_number
from agents._layout import Layout
from agents.plots._common import draw_walls, new_or_given, one_path, times_of


def graph(
    run: ph.Run,
    ax: Axes | None = None,
    *,
    t: float | None = None,
    values: ArrayLike | None = None,
    pos: Mapping[Any, ArrayLike] | None = None,
    path: int = 0,
) -> Axes:
    """Draw the graph, with each agent coloured by its velocity less the mean.

    `t` picks the nearest saved time, by default the last. `values`, one an agent, replace the
    colours. `pos` maps labels to points, as in networkx; without it, agents on a closed track and
    in a flock are drawn where they are, and others by a spring layout. In a crowd, or any other
    model on a `ph.Nearby`, the colour is the velocity along x.
    """
    layout = Layout.of(run)
    colours, meaning = _colours(run, path)
    known, times = _moments(colours), times_of(run, path)
    if t is not None:
        check_number("t", t)
    moment = known[-1 if t is None else np.argmin(np.abs(times[known] - t))]
    colours, agents = colours[moment], run.nodes[: len(layout.mass)]
    if values is not None:
        colours, meaning = np.asarray(in_node_order("values", values, agents), dtype=float), ""
        if colours.shape != layout.mass.shape:
            raise ph.ModelError(
                f"values must have the shape {layout.mass.shape}, one for each agent, "
                f"but it has {colours.shape}."
            )
    if pos is not None:
        pos = by_label("pos", pos) or {}
        if missing := [label for label in agents if label not in pos]:
            raise ph.ModelError(f"pos has no point for agent {missing[0]!r}.")
        points = np.array([pos[label] for label in agents], dtype=float)
    elif layout.is_flock or layout.circumference is not None:
        points = _places(run, path)[moment]
    else:
        points = np.array(list(nx.spring_layout(nx.Graph(layout.laplacian != 0), seed=0).values()))
    ax = new_or_given(ax)
    links = np.stack([points[layout.tails], points[layout.heads]], axis=1)
    ax.add_collection(LineCollection(list(links), colors="0.7", linewidths=0.7))
    _dots(ax, points, colours, colours, meaning)
    draw_walls(ax, layout)
    ax.set_title(f"t = {times[moment]:g}")
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_axis_off()
    return ax


def animate(
    run: ph.Run, ax: Axes | None = None, *, frames: int = 200, path: int = 0
) -> FuncAnimation:
    """Return an animation of the agents, coloured by velocity less the mean.

    They move round a circle on a closed track and in the plane in a flock. On an open line each
    has a lane, and the view follows their centre. Keep the result, and call `save("agents.gif")`
    or, in a notebook, `to_jshtml()`.
    """
    layout = Layout.of(run)
    check_count("frames", frames, at_least=1)
    places = _places(run, path)
    colours, meaning = _colours(run, path)
    known, times = _moments(colours), times_of(run, path)
    moments = known[np.unique(np.linspace(0, len(known) - 1, frames).round().astype(int))]
    ax = new_or_given(ax)
    dots = _dots(ax, places[0], colours[0], colours[moments], meaning)
    draw_walls(ax, layout)
    ax.update_datalim(places[moments].reshape(-1, 2))
    if layout.circumference is not None:
        angle = np.linspace(0, 2 * np.pi, 200)
        ax.plot(np.cos(angle), np.sin(angle), color="0.8")
        ax.set_aspect("equal")
        ax.set_axis_off()
    elif layout.is_flock:
        ax.set(aspect="equal", xlabel="x", ylabel="y")
    else:
        ax.set(xlabel="position − mean position", ylabel="agent")
    ax.autoscale_view()

    def show(moment: int) -> tuple[Any, ...]:
        dots.set_offsets(places[moment])
        dots.set_array(colours[moment])
        return dots, ax.set_title(f"t = {times[moment]:.4g}")

    return FuncAnimation(ax.figure.figure, show, frames=moments.tolist(), interval=50)


def _places(run: ph.Run, path: int) -> np.ndarray:
    """Return points in the plane, (times, agents, 2)."""
    layout = Layout.of(run)
    q = one_path(run, observables.positions(run, wrap=layout.is_flock), path)
    if layout.is_flock:
        return q[:, :, :2]
    if layout.circumference is not None:
        angle = 2 * np.pi * q / layout.circumference
        return np.stack([np.cos(angle), np.sin(angle)], axis=-1)
    lanes = np.broadcast_to(np.arange(q.shape[1]), q.shape)
    return np.stack([q - q.mean(axis=1, keepdims=True), lanes], axis=-1)


def _colours(run: ph.Run, path: int) -> tuple[np.ndarray, str]:
    if Layout.of(run).box is not None:
        return one_path(run, observables.velocities(run), path)[..., 0], "velocity along x"
    mean = one_path(run, observables.mean_velocity(run), path)
    deviations = one_path(run, observables.velocities(run), path) - mean[:, None]
    if Layout.of(run).is_flock:
        return np.linalg.norm(deviations, axis=-1), "|velocity − mean|"
    return deviations, "velocity − mean"


def _moments(colours: np.ndarray) -> np.ndarray:
    """Return the indices of the saved times that the path reached before any stop."""
    return np.flatnonzero(np.isfinite(colours).all(axis=1))


def _dots(
    ax: Axes, points: np.ndarray, colours: np.ndarray, extent: np.ndarray, meaning: str
) -> PathCollection:
    """Draw the agents, on a colour scale that covers `extent` and is white at 0 if it is signed."""
    low, high = np.nanmin(extent), np.nanmax(extent)
    signed = low < 0 < high
    if signed:
        low, high = -max(-low, high), max(-low, high)
    dots = ax.scatter(
        points[:, 0],
        points[:, 1],
        s=np.clip(3000 / len(points), 6, 90),
        c=colours,
        cmap="RdBu_r" if signed else "viridis",
        vmin=low,
        vmax=high,
        edgecolors="0.2",
        linewidths=0.5,
        zorder=3,
        clip_on=False,
    )
    ax.figure.colorbar(dots, ax=ax, label=meaning, shrink=0.8)
    return dots
