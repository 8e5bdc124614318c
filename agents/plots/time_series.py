"""The paper's three panels. `path` picks one path of an ensemble."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

import porthamiltonian as ph
from agents import observables
from agents._layout import Layout
from agents.plots._common import draw_walls, legend_above, new_or_given, one_path, times_of

_MOST_AGENTS = 200


def trajectories(
    run: ph.Run, ax: Axes | None = None, *, centred: bool = False, path: int = 0
) -> Axes:
    """Draw positions against time, the first agent's in colour.

    On a closed track a line leaves at one edge and comes back at the other. A flock is drawn in
    the plane of its first two coordinates. Of more than 200 agents, an even selection is drawn.
    `centred` takes away the motion of the centre of mass, which can dwarf the gaps.
    """
    layout = Layout.of(run)
    q = one_path(run, observables.positions(run), path)
    if centred:
        centre = np.average(q, axis=1, weights=layout.mass, keepdims=True)
        q = q - (centre - centre[0])
    q = q[:, :: -(-q.shape[1] // _MOST_AGENTS)]
    ax = new_or_given(ax)
    if layout.is_flock:
        lines = list(q.swapaxes(0, 1)[:, :, :2])
        last = q[np.isfinite(q).all(axis=(1, 2))][-1]
        ax.plot(*last[:, :2].T, "o", color="black", markersize=2.5, zorder=4)
        draw_walls(ax, layout)
        ax.set(xlabel="x", ylabel="y")
        ax.set_aspect("equal", adjustable="datalim")
    else:
        lines = [_wrapped(times_of(run, path), track, layout.circumference) for track in q.T]
        quantity = "position − common motion" if centred else "position"
        ax.set(xlabel="time", ylabel=quantity, xlim=(run.t[0], run.t[-1]))
    ax.add_collection(LineCollection(lines[1:], colors="0.45", linewidths=0.6))
    ax.plot(*lines[0].T, color="C0", linewidth=1.6, zorder=3)
    if layout.circumference is not None:
        ax.set_ylim(0, layout.circumference)
    return ax


def velocities(run: ph.Run, ax: Axes | None = None, *, path: int = 0) -> Axes:
    """Draw the first agent's velocity, the mean velocity and the variance V_p."""
    first, mean, variance = (
        one_path(run, observable(run), path)
        for observable in (
            observables.velocities,
            observables.mean_velocity,
            observables.velocity_variance,
        )
    )
    first, quantity = first[:, 0], "velocity"
    if Layout.of(run).is_flock:
        first, mean = np.linalg.norm([first, mean], axis=-1)
        quantity = "speed"
    ax, t = new_or_given(ax), times_of(run, path)
    ax.plot(t, first, color="C0", linewidth=0.6, label=f"agent {run.nodes[0]}")
    ax.plot(t, mean, color="black", linewidth=1.2, label="mean", zorder=3)
    ax.plot(t, variance, color="C1", linewidth=0.8, label="variance")
    return _finish(ax, run, quantity)


def distances(run: ph.Run, ax: Axes | None = None, *, path: int = 0) -> Axes:
    """Draw the first link's gap, less its balanced value, and the variance V_Q."""
    deviations = one_path(run, observables.gap_deviations(run), path)
    a, b = run.links[0][:2]
    ax, t = new_or_given(ax), times_of(run, path)
    ax.plot(t, deviations[:, 0], color="C0", linewidth=0.6, label=f"gap {a} → {b}")
    ax.plot(t, np.mean(deviations**2, axis=1), color="C1", linewidth=0.8, label="variance")
    return _finish(ax, run, "gap − balanced gap")


def overview(run: ph.Run, axes: Sequence[Axes] | None = None, *, path: int = 0) -> Sequence[Axes]:
    """Draw the trajectories, velocities and distances on three axes, as in the paper.

    On an open line, where nothing bounds the positions, the trajectories are `centred`.
    """
    layout = Layout.of(run)
    if layout.is_flock:
        raise ph.ModelError(
            "A flock has no balanced gaps for the third panel. "
            "Use plots.trajectories and plots.velocities."
        )
    if axes is None:
        import matplotlib.pyplot as plt

        _, axes = plt.subplots(3, figsize=(9, 8), height_ratios=[2, 1, 1], layout="constrained")
    if np.size(np.asarray(axes)) != 3:
        raise ph.ModelError(f"overview needs 3 axes, but got {np.size(np.asarray(axes))}.")
    top, middle, bottom = axes
    trajectories(run, top, centred=layout.circumference is None, path=path)
    velocities(run, middle, path=path)
    distances(run, bottom, path=path)
    return axes


def _finish(ax: Axes, run: ph.Run, quantity: str) -> Axes:
    ax.set(xlabel="time", ylabel=quantity, xlim=(run.t[0], run.t[-1]))
    legend_above(ax)
    return ax


def _wrapped(t: np.ndarray, q: np.ndarray, circumference: float | None) -> np.ndarray:
    """Return a track's points (t, q mod L), cut where it crosses the seam.

    Each piece runs on to the next sample, beyond the axes, so that it reaches the edge.
    """
    if circumference is None:
        return np.column_stack([t, q])
    laps = np.floor(q / circumference)
    points = np.column_stack([t, q - laps * circumference])
    after = np.flatnonzero(np.abs(np.diff(laps)) > 0) + 1
    leaving = np.column_stack([t[after], q[after] - laps[after - 1] * circumference])
    entering = np.column_stack([t[after - 1], q[after - 1] - laps[after] * circumference])
    cuts = np.stack([leaving, np.full_like(leaving, np.nan), entering], axis=1)
    return np.insert(points, np.repeat(after, 3), cuts.reshape(-1, 2), axis=0)
