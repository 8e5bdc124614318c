"""Quantities of an agent run. They need only the run, so they also work on a loaded one.

The shapes given are for one path. An ensemble adds a first axis of paths, and a flock adds a last
axis of dimensions to every vector.
"""

from collections.abc import Callable

import numpy as np

import porthamiltonian as ph
from agents._checks import check_number
from agents._layout import Layout


def positions(run: ph.Run, wrap: bool = False) -> np.ndarray:
    """Return the positions q, (times, agents), as integrated at every step of the solver.

    On a closed track or in a box they keep growing, unless `wrap` folds them into [0, L).
    The run starts from the positions that fit its first gaps, with the first agent in its place.
    """
    layout = Layout.of(run)
    if layout.box is not None:
        places = run["position"].reshape(*run.x.shape[:-1], -1, len(layout.box))
        places = places[..., : len(layout.mass), :].copy()
        for axis in np.flatnonzero(wrap & (layout.box < np.inf)):
            places[..., axis] = places[..., axis] % layout.box[axis] % layout.box[axis]
        return places

    def start(gap: np.ndarray) -> np.ndarray:
        position = layout.positions_at(gap)
        if position is None:
            raise ph.ModelError(
                "No positions fit the gaps that this run starts from: round a cycle of the graph "
                "they must add up as the model's own do (to the length, on a ring). "
                "Change the gaps in x0, or read run['displacement']."
            )
        return position

    result = _from_first_gaps(run, layout, start, layout.position) + run["displacement"]
    if wrap and layout.circumference is not None:
        result %= layout.circumference
        result[result == layout.circumference] = 0.0  # what a tiny negative number rounds to
    return result


def velocities(run: ph.Run) -> np.ndarray:
    """Return the velocities p/m, (times, agents)."""
    layout = Layout.of(run)
    return run["p"] / (layout.mass[:, None] if layout.is_flock else layout.mass)


def relative_velocities(run: ph.Run) -> np.ndarray:
    """Return the rate at which each gap grows, (times, links): the paper's Ap."""
    layout = Layout.of(run)
    if layout.box is not None:
        raise ph.ModelError("On a Nearby the links come and go. Use agents.velocities(run).")
    v, axis = velocities(run), _agent_axis(layout)
    return v.take(layout.heads, axis) - v.take(layout.tails, axis)


def mean_velocity(run: ph.Run) -> np.ndarray:
    """Return the velocity of the centre of mass, (times,): the paper's p̄."""
    layout = Layout.of(run)
    return run["p"].sum(axis=_agent_axis(layout)) / layout.mass.sum()


def velocity_variance(run: ph.Run) -> np.ndarray:
    """Return V_p, (times,): the mean of |v − p̄|² over the agents, weighted by their masses."""
    layout = Layout.of(run)
    squares = (velocities(run) - np.expand_dims(mean_velocity(run), _agent_axis(layout))) ** 2
    if layout.is_flock:
        squares = squares.sum(axis=-1)
    return squares @ (layout.mass / layout.mass.sum())


def distance_variance(run: ph.Run) -> np.ndarray:
    """Return V_Q, (times,): the mean of (Q − Q*)² over the links.

    Q* are the gaps at which linear springs would balance: L/N on the ring, and the rest lengths
    on a plain graph.
    """
    return np.mean(gap_deviations(run) ** 2, axis=-1)


def gap_deviations(run: ph.Run) -> np.ndarray:
    """Return Q − Q*, (times, links)."""
    layout = Layout.of(run)
    if layout.is_flock:
        raise ph.ModelError(
            "A flock has no springs, so no balanced gaps to vary about. Read run['Q'] instead."
        )
    if not len(layout.tails):
        raise ph.ModelError("The graph has no links, so there are no gaps to vary.")
    return run["Q"] - _from_first_gaps(run, layout, layout.balanced_gaps, layout.gap)


def lane_order(run: ph.Run, width: float = 0.5) -> np.ndarray:
    """Return how well a flow along x has sorted itself into lanes, (times,): from near 0 up to 1.

    Of the others whose y is within `width`/2 of an agent's, s move its way and o the opposite way.
    This is the mean of ((s − o)/(s + o))² over the agents that have any, or NaN if none has.
    """
    layout = Layout.of(run)
    check_number("width", width, above=0)
    if not layout.is_flock:
        raise ph.ModelError("Lanes need agents in the plane, such as those of a CrowdModel.")
    across, ways = positions(run, wrap=True)[..., 1], np.where(velocities(run)[..., 0] < 0, -1, 1)
    is_periodic = layout.box is not None and layout.box[1] < np.inf
    images = layout.box[1] * np.arange(-1, 2) if layout.box is not None and is_periodic else [0]
    found = np.full(across.shape[:-1], np.nan)
    for at in np.ndindex(found.shape):
        y, way = across[at], ways[at]
        every = np.add.outer(images, y).ravel()
        order = np.argsort(every)
        low, high = (every[order].searchsorted(y + side * width / 2) for side in (-1, 1))
        sums = np.concatenate([[0], np.cumsum(way[order % len(y)])])
        others, excess = high - low - 1, sums[high] - sums[low] - way
        if (others > 0).any():
            found[at] = np.mean((excess[others > 0] / others[others > 0]) ** 2)
    return found


def _agent_axis(layout: Layout) -> int:
    return -2 if layout.is_flock else -1


def _from_first_gaps(
    run: ph.Run, layout: Layout, function: Callable[[np.ndarray], np.ndarray], unlinked: np.ndarray
) -> np.ndarray:
    """Apply a function to each path's first gaps, and shape the result to broadcast over time."""
    if not len(layout.tails):
        return unlinked
    gaps = run["Q"]
    if gaps.ndim == layout.gap.ndim + 1:
        return function(gaps[0])
    if (gaps[:, 0] == gaps[0, 0]).all():
        return function(gaps[0, 0])
    return np.stack([function(gap) for gap in gaps[:, 0]])[:, None]
