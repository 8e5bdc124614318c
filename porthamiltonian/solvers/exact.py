"""Sampling a linear model's Gaussian transition, with no error at any step size.

The energy that is supplied and dissipated between two states is not determined by them, so each
step books its expectation given the state before. The martingale is H less its expectation.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..errors import ModelError
from ..expressions.expr import constant, dot, field, vector
from ..expressions.slots import Slots
from ..plan.flow import Flow, Point
from ..plan.snapshot import Snapshot
from .gaussian import transition
from .phases import Explicit, Gaussian, Member, Phase
from .problem import Problem, Scheme

_MOST_STATES = 1500
_MOST_BY_PART = 64  # each part's terms cost states² a step


def _step(problem: Problem) -> list[Phase]:
    plan, flow = problem.plan, problem.flow()
    _refuse_unless_linear(problem, flow)
    draw, n = _draw(problem, flow), len(plan.x)
    mean, kick = draw.mean, draw.kick
    effort = Point(plan, mean[:n] + kick[:n] / 2).effort
    groups = zip(plan.states.spans, _mean_gains(problem, draw), strict=True)
    martingale = [dot(effort[span], kick[span]) - gain for span, gain in groups]
    energy = problem.noise_terms() | {"martingale": martingale}
    update = problem.update(mean[:n] + kick[:n], energy)
    update.assign.update(zip(problem.integrals, mean[n:] + kick[n:], strict=True))
    return [draw, Explicit(update)]


def _refuse_unless_linear(problem: Problem, flow: Flow) -> None:
    plan, remedy = problem.plan, 'Use method="splitting" or "discrete_gradient".'
    if len(plan.tuned) or problem.snapshot.per_path:
        raise ModelError(
            f'The method "exact" needs numbers as parameters, not signals or PerPath. {remedy}'
        )
    if problem.step_size is None:
        raise ModelError(
            f'The method "exact" takes equal steps, so save_at must hold multiples of dt. {remedy}'
        )
    for group in plan.groups:
        part = group.part
        limits: list[tuple[str, Any, int]] = [("H is not quadratic", [part.H], 2)]
        for name in ("J", "R", "G", "g", "P", "S", "N", "F"):
            shown = "port noise" if name == "F" else name
            limits.append(
                (f"{shown} depends on the state", getattr(part, name).entries.values(), 0)
            )
        limits.append(("integrals are not linear", part.integrands, 1))
        for fault, expressions, most in limits:
            if problem.snapshot.degree(expressions) > most:
                traced = " as far as its hooks can be traced" if plan.slow else ""
                raise ModelError(
                    f'The method "exact" needs a linear model, but {plan.describe(group)} is '
                    f"nonlinear{traced}: its {fault}. {remedy}"
                )
    if problem.driven.inputs.varying:
        raise ModelError(
            f'The method "exact" needs inputs that do not depend on time, but '
            f"{problem.driven.inputs.varying[0]} does. {remedy}"
        )
    if problem.snapshot.degree(flow.external) > 1:
        raise ModelError(f'The method "exact" needs linear feedback, and this is not. {remedy}')
    size = plan.states.size + plan.integrals.size
    if size > _MOST_STATES:
        raise ModelError(
            f'The method "exact" works with dense matrices, so it takes {_MOST_STATES:,} states '
            f"and integrals at most; this system has {size:,}. {remedy}"
        )


def _affine(snapshot: Snapshot, outputs: np.ndarray, slots: Slots) -> np.ndarray:
    """The matrix that gives the outputs from z = (states, integrals, 1)."""
    zero = np.zeros(snapshot.plan.states.size)
    matrix = np.zeros((slots.size, len(zero) + snapshot.plan.integrals.size + 1))
    matrix[:, : len(zero)] = snapshot.jacobian(outputs, slots, zero).toarray()
    matrix[:, -1] = slots.join(snapshot.evaluate(outputs, zero))
    return matrix


def _draw(problem: Problem, flow: Flow) -> Gaussian:
    plan, snapshot = problem.plan, problem.snapshot
    rates = (flow.drift, plan.states), (plan.integrands, plan.integrals)
    size = plan.states.size + plan.integrals.size + 1
    A = np.vstack([*(_affine(snapshot, *rate) for rate in rates), np.zeros(size)])
    G = np.zeros((size, plan.wiring.channels))
    G[: plan.states.size] = snapshot.diffusion(np.zeros(plan.states.size))
    by_part = plan.states.size <= _MOST_BY_PART and plan.ports.size <= 4 * _MOST_BY_PART
    powers = dict(_powers(problem, flow, by_part))
    forms = np.array(list(powers.values())).reshape(-1, size, size)
    assert problem.step_size is not None
    with np.errstate(all="ignore"):
        law = transition(A, G, forms, problem.step_size)
    z = vector([*plan.x, *problem.integrals])
    mean, kick = (vector(field(name, entry.domain) for entry in z) for name in ("mean", "kick"))
    return Gaussian(z, mean, kick, law, list(powers), by_part)


def _powers(problem: Problem, flow: Flow, by_part: bool) -> Iterator[tuple[Member, np.ndarray]]:
    """Each power as a quadratic form in z, with the tally that it is added to."""
    snapshot = problem.snapshot
    for term, factors in flow.power_factors().items():
        pairs = [(at, _affine(snapshot, a, at), _affine(snapshot, b, at)) for at, a, b in factors]
        for k, domain in enumerate(problem.plan.domains):
            for member in range(domain.count if by_part else 1):
                rows = [at.blocks[k][1][member if by_part else ...].ravel() for at, *_ in pairs]
                form = sum(a[own].T @ b[own] for own, (_, a, b) in zip(rows, pairs, strict=True))
                if np.any(form):
                    yield Member(problem.tally(term, k), member), np.asarray(form)


def _mean_gains(problem: Problem, draw: Gaussian) -> list[Any]:
    """The expected energy of the kick, ½ tr(∇²H Σ), for each part."""
    plan, law, n = problem.plan, draw.law, problem.plan.states.size
    root = np.hstack([np.sqrt(problem.step_size or 0.0) * law.response, law.root])[:n]
    hessian = _affine(problem.snapshot, plan.effort, plan.states)[:, :n]
    by_state = 0.5 * np.sum(root * (hessian @ root), axis=1)
    return [constant(by_state[g.positions.states].sum(axis=1), g.part.domain) for g in plan.groups]


EXACT = Scheme(
    "exact",
    _step,
    order=np.inf,
    premises=lambda snapshot, dt: (snapshot.key, dt),
    takes_any_step=False,
)
