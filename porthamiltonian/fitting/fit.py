"""The two public functions."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

from ..declarations.model import Model
from ..errors import ModelError, outside, some
from .likelihood import Likelihood
from .objective import Objective
from .result import Fit
from .search import Search


def fit(
    model: Model,
    t: Any,
    data: Any,
    free: Iterable[Hashable] = (),
    *,
    bounds: Mapping[Any, Any] | None = None,
    measurement_noise: Any = None,
    start: Any = "flat",
    inputs: Any = None,
    ties: Mapping[str, Callable[[Any], Any]] | None = None,
) -> Fit:
    """The parameters under which some measurements are most likely, with their errors.

    `data` maps the names of states, integrals or ports to their values at the times `t`, shaped
    as in a run, with NaN for a missing value. It may be a pandas table, with `t` the name of a
    column or None for the index. For several recordings give a list, and if need be lists for `t`
    and `inputs`.

    `free` lists names from `ph.parameters`, each shared by all parts that have it, or pairs (name,
    label). The search starts from the model's values, and keeps to `bounds`, a pair for any name.
    `measurement_noise` is a standard deviation, or one by name; where none is given it is fitted.

    `start` is what is known of the first state: nothing ("flat"), that it is drawn from the
    "stationary" law, or a pair (mean, covariance). `ties` maps a state's name to a linear function
    of the other states and the integrals, by name, which that state equals at all times.
    """
    likelihood = Likelihood(model, t, data, free, measurement_noise, start, inputs, ties)
    objective = Objective(likelihood, bounds)
    for fault in likelihood.weak_starts(objective.values(objective.start)):
        raise ModelError(fault)
    search = Search(objective)
    search.run()
    result = Fit(search, isinstance(data, list | tuple))
    for note in result._warnings:
        warnings.warn(note, RuntimeWarning, stacklevel=outside())
    return result


def log_likelihood(
    model: Model,
    t: Any,
    data: Any,
    measurement_noise: Any = None,
    *,
    start: Any = "flat",
    inputs: Any = None,
    ties: Mapping[str, Callable[[Any], Any]] | None = None,
) -> float:
    """The logarithm of the density of some measurements, with the arguments of `fit`.

    It is exact for a linear model, and that of the extended Kalman filter for any other. After a
    flat start, it is conditional on the first samples that determine the state.
    """
    likelihood = Likelihood(model, t, data, (), measurement_noise, start, inputs, ties)
    if likelihood.loose:
        raise ModelError(
            f"Give the measurement_noise of {some(likelihood.loose)}, as a standard deviation; it "
            "may be 0. To estimate it, use ph.fit."
        )
    unknowns = likelihood.unknowns
    for fault in likelihood.weak_starts(unknowns.start):
        raise ModelError(fault)
    value = likelihood(unknowns.start)
    for note in likelihood.curved_measurements():
        warnings.warn(note, RuntimeWarning, stacklevel=outside())
    unknowns.model_at(unknowns.start, likelihood.visited(likelihood.passes[0]))
    return value
