"""Lobatto IIIC: the state jumps by a at the start of the step, and is at x + b at its end.

    a + b = dt f(x + a) + kick,        b − a = dt f(x + b) + kick

It has order 2. The jump takes whatever is too fast for the step, and never goes too far. So a diode
neither rings when it shuts, nor overcharges a capacitor when it opens, as it does under any rule
that carries a first stage's rate onward.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse

from ..expressions.expr import ZERO, Domain, Expr, apply, dot, vector, where
from ..expressions.slots import Routes, Slots
from ..kernels.schedule import Update
from ..plan.flow import Point
from ..plan.plan import Plan
from . import structure
from .implicit import solving
from .phases import Explicit, Phase
from .problem import Problem, Scheme, over

_INSIDE = 1e-6  # of the step: a signal that jumps at one of its ends is read on this side


def takes_lobatto(plan: Plan) -> bool:
    """Whether it has laws, and no constraints that this rule would leave."""
    return plan.coupling.has_laws and not plan.constraints.is_curved


def _decays(plan: Plan, first: Point, second: Point, a: np.ndarray, b: np.ndarray) -> list[Expr]:
    """For each state, whether its jump is a decay that is too fast for the step.

    A state that decays goes on in the direction of its jump. If the step has cut off an oscillation
    instead, others turn back by as much, or return to where they were, as the coil does that has
    carried a charge. That is an error, which must stay in the residual.
    """
    whole = Slots.row(Domain("whole", 1))
    ones = scipy.sparse.csr_array(np.ones((1, plan.states.size)))
    summing, spreading = Routes(ones, whole, plan.states), Routes(ones.T, plan.states, whole)
    onward, cost = a * (second.effort - first.effort), a * (first.effort - plan.effort)
    returns = [apply("positive", each) for each in a * a - 4 * b * b]
    back = spreading @ (summing @ [apply("abs", each) - each for each in onward])
    returned = spreading @ (summing @ vector(map(where, returns, cost, plan.constraints.nothing)))
    margins = zip(onward - 2 * back, 1e-16 * cost - returned, strict=True)
    return [apply("nonnegative", m) * apply("nonnegative", n) for m, n in margins]


def step(problem: Problem, is_resolved: bool = False) -> list[Phase]:
    """The energy that a jump costs is a loss, where the jump is the model's own. In a step that
    `is_resolved`, every jump is.
    """
    plan, n, phases = problem.plan, len(problem.plan.x), []
    shares = (0.0, 1.0) if is_resolved else (_INSIDE, 1 - _INSIDE)
    kick = plan.noise.kick
    if any(v is not ZERO for v in kick):
        noise = problem.update(energy=problem.noise_terms(drifts=0.5))
        kick = np.where([v is ZERO for v in kick], kick, problem.fields("kick"))
        noise.assign.update(
            (place, v) for place, v in zip(kick, plan.noise.kick, strict=True) if v is not ZERO
        )
        phases.append(Explicit(noise))

    def equation(z: np.ndarray, fraction: Expr) -> tuple[np.ndarray, Callable[[], Update]]:
        h, a, b = problem.dt * fraction, z[:n], z[n:]
        ends = Point(plan, plan.x + a), Point(plan, plan.x + b)
        flows = [problem.flow_at(end.x, share) for end, share in zip(ends, shares, strict=True)]
        first, second = (h * flow.drift + fraction * kick for flow in flows)

        def commit() -> Update:
            early, late = (over(h / 2, flow) for flow in flows)
            energy = {term: early[term] + late[term] for term in early}
            push = ends[0].effort - plan.effort
            if not is_resolved:
                push = push * _decays(plan, *ends, a, b)
            energy["dissipated"] += vector(dot(push[k], a[k]) / 2 for k in plan.states.spans)
            integrals = h / 2 * (ends[0](plan.integrands) + ends[1](plan.integrands))
            return problem.update(ends[1].x, energy, integrals)

        return np.concatenate([first - b, second + a]), commit

    return [*phases, solving(problem, equation, stages=2)]


LOBATTO = Scheme("lobatto", step, order=2, hold=0.5, flaw=structure.noise_flaw, damps=True)
