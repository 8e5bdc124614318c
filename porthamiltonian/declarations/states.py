"""Reading a model's declared states, and the arrays that users give for them."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import ModelError, some, unknown
from ..labels import is_pandas


class NetworkSizes(dict[str, int]):
    """The sizes of states whose entries belong to nodes and links."""


def declared_states(model: Any) -> dict[str, int]:
    """Each state's size, by name."""
    owner = type(model).__name__
    forms = 'Write states = ("q", "p"), or with sizes, states = {"q": 3, "p": 3}.'
    if not hasattr(type(model), "states") and "states" not in vars(model):
        raise ModelError(f"{owner} declares no `states`. {forms}")
    states = model.states
    if isinstance(states, NetworkSizes):
        return states
    if isinstance(states, str):
        raise ModelError(f"{owner}.states is a string. One state needs a comma: ({states!r},).")
    if not isinstance(states, Mapping | tuple | list):
        raise ModelError(f"{owner}.states is a {type(states).__name__}. {forms}")
    if not all(isinstance(name, str) for name in states):
        raise ModelError(f"The names in {owner}.states must be strings, not {states!r}. {forms}")
    if not isinstance(states, Mapping):
        if len(set(states)) < len(states):
            raise ModelError(f"{owner}.states repeats a name: {states!r}. Give each its own.")
        return dict.fromkeys(states, 1)
    for name, size in states.items():
        if not isinstance(size, numbers.Real) or not float(size).is_integer() or size < 0:
            raise ModelError(f"The state {name!r} of {owner} has size {size!r}. {forms}")
    return {name: int(size) for name, size in states.items()}


def second_movers(model: Any, states: Mapping[str, int]) -> tuple[str, ...] | None:
    """The model's `moves_second`, checked."""
    names, what = model.moves_second, f"{type(model).__name__}.moves_second"
    if names is None:
        return None
    if not isinstance(names, str | tuple | list | set | frozenset):
        raise ModelError(f'{what} is {names!r:.60}. Give names of states, as in ("q",).')
    listed = [names] if isinstance(names, str) else sorted(names, key=str)
    for name in listed:
        if name not in states:
            raise unknown(f"state for {what}", name, states)
    return tuple(listed)


def real_array(value: Any, what: str, finite: bool = True) -> np.ndarray:
    """A float64 copy of what the user gave."""
    try:
        given = np.asarray(value)
        if given.dtype.kind not in "biufO" or value is None or np.ma.is_masked(value):
            raise TypeError
        array = given.astype(float)
    except (TypeError, ValueError):
        raise ModelError(
            f"{what} must be real numbers in a regular array, not {value!r:.80}."
        ) from None
    if finite and not np.isfinite(array).all():
        at = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0]
        raise ModelError(
            f"{what} holds {np.atleast_1d(array)[tuple(at)]} at index {at.tolist()}. "
            "Give finite numbers."
        )
    return array


def entries_for(value: Any, size: int, state: str) -> np.ndarray:
    """The values for a state, or one for all of its entries."""
    values = real_array(value, f"The state {state}").ravel()
    if len(values) not in (1, size):
        raise ModelError(
            f"The state {state} has size {size}, but {len(values)} values came. "
            "Give that many, or one for all."
        )
    return values


def state_array(value: Any, sizes: Mapping[str, int], what: str, finite: bool = True) -> np.ndarray:
    """One state, or an array of them along the last axis."""
    if isinstance(value, Mapping):
        raise ModelError(f"{what} is a mapping. Build the vector with system.state(name=value).")
    if hasattr(value, "_contents"):
        raise ModelError(f"{what} is a run. For the state at its end, pass run.x[..., -1, :].")
    x = np.atleast_1d(real_array(_by_name(value, sizes, what), what, finite))
    size = sum(sizes.values())
    if x.shape[-1] != size:
        listed = ", ".join(f"{name}: {count}" for name, count in list(sizes.items())[:12])
        raise ModelError(
            f"{what} has shape {x.shape}, but the system has {size} states ({listed}). "
            "Build it with system.state(name=value)."
        )
    return x


def _by_name(value: Any, sizes: Mapping[str, int], what: str) -> Any:
    """A Series with the states' names as its index, or a DataFrame with them as its columns."""
    if not is_pandas(value):
        return value
    names = value.axes[-1].tolist()
    if len(names) == sum(sizes.values()) == len(sizes) and set(names) == sizes.keys():
        return value[list(sizes)]
    if isinstance(sizes, NetworkSizes) or sizes.keys() & names:
        raise ModelError(
            f"{what} has the labels {some(names)}, but the states are {some(sizes)}. Build it with "
            "system.state(name=values), which reads a Series by node or link, or pass .to_numpy()."
        )
    return value


def one_state(value: Any, sizes: Mapping[str, int], what: str, finite: bool = True) -> np.ndarray:
    x = state_array(value, sizes, what, finite)
    if x.ndim != 1:
        raise ModelError(f"{what} has shape {x.shape}; give one state, of shape {x.shape[-1:]}.")
    return x


def start_of(model: Any) -> np.ndarray:
    what = f"{type(model).__name__}.initial_state()"
    return one_state(model.initial_state(), declared_states(model), what)
