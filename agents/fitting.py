"""Fitting an agent model to measured positions."""

import warnings
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np

import porthamiltonian as ph
from agents.control import is_speed_control
from agents.model import AgentModel


def fit(
    model: AgentModel,
    t: Any,
    positions: Any,
    free: Iterable[Hashable] = (),
    *,
    bounds: Mapping[Any, Any] | None = None,
    measurement_noise: Any = None,
    inputs: Any = None,
) -> Any:
    """Return `ph.fit` of the agents' positions, with every gap tied to the two that it joins.

    `positions` is (times, agents) in node order, with NaN for a missing value, or a list of such
    recordings. On a closed track they keep growing lap after lap, as `read_track` gives them. In
    the result they go by the name "displacement".

    With `inputs={"force": speed_control(...)}`, "force.gain" and "force.speed" can be free.
    """
    if not isinstance(model, AgentModel):
        raise ph.ModelError(
            f"agents.fit takes an AgentModel or a RingModel, but got {type(model).__name__}. "
            "For any other system, use ph.fit."
        )
    free = [free] if isinstance(free, str) else free
    free = list(free) if isinstance(free, Iterable) and not isinstance(free, Mapping) else free
    names = (
        [key[0] if isinstance(key, tuple) else key for key in free if key]
        if isinstance(free, list)
        else []
    )
    if "mass" in names and is_speed_control(inputs):
        raise ph.ModelError("A speed control holds the model's masses, so 'mass' cannot be free.")
    layout = model._layout
    laps = layout.gap - layout.incidence @ layout.position
    is_list = isinstance(positions, list | tuple) and len(positions) and np.ndim(positions[0]) == 2
    data = [
        {"displacement": _checked(model, q, laps)} for q in (positions if is_list else [positions])
    ]
    ties = {"Q": lambda values: layout.incidence @ values["displacement"] + laps}
    return ph.fit(
        model,
        t,
        data if is_list else data[0],
        free,
        bounds=bounds,
        measurement_noise=measurement_noise,
        inputs=inputs,
        ties=ties if len(laps) else None,
    )


def _checked(model: AgentModel, positions: Any, laps: np.ndarray) -> np.ndarray:
    layout, nodes = model._layout, list(model.nodes)
    if hasattr(positions, "columns"):
        if len(positions.columns) != len(nodes) or set(positions.columns) != set(nodes):
            raise ph.ModelError(
                "A table of positions is read by label, but its columns are not the model's "
                "agents. Correct them, or pass .to_numpy() for columns in node order."
            )
        positions = positions[nodes]
    try:
        q: np.ndarray = np.ma.filled(np.ma.asarray(positions, dtype=float), np.nan)
    except (TypeError, ValueError):
        raise ph.ModelError(f"positions must be numbers, not {positions!r:.60}.") from None
    if q.ndim != 2 or q.shape[1] != len(nodes):
        raise ph.ModelError(
            f"positions has shape {q.shape}, but the model has {len(nodes)} agents. Give a row "
            "for each time and a column for each agent."
        )
    length, seen = layout.circumference, np.ma.masked_invalid(q)
    if length and seen.count() and np.ptp(seen.compressed()) < 1.1 * length:
        jumps = (np.abs(np.diff(column.compressed())).max(initial=0) for column in seen.T)
        if max(jumps) > 0.75 * length:
            raise ph.ModelError(
                "The positions jump back at the end of each lap. Unwrap them, as read_track does."
            )
    gaps = seen[:, layout.heads] - seen[:, layout.tails] + laps
    means, spreads = (np.ma.filled(v, np.nan) for v in (gaps.mean(axis=0), gaps.std(axis=0)))
    for k in np.flatnonzero(
        (np.sign(layout.gap) * means < -3 * spreads) & (gaps.count(axis=0) > 9)
    ):
        a, b = model.links[k][:2]
        raise ph.ModelError(
            f"The gap from agent {a!r} to agent {b!r} is {means[k]:.4g} on average, but "
            f"{layout.gap[k]:.4g} in the model. Put the columns in the model's order"
            + (f", within one lap, and check its length of {length:g}." if length else ".")
        )
    closing = np.abs(laps) > (length or np.inf) / 2
    widest = [np.fmax.reduce(np.abs(means[links]), initial=0) for links in (closing, ~closing)]
    if widest[0] > 10 * widest[1] > 0:
        warnings.warn(
            f"The gap that closes the track is {widest[0]:.4g} on average, and no other is above "
            f"{widest[1]:.4g}. Check the model's length of {length:g}.",
            RuntimeWarning,
            stacklevel=4,
        )
    return np.asarray(q)
