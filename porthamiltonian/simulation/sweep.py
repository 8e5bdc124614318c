"""One simulation for each point of a grid of parameters."""

from __future__ import annotations

import contextlib
import inspect
import itertools
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from ..declarations.model import Model
from ..errors import ModelError, SimulationError, holding_warnings, unknown, warn
from ..results.run import Run
from ..results.sweeps import Sweep
from .arguments import seed_of, workers_of
from .executors import Pool
from .progress import Progress
from .simulate import simulate

_OWN = ("system", "seed", "workers", "executor", "progress", "checkpoint")
_BY_MODEL = ("x0", "inputs", "parameters")  # the settings that may be functions of the model


def sweep(
    build: Callable[..., Model],
    grid: Mapping[str, Any],
    *,
    measure: Callable[[Run], Any] | None = None,
    seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    **settings: Any,
) -> Sweep:
    """Simulate `build(**point)` at every point of a grid, all on the same noise.

    `grid` maps each argument of `build` to its values, or to a mapping from label to value, as
    for graphs. `settings` go to `simulate`; `x0`, `inputs` and `parameters` may be functions of
    the model. With `measure`, a function of the run, only its value is kept. Models that differ
    in their parameters or their graph alone share one compilation.
    """
    known = [name for name in inspect.signature(simulate).parameters if name not in _OWN]
    for name in settings.keys() - set(known):
        raise unknown("setting for a sweep", name, known)
    if "t_end" not in settings:
        raise ModelError("A sweep needs t_end=, as simulate does.")
    if not callable(build) or not isinstance(grid, Mapping) or not grid:
        raise ModelError(
            "sweep takes a function or class that builds a model, and values for its arguments, "
            'as in sweep(Pendulum, {"damping": [0.1, 1]}, t_end=10, dt=0.01).'
        )
    axes = {name: _axis(name, values) for name, values in grid.items()}
    labels = list(itertools.product(*axes.values()))
    points = [
        ({name: axes[name][label] for name, label in zip(axes, at, strict=True)}, at)
        for at in labels
    ]
    try:
        inspect.signature(build).bind(**points[0][0])
    except TypeError as error:
        raise ModelError(
            f"The grid does not fit the function that builds the model: {error}. "
            f"Its arguments are {', '.join(inspect.signature(build).parameters)}."
        ) from None
    pool, seed = Pool(executor, workers_of(workers)), seed_of(seed)
    threads = 1 if executor is not None else max(pool.workers // len(points), 1)
    settings |= {"seed": seed, "workers": threads, "progress": False}
    found: dict[tuple[Hashable, ...], Any] = {}
    coordinates = {name: list(axis) for name, axis in axes.items()}
    results = pool.map(_point, (build, settings, measure), points)
    try:
        with Progress(progress, len(points), "run") as bar, contextlib.closing(results):
            for at, (result, held) in zip(labels, results, strict=True):
                found[at] = result
                for warning in held:
                    warn(warning)
                bar.show(len(found))
    except (KeyboardInterrupt, SimulationError, ModelError) as error:
        error.partial = Sweep(coordinates, found, seed)  # type: ignore[union-attr]
        raise
    return Sweep(coordinates, found, seed)


def _axis(name: str, values: Any) -> dict[Hashable, Any]:
    """Values by label. A value that is no number, string or tuple is labelled by its place."""
    import networkx

    if isinstance(values, Mapping) and values:
        return dict(values)
    listed = isinstance(values, Iterable) and not isinstance(values, str | networkx.Graph)
    values = [v.item() if isinstance(v, np.generic) else v for v in values] if listed else []
    if not values:
        raise ModelError(
            f"grid[{name!r}] must be a list of values, or a mapping from label to value."
        )
    try:
        plain = all(isinstance(v, str | int | float | tuple | None) for v in values)
        axis = {v: v for v in values} if plain else dict(enumerate(values))
    except TypeError:  # a tuple that holds a list
        axis = dict(enumerate(values))
    if len(axis) < len(values):
        raise ModelError(f"grid[{name!r}] repeats a value. For repeated runs, pass paths=.")
    return axis


def _point(
    shared: tuple[Any, dict[str, Any], Any], point: tuple[dict[str, Any], Any]
) -> tuple[Any, list[Warning]]:
    """The run or its measure, and its warnings. These and any error name the point."""
    (build, settings, measure), (arguments, labels) = shared, point
    where = ", ".join(f"{name}={label!r}" for name, label in zip(arguments, labels, strict=True))
    with holding_warnings() as held:
        try:
            model = build(**arguments)
            own = {k: settings[k](model) for k in _BY_MODEL if callable(settings.get(k))}
            run = simulate(model, **settings | own)
        except (ModelError, SimulationError) as error:
            kind = ModelError if isinstance(error, ModelError) else SimulationError
            raise kind(f"At {where}: {error}") from error
        result = run if measure is None else measure(run)
    return result, [type(warning)(f"At {where}: {warning}") for warning in held]
