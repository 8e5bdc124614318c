"""Half a conservative step, a whole step of damping, inputs and noise, and half a conservative one.

The middle step is the implicit trapezoidal rule, which has weak order 2 for additive noise even
where the damping is not linear. The halves are kick-drift and drift-kick if each group of states
is driven by the other alone, and the implicit midpoint rule if not. "implicit_splitting" always
takes that rule, so that springs do not limit its step, and adds Milstein's term to the noise.

Under a steady force, the states between these three lie half a conservative kick off the path. So
power is booked at the two ends of the whole step. The offsets cancel in a middle step that is
linear and reads only the kicked states; any other such model takes `_balanced` steps.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from ..expressions.degree import degree
from ..expressions.expr import ONE, ZERO, Expr, ordered, vector
from ..kernels.schedule import Update
from ..plan.flow import Point
from ..plan.split import moving_second
from . import structure
from .implicit import solving
from .phases import Explicit, Phase, fused
from .problem import Problem, Scheme, choose, over


def _step(problem: Problem, is_implicit: bool = False) -> list[Phase]:
    plan, second = problem.plan, moving_second(problem.snapshot)
    milstein = np.full(len(plan.x), is_implicit)
    noise = problem.update(energy=problem.noise_terms(milstein, drifts=0.5))
    kick = moved = plan.noise.moved(problem.dt, milstein)
    if not plan.noise.is_additive:  # Itô's kick is fixed at the start, even if the step is divided
        kick = np.where([v is ZERO for v in kick], kick, problem.fields("kick"))
        noise.assign.update(zip(kick, moved, strict=True))
    groups = second if structure.separates(problem.snapshot) and not is_implicit else None

    book = Explicit(problem.update(energy=over(problem.dt / 2, problem.flow())))
    if _would_leave_rest(problem, groups):
        halfway = _halfway(problem, groups, noise)
        return fused([book, halfway, _balanced(problem, groups, kick), book])
    before, after = _conservative_halves(problem, groups)
    return fused([book, before, Explicit(noise), _middle(problem, kick), after, book])


def _conservative(problem: Problem, x: np.ndarray) -> np.ndarray:
    return Point(problem.plan, x).conservative()


def _remainder(problem: Problem, x: np.ndarray) -> np.ndarray:
    point = Point(problem.plan, x)
    return point.remainder(problem.inputs(x)) + point(problem.plan.noise.correction)


def _middle(problem: Problem, kick: np.ndarray) -> Phase:
    plan = problem.plan

    def trapezoid(z: np.ndarray, fraction: Expr) -> tuple[np.ndarray, Callable[[], Update]]:
        h, end = problem.dt * fraction, plan.x + z

        def commit() -> Update:
            integrands = plan.integrands + Point(plan, end)(plan.integrands)
            return problem.update(end, integrals=h / 2 * integrands)

        rates = _remainder(problem, plan.x) + _remainder(problem, end)
        return h / 2 * rates + fraction * kick, commit

    return solving(problem, trapezoid, slack=1e-11)  # it has no energy to keep


def _conservative_halves(problem: Problem, second: np.ndarray | None) -> tuple[Phase, Phase]:
    """`second` marks the group that drifts, if the states fall into two that drive each other."""
    plan, half = problem.plan, problem.dt / 2

    def midpoint(z: np.ndarray, fraction: Expr) -> tuple[np.ndarray, Callable[[], Update]]:
        change = half * fraction * _conservative(problem, plan.x + z / 2)
        return change, lambda: problem.update(plan.x + z)

    if second is None:
        both = solving(problem, midpoint)
        return both, both

    def kicked(x: np.ndarray) -> np.ndarray:
        return choose(second, x, x + half * _conservative(problem, x))

    def drifted(x: np.ndarray) -> np.ndarray:
        return choose(second, x + half * _conservative(problem, x), x)

    halves = drifted(kicked(plan.x)), kicked(drifted(plan.x))
    return Explicit(problem.update(halves[0])), Explicit(problem.update(halves[1]))


def _would_leave_rest(problem: Problem, second: np.ndarray | None) -> bool:
    """Whether a steady force can meet the damping, in a way that the three steps would upset.

    That takes an input, a one-way edge, or a force such as gravity, which acts at x = 0 too.
    Without these, nothing dissipates at rest, so the conservative part and the remainder vanish
    separately.
    """
    plan = problem.plan
    remainder, origin = _remainder(problem, plan.x), vector([ZERO] * len(plan.x))
    forces = [*problem.inputs(plan.x), *plan.source, *Point(plan, origin).effort]
    if plan.slow and _is_forceless(problem):  # which an H in Python does not show by its form
        forces = [*problem.inputs(plan.x), *plan.source]
    is_forced = plan.wiring.has_one_way or any(force is not ZERO for force in forces)
    if all(r is ZERO for r in remainder) or not is_forced:
        return False
    if second is None:
        return True
    drifting = [k for k, mark in enumerate(second) if mark is not ZERO]
    middle = [*remainder, *plan.integrands, *_conservative(problem, plan.x)[drifting]]
    return degree(middle, plan.x) > 1 or not set(plan.x[drifting]).isdisjoint(ordered(middle))


def _is_forceless(problem: Problem) -> bool:
    with contextlib.suppress(Exception), np.errstate(all="ignore"):  # 0 may be outside the domain
        return not problem.snapshot.gradient(np.zeros(problem.plan.states.size)).any()
    return False


def _halfway(problem: Problem, second: np.ndarray | None, noise: Update) -> Phase:
    """Take the noise's terms at a guess of the step's middle. G must see no offset at rest."""
    x, half = problem.plan.x, problem.dt / 2
    guess = x + half * _conservative(problem, x)
    if not problem.plan.noise.is_additive:
        guess = x if second is None else choose(second, guess + half * _remainder(problem, x), x)
    at = Point(problem.plan, guess).at
    return Explicit(
        Update(*({key: at(value) for key, value in d.items()} for d in (noise.assign, noise.add)))
    )


def _balanced(problem: Problem, second: np.ndarray | None, kick: np.ndarray) -> Phase:
    """One implicit step of the whole drift, so that nothing moves where that is zero.

    The conservative force on the kicked states stays explicit: it is held at its first value, and
    corrected to the mean of its two ends afterwards. Without damping, that is kick-drift-kick.
    The rest takes the midpoint rule, which is symmetric, or with noise the trapezoidal rule.
    """
    plan, x = problem.plan, problem.plan.x
    nothing = vector([ZERO] * len(x))
    is_implicit = vector([ONE] * len(x)) if second is None else second
    shares = [0.5] if all(v is ZERO for v in kick) else [0.0, 1.0]

    def force(at: np.ndarray) -> np.ndarray:
        return choose(is_implicit, nothing, _conservative(problem, at))

    def rest(at: np.ndarray) -> np.ndarray:
        return choose(is_implicit, _conservative(problem, at), nothing) + _remainder(problem, at)

    read = set(ordered(rest(x)))
    is_unknown = [state in read for state in x]  # the others follow from these, with no solve

    def equation(z: np.ndarray, fraction: Expr) -> tuple[np.ndarray, Callable[[], Update]]:
        h = problem.dt * fraction

        def mean(rate: Callable[[np.ndarray], np.ndarray], move: np.ndarray) -> Any:
            return sum(rate(x + share * move) for share in shares) / len(shares)

        change = h * (force(x) + mean(rest, z)) + fraction * kick

        def commit() -> Update:
            move = np.where(is_unknown, z, change)
            integrands = mean(lambda at: Point(plan, at)(plan.integrands), move)
            end = x + move
            return problem.update(end + h / 2 * (force(end) - force(x)), integrals=h * integrands)

        return np.where(is_unknown, change, nothing), commit

    return solving(problem, equation)


SPLITTING = Scheme("splitting", _step, 2, hold=0.5, flaw=structure.noise_flaw, bears_damping=True)
IMPLICIT_SPLITTING = Scheme(
    "implicit_splitting", lambda p: _step(p, True), 2, hold=0.5, flaw=structure.noise_flaw
)
