"""A run as x0: its clock, its noise and its energy balance go on."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..errors import ModelError
from ..labels import Layout
from ..results.contents import Contents
from ..results.run import Run
from ..signals.timeline import Timeline, positive
from ..solvers.methods import SCHEMES
from ..stepping.job import Job
from ..terms import TOTALS
from .arguments import Request

_AFRESH = "To start afresh from its last state, pass run.x[..., -1, :] as x0."
_H, _CHANGE, _SUPPLIED = (TOTALS.index(term) for term in ("H", "change", "supplied"))


def going_on(request: Request) -> tuple[Request, Contents | None]:
    """The request with what it leaves open taken from the run that is its x0, if that is a run."""
    if not isinstance(request.x0, Run):
        return request, None
    past = request.x0._contents
    settings = past.settings
    if not len(past.t) or not np.isfinite(x0 := past.x[..., -1, :]).all():
        raise ModelError(
            "The run in x0 has paths that did not finish, so it has no end to go on from. "
            "To resume an ensemble that was interrupted, use checkpoint=."
        )
    if positive("t_end", request.t_end) <= past.t[-1]:
        raise ModelError(
            f"The run in x0 ends at t = {past.t[-1]:g}, and its clock goes on, so t_end must be "
            f"later than that, not {request.t_end:g}. {_AFRESH}"
        )
    if request.dt is None and request.tolerance is None:
        dt = None if settings.tolerance else settings.dt
        request = replace(request, dt=dt, tolerance=settings.tolerance)
    if request.method == "auto" and (request.tolerance is None) == (settings.tolerance is None):
        if settings.method not in SCHEMES:
            raise ModelError(
                f"The run in x0 was solved by {settings.method}. Pass that as method=."
            )
        request = replace(request, method=settings.method)
    seed = settings.seed if request.seed is None else request.seed
    return replace(request, x0=x0, seed=seed), past


def timeline_after(past: Contents, end: float, dt: float) -> Timeline:
    """On the earlier grid of steps if they fit, so that the times have the same bits."""
    step, origin, origin_step, _ = past.ending
    fresh = Timeline.dividing(end, dt, float(past.t[-1]), step)
    same = replace(fresh, dt=past.settings.dt, origin=origin, origin_step=origin_step)
    ends = same.at(np.array([step, step + fresh.steps]))
    return same if np.allclose(ends, [fresh.start, end], rtol=1e-13, atol=0) else fresh


def left_by(past: Contents, job: Job) -> dict[str, np.ndarray]:
    """What the paths take over, with a row for each: `Paths.past`."""
    wiring = job.plan.wiring
    labels = [(list(each.nodes), list(each.links)) for each in (past.labels, wiring.labels)]
    if _places(past.state_layout) != _places(wiring.states) or labels[0] != labels[1]:
        raise ModelError(
            f"The run in x0 has other states, nodes or links than this model, or has them in "
            f"another order. {_AFRESH}"
        )
    ledger, earlier = (np.atleast_2d(a[..., -1, :]) for a in (past.ledger, past.integrals))
    integrals, places = np.zeros((len(ledger), job.widths[1])), _places(past.integral_layout)
    for name, (start, shape) in _places(wiring.integrals).items():
        if name in places and places[name][1] == shape:
            size, first = sum(shape[1]), places[name][0]
            integrals[:, start : start + size] = earlier[:, first : first + size]
    cells = dict(past.ending.cells)
    if job.scheme.name != past.settings.method:
        cells.pop("notes", None)
    terms = np.where(past.components >= 0, ledger[:, past.components], 0.0)
    return cells | {
        "integrals": integrals,
        "gauges": np.atleast_2d(past.gauges),
        "terms": np.concatenate([ledger[:, None, : len(TOTALS)], _regrouped(terms, past, job)], 1),
        "stop_time": _stop_times(past, job),
    }


def _places(layout: Layout) -> dict[str, tuple[int, tuple[list[int], list[int]]]]:
    return {s.name: (s.start, (s.owners.tolist(), s.sizes.tolist())) for s in layout}


def _regrouped(terms: np.ndarray, past: Contents, job: Job) -> np.ndarray:
    """The earlier components' terms, as those of the job's components."""
    names = job.columns.names
    if len(job.columns.components) == len(past.components) and bool(names) == bool(past.classes):
        return terms
    if not names or past.classes:
        raise ModelError(f"The run in x0 has other classes of part than this model. {_AFRESH}")
    summed = np.zeros((len(terms), len(names), len(TOTALS)))
    its_class = {k: g.part.form.name for g in job.plan.groups for k in g.owners.tolist()}
    for owner, name in its_class.items():
        summed[:, names.index(name)] += terms[:, owner]
    return summed


def _stop_times(past: Contents, job: Job) -> np.ndarray:
    """The paths of an ensemble share one clock, so those that stopped early must stay stopped."""
    if past.paths is None:
        return np.full(1, np.nan)
    stop = job.driven.stop
    for path in np.flatnonzero(past.stop_time < past.t[-1]).tolist():
        if stop is None or not stop(past.stop_time[path], past.x[path, -1])[0]:
            raise ModelError(
                f"Path {path} of the run in x0 stopped at t = {past.stop_time[path]:g}, before "
                f"the others, so it cannot go on with them. Pass the same stop_when. {_AFRESH}"
            )
    return np.asarray(past.stop_time)


def joined(
    ledger: np.ndarray, components: np.ndarray, terms: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The ledger and its components, with terms that go on from the earlier `terms`.

    Where H differs at the start from what it was, a parameter has changed between the runs, and
    that is work. Otherwise the solver's own sums have usually gone on, and nothing is added.
    """
    columns = np.vstack([np.arange(len(TOTALS)), components])
    now = np.where(columns >= 0, ledger[:, 0][:, columns], 0.0)
    offsets, work = terms - now, now[..., _H] - terms[..., _H]
    offsets[..., _H] = 0.0
    offsets[..., _CHANGE] += work
    offsets[..., _SUPPLIED] += work
    lacking = (columns < 0) & offsets.any(axis=0)
    if lacking.any():
        columns[lacking] = ledger.shape[-1] + np.arange(lacking.sum())
        ledger = np.pad(ledger, ((0, 0), (0, 0), (0, lacking.sum())))
    added = np.zeros((len(ledger), ledger.shape[-1]))
    added[:, columns[columns >= 0]] = offsets[:, columns >= 0]
    return ledger + added[:, None] if added.any() else ledger, columns[1:]
