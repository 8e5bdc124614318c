"""Telling the user that a law has no solution for the flow that is forced through it."""

from __future__ import annotations

import numpy as np

from ..errors import AccuracyWarning, warn
from ..expressions.expr import ZERO
from ..plan.plan import Plan
from ..stepping.job import Job
from ..stepping.samples import Samples

_SHARE = 0.01
_CAUSE = "as with a current that is forced backwards through a diode"
_REMEDY = "Check its direction, or put a resistor or a capacitor beside it."


def warn_of_leaks(job: Job, samples: Samples) -> None:
    """After a run in which the leak of a law took a real share of the whole loss."""
    plan, columns, ports = job.plan, job.kept_columns, []
    if not plan.coupling.leaks:
        return
    losses = (samples.kept[:, at] for name, at in columns.items() if name.startswith("dissipated"))
    limit = _SHARE * sum(np.abs(loss).sum(axis=1, keepdims=True) for loss in losses) + 1e-280
    for k, group in enumerate(plan.groups):
        if (leaked := columns.get(f"leaked {k} {plan.domains[k].name}")) is not None:
            is_over, at = (samples.kept[:, leaked] > limit).any(axis=0), group.positions.ports
            is_apart = np.size(is_over) == len(at)  # a large group has only their sum
            ports += at[is_over if is_apart else is_over.any()].ravel().tolist()
    if ports:
        _warn(
            f"The law of {plan.holders(np.array(ports))} cannot carry what the wiring forces "
            f"through it, {_CAUSE}. The slight leak that it is given has carried that, so its "
            f"input and its loss mean nothing. {_REMEDY}"
        )


def warn_at_samples(
    plan: Plan, t: np.ndarray, is_lost: np.ndarray, powers: list[np.ndarray]
) -> None:
    """Of the ports at the times t. `powers` are `Flow.overloads`, then those of all ports."""
    limit = _SHARE * max((np.nan_to_num(np.abs(each)).max(initial=0) for each in powers), default=0)
    for j, power in zip(plan.coupling.leaks, powers, strict=False):
        at = plan.ports.positions[j]
        if (is_over := np.broadcast_to(power > limit, (len(t), len(at)))).any():
            _warn(
                f"At t = {t[is_over.any(axis=1)].min():.6g}, the law of "
                f"{plan.holders(at[is_over.any(axis=0)])} cannot carry what the states force "
                f"through it, {_CAUSE}. So the ports' values there mean nothing. {_REMEDY}"
            )
            return
    if is_lost.any() and plan.coupling.has_laws:
        _warn(
            f"At t = {t[is_lost].min():.6g}, no finite values meet the law of {suspects(plan)}, so "
            "those of the ports are NaN there. A diode's current overflows at about 700 thermal "
            "voltages; put a resistor in series with it."
        )


def suspects(plan: Plan) -> str:
    """The parts whose laws are most likely to lack a solution."""
    laws = [at for at, law in zip(plan.ports.positions, plan.law, strict=True) if law is not ZERO]
    cut = plan.coupling.cut_ports
    return plan.holders(cut if len(cut) else np.concatenate(laws))


def _warn(message: str) -> None:
    warn(AccuracyWarning(message))
