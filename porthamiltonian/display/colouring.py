"""A number for each node and link, by which a drawing of a network is coloured."""

from __future__ import annotations

import numbers
from typing import Any, NamedTuple

import numpy as np

from ..declarations.states import real_array
from ..errors import ModelError, unknown
from ..labels import Labels, by_label
from ..results.energy import Energy
from ..results.moments import ENERGY_TERMS
from ..results.run import Run


class Colouring(NamedTuple):
    values: np.ndarray  # for each element; NaN if it has none
    title: str


def sample_at(run: Any, labels: Labels, t: Any) -> int:
    """The index of the run's sample that is nearest to t, by default its last."""
    if not isinstance(run, Run):
        raise ModelError(f"run must be the result of ph.simulate, not {run!r:.60}.")
    if (run.nodes, run.links) != (list(labels.nodes), list(labels.links)):
        raise ModelError("The run has other nodes or links than this network. Pass a run of it.")
    if not len(run.t):
        raise ModelError("This run failed before its first sample, so there is nothing to draw.")
    if t is None:
        return len(run.t) - 1
    slack = 1e-9 * run.t[-1]
    if not (isinstance(t, numbers.Real) and run.t[0] - slack <= t <= run.t[-1] + slack):
        raise ModelError(f"t must be a time from {run.t[0]:g} to {run.t[-1]:g}, not {t!r:.60}.")
    return int(np.abs(run.t - t).argmin())


def given(color: Any, labels: Labels) -> Colouring:
    """From a mapping by label."""
    mapping = by_label(color, "color")
    if mapping is None:
        needs = "a run as well" if isinstance(color, str) else "a name, or a mapping by label"
        raise ModelError(f'color={color!r:.60} needs {needs}, as in net.plot(run, "dissipated").')
    values, every = np.full(len(labels), np.nan), range(len(labels))
    for label, value in mapping.items():
        number = real_array(value, f"color[{label!r}]", finite=False)
        if number.ndim:
            raise ModelError(f"color[{label!r}] has shape {number.shape}. Give one number.")
        values[labels.among(label, every, "color")] = number
    return Colouring(values, "")


def of_run(run: Run, name: str, sample: int) -> Colouring:
    """A vector counts by its length, and an ensemble by its mean."""
    contents, when = run._contents, f"t = {run.t[sample]:g}"
    mean = f"\nmean of {run.paths:,} paths" if run.paths else ""
    term = name.removeprefix("energy.")
    if term in ENERGY_TERMS and name not in list(run):
        if contents.classes:
            raise ModelError(
                f"This run has {term!r} for each class only, as any large run or any with Nearby "
                "does. Colour by a state or an output, or save fewer samples or paths."
            )
        each = [getattr(Energy(contents, own), term)[..., sample] for own in contents.components]
        title = f"H at {when}" if term == "H" else f"{term} by {when}"
        return Colouring(np.reshape(each, (len(each), -1)).mean(axis=1), title + mean)
    if "." not in name and name not in list(run):
        raise unknown("state or energy term", name, [*run, *ENERGY_TERMS])
    quantity = run._quantity(name)
    if (section := quantity.section) is None:
        raise ModelError(f"{name!r} belongs to the whole network, and not to its nodes or links.")
    entries = np.atleast_2d(quantity.flat(run.x.ndim - 1)[..., sample, :])
    values, held = np.full(len(contents.labels), np.nan), section.sizes > 0
    if is_vector := section.sizes.max() > 1:
        entries = np.sqrt(np.add.reduceat(entries**2, section.starts[held] - section.start, axis=1))
    values[section.owners[held]] = entries.mean(axis=0)
    return Colouring(values, f"{f'|{name}|' if is_vector else name} at {when}{mean}")
