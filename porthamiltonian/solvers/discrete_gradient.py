"""Half a discrete-gradient step, the noise, and half a discrete-gradient step.

    z = h [(J − R) ∇̄H + (g − P) u],    with    H(x + z) − H(x) = ∇̄H · z

and the matrices at x + z/2, so the energy balance of each half holds to round-off. A model
without noise takes one whole step instead.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..expressions.evaluate import Evaluator
from ..expressions.expr import ZERO, Expr, apply, dot, total, vector, where
from ..kernels.schedule import Update
from ..parts.part import Part
from ..plan.flow import Flow, Point, mean_effort, mean_efforts
from ..plan.snapshot import Snapshot
from ..tracing.sampling import states_around
from .implicit import solving
from .phases import Explicit, Phase
from .problem import Problem, Scheme, over


def _step(problem: Problem) -> list[Phase]:
    plan = problem.plan
    noisy = any(v is not ZERO for v in plan.noise.kick)
    duration = problem.dt / 2 if noisy else problem.dt

    def equation(z: np.ndarray, fraction: Expr) -> tuple[np.ndarray, Callable[[], Update]]:
        h, middle, end = duration * fraction, plan.x + z / 2, plan.x + z
        point = Point(plan, middle, mean_efforts(plan, plan.x, end))
        flow = Flow(point, problem.inputs(middle), end)
        integrals = h * Point(plan, middle)(plan.integrands)
        return h * flow.rate, lambda: problem.update(end, over(h, flow), integrals)

    half = solving(problem, equation)
    return [half, *_noise(problem), half] if noisy else [half]


def _noise(problem: Problem) -> list[Phase]:
    """Itô noise is one kick. Stratonovich noise is the kick at the midpoint of its own move."""
    plan, noise = problem.plan, problem.plan.noise
    if noise.is_additive or not noise.stratonovich.any():
        end = plan.x + noise.kick
        if any(move is not ZERO for move in noise.bend):
            # With the constraints' push as it is halfway, the bias is several times smaller.
            end = plan.constraints.projected(end, plan.x + noise.kick / 2)
        return [Explicit(problem.update(end, problem.noise_terms(drifts=0)))]
    start = problem.update(energy=problem.noise_terms(noise.stratonovich, drifts=0))
    ito = ~noise.stratonovich & [v is not ZERO for v in noise.kick]
    fixed = vector(v if kept else ZERO for v, kept in zip(problem.fields("kick"), ito, strict=True))
    start.assign.update(zip(fixed[ito], noise.kick[ito], strict=True))
    channels = _conserving(problem.snapshot)
    conserving = plan.G @ vector(dW if k in channels else ZERO for k, dW in enumerate(plan.dW))

    def equation(z: np.ndarray, fraction: Expr) -> tuple[np.ndarray, Callable[[], Update]]:
        middle, effort = Point(plan, plan.x + z / 2), mean_effort(plan, plan.x, plan.x + z)
        kick = np.where(ito, fixed, middle(noise.kick + problem.dt * noise.surplus))
        for span in plan.states.spans:
            kick[span] -= _along(effort[span], middle(conserving[span]))
        return fraction * kick, lambda: problem.update(plan.x + z)

    return [Explicit(start), solving(problem, equation)]


def _along(effort: np.ndarray, kick: np.ndarray) -> np.ndarray:
    """The component of a kick along ∇̄H, within the states that it moves."""
    direction = vector(ZERO if v is ZERO else e for v, e in zip(kick, effort, strict=True))
    length = dot(direction, direction)
    return (
        where(apply("positive", apply("frozen", length)), dot(direction, kick) / length, 0)
        * direction
    )


def _conserving(snapshot: Snapshot) -> tuple[int, ...]:
    """The channels that conserve an H which the midpoint rule alone would not."""
    plan = snapshot.plan
    return tuple(
        span.start + k
        for part, own, span in zip(plan.parts, plan.states.spans, plan.channels.spans, strict=True)
        if part.form.stratonovich
        and part not in plan.large
        and (snapshot.degree([part.H]) > 2 or snapshot.degree(plan.effort[own]) > 1)
        for k, column in part.G.T.rows().items()
        if _conserves(snapshot, part, own, column)
    )


def _conserves(snapshot: Snapshot, part: Part, own: slice, column: dict[int, Expr]) -> bool:
    plan = snapshot.plan
    powers = vector(plan.effort[own][i] * g for i, g in column.items())
    evaluate = Evaluator([total(powers), total(apply("abs", power) for power in powers)])
    samples = states_around(np.zeros((len(part.x), part.domain.count)), 9)[1:]
    leaves = dict(zip(part.x, samples.swapaxes(0, 1), strict=True))
    if plan.interactions.acts_on(own):
        whole = states_around(np.zeros(plan.states.size), 9)[1:]
        leaves = dict(zip(plan.x, plan.states.split(whole), strict=True))
    try:
        net, gross = evaluate({**snapshot.values, **leaves}, (8,))
    except Exception:  # a hook in Python, asked about a state outside its domain
        return False
    return bool(np.any(gross > 0) and not np.any(np.abs(net) > 1e-11 * gross))


DISCRETE_GRADIENT = Scheme(
    "discrete_gradient",
    _step,
    order=2,
    hold=0.5,
    premises=lambda snapshot, dt: _conserving(snapshot),
)
