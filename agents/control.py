"""Speed control through the agents' `force` port."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import porthamiltonian as ph
from agents._attributes import by_label
from agents._checks import check_number
from agents._layout import Layout
from agents.model import AgentModel


def speed_control(
    model: AgentModel,
    speed: float | ph.Sampled | Callable[[Any], Any] | Mapping[Hashable, Any],
    gain: float = 1.0,
) -> ph.Feedback | dict[Hashable, ph.Feedback]:
    """Return the force gain × (desired speed − velocity), for `inputs={"force": ...}`.

    The desired `speed` is a number, a recorded profile `ph.Sampled(times, speeds)`, or a function
    of the gap ahead. That is the gap to the nearest linked agent in front, chosen at the start.

    A mapping from label to any of these controls only those agents, such as a platoon's leader.
    The result fits only this model, whose masses and links it holds.
    """
    if not isinstance(model, AgentModel):
        raise ph.ModelError(
            f"speed_control takes an AgentModel or a RingModel, but got {type(model).__name__}. "
            "For any other system, write a ph.Feedback."
        )
    check_number("gain", gain, at_least=0)
    ahead = _links_ahead(model._layout)
    layout, labels = model._layout, model.nodes

    def feedback(agents: np.ndarray, desired: Any) -> ph.Feedback:
        if isinstance(desired, ph.Sampled):
            target: Callable[..., Any] = _recorded
        elif callable(desired):
            if (ahead[agents] < 0).any():
                raise ph.ModelError(
                    f"Agent {labels[agents[np.argmin(ahead[agents])]]!r} has no link ahead, so no "
                    "gap can set its speed. Pass a mapping from label to speed that gives it a "
                    "number or a ph.Sampled profile, or leaves it out."
                )
            gaps = layout.gap[ahead[agents]]
            at_once = _takes_arrays(desired, np.abs(gaps))
            target = partial(_by_gap, at_once, ahead[agents], np.sign(gaps))
        else:
            check_number("speed", desired)
            target = _constant
        momenta, size = len(layout.tails) + agents, len(layout.tails) + len(labels)
        shortfall = partial(_shortfall, target, momenta, layout.mass[agents], size)
        return ph.Feedback(_Control(desired, gain, shortfall))

    if (speeds := by_label("speed", speed)) is None:
        return feedback(np.arange(len(labels)), speed)
    index = {label: place for place, label in enumerate(labels)}
    for label in speeds:
        if label not in index:
            raise ph.ModelError(f"A speed is given for agent {label!r}, which the model lacks.")
    return {label: feedback(np.array([index[label]]), value) for label, value in speeds.items()}


@dataclass(frozen=True)
class _Control:
    """Its fields are what a fit can free: the gain, and the speed or that dataclass's fields."""

    speed: Any
    gain: float
    shortfall: Callable[[Any, Any, Any], Any]

    def __call__(self, t: Any, x: Any) -> Any:
        return self.gain * self.shortfall(self.speed, t, x)


def is_speed_control(inputs: Any) -> bool:
    """Say whether one is among some inputs."""
    if isinstance(inputs, Mapping | list | tuple):
        return any(
            map(is_speed_control, inputs.values() if isinstance(inputs, Mapping) else inputs)
        )
    return isinstance(inputs, ph.Feedback) and isinstance(inputs.function, _Control)


def _links_ahead(layout: Layout) -> np.ndarray:
    """Return the index of each agent's link ahead, or −1 where it has none."""
    links = np.flatnonzero(layout.gap)
    links = links[np.argsort(np.abs(layout.gap[links]), kind="stable")]
    rear = np.where(layout.gap > 0, layout.tails, layout.heads)  # a link may point backward
    agents, shortest = np.unique(rear[links], return_index=True)
    ahead = np.full(len(layout.mass), -1)
    ahead[agents] = links[shortest]
    return ahead


def _takes_arrays(speed: Callable[[Any], Any], gaps: np.ndarray) -> bool:
    """Say whether the function gives a speed for each gap. One with `min` or `math` does not."""
    try:
        return np.shape(speed(gaps)) == gaps.shape
    except (TypeError, ValueError):
        return False


def _shortfall(
    target: Any, momenta: np.ndarray, mass: np.ndarray, size: int, speed: Any, t: Any, x: Any
) -> Any:
    if len(x) != size:
        raise ph.ModelError(
            f"This speed_control was made for a model with {size} states, not {len(x)}. "
            "Call speed_control again for each model."
        )
    return target(speed, t, x) - x[momenta] / mass


def _constant(speed: float, t: Any, x: Any) -> Any:
    return speed


def _recorded(profile: Any, t: Any, x: Any) -> Any:
    return profile(t)


def _by_gap(at_once: bool, links: np.ndarray, signs: np.ndarray, speed: Any, t: Any, x: Any) -> Any:
    gaps = signs * x[links]
    return speed(gaps) if at_once else np.array([speed(gap) for gap in gaps])
