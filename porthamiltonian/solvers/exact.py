"""Sampling a linear model's Gaussian transition, with no error at any step size.

The energy that is supplied and dissipated between two states is not determined by them, so each
step books its expectation given the state before. The martingale is H less its expectation.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .. import exponential
from ..errors import ModelError
from ..expressions.expr import apply, constant, dot, field, ordered, summed, vector
from ..expressions.slots import Slots
from ..expressions.sparse_jacobian import SparseJacobian
from ..plan.bound_noise import BoundNoise
from ..plan.flow import Point
from ..plan.plan import Plan
from ..signals.driven import Driven
from ..signals.polynomials import TERMS
from .forcing import Forcing
from .gaussian import fastest_rate, transition
from .phases import Explicit, Gaussian, Member, Phase
from .problem import Problem, Scheme

_MOST_STATES = 1500
_MOST_BY_PART = 64  # each part's terms cost states² a step


def _step(problem: Problem) -> list[Phase]:
    plan = problem.plan
    _refuse_unless_linear(problem)
    draw, n = _draw(problem), len(plan.x)
    mean, kick = draw.mean, draw.kick
    efforts, kicks = (
        Point(plan, mean[:n] + kick[:n] / 2).efforts,
        plan.interactions.by_group(kick[:n]),
    )
    groups = zip(efforts, kicks, _mean_gains(problem, draw), strict=True)
    martingale = [dot(effort, own) - gain for effort, own, gain in groups]
    energy = problem.noise_terms() | {"martingale": martingale}
    update = problem.update(mean[:n] + kick[:n], energy)
    update.assign.update(zip(problem.integrals, mean[n:] + kick[n:], strict=True))
    return [draw, Explicit(update)]


def _refuse_unless_linear(problem: Problem) -> None:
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
            limits.append((f"{shown} depends on the state", getattr(part, name).values, 0))
        limits.append(("integrals are not linear", part.integrands, 1))
        for fault, expressions, most in limits:
            if problem.snapshot.degree(expressions) > most:
                traced = " as far as its hooks can be traced" if plan.slow else ""
                raise ModelError(
                    f'The method "exact" needs a linear model, but {plan.describe(group)} is '
                    f"nonlinear{traced}: its {fault}. {remedy}"
                )
    if obstacle := _obstacle(plan):
        raise ModelError(f'The method "exact" takes no {obstacle}. Leave method= out.')
    inputs = problem.driven.inputs
    external = inputs.external(plan.x)
    if problem.snapshot.degree(external) > 1:
        raise ModelError(f'The method "exact" needs linear feedback, and this is not. {remedy}')
    gains = SparseJacobian.of(external, plan.ports, plan.x, plan.states).entries
    if inputs.stream in ordered(gain.value for gain in gains):
        raise ModelError(
            f'The method "exact" needs feedback whose gains do not depend on time. {remedy}'
        )
    size = plan.states.size + plan.integrals.size + TERMS * inputs.forced().shape[1]
    if size > _MOST_STATES:
        counted = f", with {TERMS} for each input that depends on time" if inputs.width else ""
        raise ModelError(
            f'The method "exact" works with dense matrices, so it takes {_MOST_STATES:,} states '
            f"and integrals at most; this system has {size:,}{counted}. {remedy}"
        )


def _obstacle(plan: Plan) -> str | None:
    if plan.coupling.has_laws:
        return "laws"
    if plan.constraints.is_curved:
        return "curved constraints"
    if isinstance(plan.noise, BoundNoise):
        return "noise that meets a constraint, a matrix E or a large block of junctions"
    if plan.noise.is_sampled:
        return f"noise where an Interaction joins a part as large as {plan.large[0].form.name}"
    return None


class _Matrices:
    """What is affine in a flow, as matrices on (z, v).

    z is (states, integrals, 1), and v has the entries of the inputs that depend on time.
    """

    def __init__(self, problem: Problem) -> None:
        plan, inputs = problem.plan, problem.driven.inputs
        self._snapshot, self._forced = problem.snapshot, inputs.forced()
        self._u = vector(field("u", domain) for domain in plan.ports.domains)
        self.size, self.columns = plan.states.size + plan.integrals.size + 1, self._forced.shape[1]
        #: These give the slopes in x, the constants, and the slopes in u.
        self.flows = [
            Point(plan).flow(u) for u in (inputs.external(plan.x), inputs.unforced(plan.x), self._u)
        ]

    def of(self, outputs: Sequence[np.ndarray], slots: Slots) -> np.ndarray:
        """`outputs` has the same vector in each of the `flows`."""
        snapshot, plan = self._snapshot, self._snapshot.plan
        zero, matrix = np.zeros(plan.states.size), np.zeros((slots.size, self.size + self.columns))
        matrix[:, : len(zero)] = snapshot.jacobian(outputs[0], slots, zero).toarray()
        matrix[:, self.size - 1] = slots.join(snapshot.evaluate(outputs[1], zero))
        if self.columns:
            slopes = SparseJacobian.of(outputs[2], slots, self._u, plan.ports)
            values = snapshot.evaluate((entry.value for entry in slopes.entries), zero)
            matrix[:, self.size :] = (slopes.reduced(values) @ self._forced).toarray()
        return matrix


def _draw(problem: Problem) -> Gaussian:
    plan, dt, matrices = problem.plan, problem.step_size, _Matrices(problem)
    assert dt is not None
    size, whole = matrices.size, matrices.size + matrices.columns
    drift = matrices.of([flow.drift for flow in matrices.flows], plan.states)
    AB = np.vstack([drift, matrices.of([plan.integrands] * 3, plan.integrals), np.zeros(whole)])
    G = np.zeros((size, plan.wiring.channels))
    G[: plan.states.size] = problem.snapshot.diffusion(np.zeros(plan.states.size))
    by_part = plan.states.size <= _MOST_BY_PART and plan.ports.size <= 4 * _MOST_BY_PART
    by_part &= plan.states.size + TERMS * matrices.columns <= 2 * _MOST_BY_PART
    powers = dict(_powers(problem, matrices, by_part))
    forms = np.array(list(powers.values())).reshape(-1, whole, whole)
    z = vector([*plan.x, *problem.integrals])
    mean, kick = (vector(field(name, entry.domain) for entry in z) for name in ("mean", "kick"))
    with np.errstate(all="ignore"):
        A, first = AB[:, :size], -1
        law, rate = transition(A, G, forms[:, :size, :size], dt, plan.states.size), fastest_rate(A)
        if matrices.columns:
            forcing = Forcing(AB, forms, dt, exponential.doublings(rate, dt))
            first = problem.timetable.reserve("forcing", forcing.width)
            problem.timetable.computed["forcing"] = forcing.rows
    _declare_round_off(problem, 1 + fastest_rate(A[:-1, :-1]) * dt)
    return Gaussian(z, mean, kick, law, list(powers), by_part, first)


def _powers(
    problem: Problem, matrices: _Matrices, by_part: bool
) -> Iterator[tuple[Member, np.ndarray]]:
    """Each power as a quadratic form in (z, v), with the tally that it is added to."""
    factors = [flow.power_factors() for flow in matrices.flows]
    for term in factors[0]:
        pairs = []
        for product in zip(*(each[term] for each in factors), strict=True):
            (at, *_), a, b = zip(*product, strict=True)
            pairs.append((at, matrices.of(a, at), matrices.of(b, at)))
        for k, domain in enumerate(problem.plan.domains):
            for member in range(domain.count if by_part else 1):
                rows = [at.blocks[k][1][member if by_part else ...].ravel() for at, *_ in pairs]
                form = sum(a[own].T @ b[own] for own, (_, a, b) in zip(rows, pairs, strict=True))
                if np.any(form):
                    yield Member(problem.tally(term, k), member), np.asarray(form)


def _hessian(problem: Problem) -> np.ndarray:
    return problem.snapshot.hessian(np.zeros(problem.plan.states.size))


def _declare_round_off(problem: Problem, growth: float) -> None:
    """The matrices act on x, not on its distance from rest, and their error grows with dt."""
    plan = problem.plan
    stiffness = vector(
        map(constant, plan.states.split(np.abs(_hessian(problem).diagonal())), plan.states.domains)
    )
    each = map(plan.interactions.by_group, (stiffness * plan.x * plan.x, plan.effort * plan.x))
    for k, (squares, products) in enumerate(zip(*each, strict=True)):
        problem.round_off[k] = growth * summed(apply("abs", size) for size in [*squares, *products])


def _mean_gains(problem: Problem, draw: Gaussian) -> list[Any]:
    """The expected energy of the kick, ½ tr(∇²H Σ), for each part."""
    plan, law, n = problem.plan, draw.law, problem.plan.states.size
    root = np.hstack([np.sqrt(problem.step_size or 0.0) * law.response, law.root])[:n]
    shared, zero, by_entry = plan.interactions, np.zeros(n), {}
    for is_shared, slots in (False, plan.states), (True, shared.slots):
        hessian = problem.snapshot.jacobian(shared.stacked(plan.efforts, is_shared), slots, zero)
        rows = (
            np.concatenate([g.positions.reads.ravel() for g in plan.groups]) if is_shared else ...
        )
        by_entry[is_shared] = 0.5 * np.sum(root[rows] * (hessian.toarray() @ root), axis=1)
    return [
        constant(by_entry[False][own].sum(axis=1) + by_entry[True][read].sum(axis=1), domain)
        for (domain, own), (_, read) in zip(plan.states.blocks, shared.slots.blocks, strict=True)
    ]


EXACT = Scheme(
    "exact",
    _step,
    order=np.inf,
    premises=lambda snapshot, dt: (snapshot.key, dt),
    takes_any_step=False,
)


def is_linear(driven: Driven) -> bool:
    """Whether "exact" takes it."""
    try:
        _refuse_unless_linear(Problem(driven, 0.0, 1.0))
    except ModelError:
        return False
    return True
