"""The paper's scheme, for any model, and Euler-Maruyama.

    first'  = first  + drift(first,  second) dt + G dW
    second' = second + drift(first', second) dt

Euler-Maruyama is the case in which no state moves second. With Milstein's term in the kick, a path
has order 1 under any noise that commutes.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..expressions.expr import ZERO, vector
from ..plan.flow import Point
from ..plan.snapshot import Snapshot
from ..plan.split import moving_second
from . import structure
from .phases import Explicit, Phase
from .problem import Problem, Scheme, choose, over


def _step(problem: Problem, staggered: bool, milstein: bool = False) -> list[Phase]:
    plan, dt = problem.plan, problem.dt
    second = moving_second(problem.snapshot) if staggered else vector([ZERO] * len(plan.x))
    marks = np.full(len(plan.x), milstein)
    x, kick, start = plan.x, plan.noise.moved(dt, marks), problem.flow()
    halfway = choose(second, x, x + (dt * start.drift + kick))
    end = choose(second, x + (dt * problem.flow(halfway).drift + kick), halfway)
    integrands = Point(plan, halfway)(plan.integrands) if staggered else plan.integrands
    energy = over(dt, start) | problem.noise_terms(marks)
    if plan.pairs and staggered:  # a collision is brief, so its force works at the mean velocity
        before, after = (Point(plan, at).lossless_powers() for at in (x, halfway))
        energy["received"] = energy["received"] + dt / 2 * (after - before)
    update = problem.update(end, energy, dt * integrands)
    return [Explicit(update)]


def _flaw(snapshot: Snapshot) -> str | None:
    if not (structure.separates(snapshot) or snapshot.plan.slow):
        return "it moves states together that drive each other through J or H, which adds energy"
    if snapshot.plan.has_events and structure.oscillates(snapshot):
        return "it keeps some states half a step ahead of the others, which each event upsets"
    if structure.straddles_invariant(snapshot):
        return "it does not keep a linear quantity that the model conserves"
    return structure.noise_flaw(snapshot)


def _euler_flaw(snapshot: Snapshot) -> str | None:
    if structure.oscillates(snapshot):
        return "it adds energy to every oscillation"
    return structure.noise_flaw(snapshot)


IMEX = Scheme("imex", lambda problem: _step(problem, True), 1, flaw=_flaw, is_staggered=True)
MILSTEIN = replace(IMEX, name="milstein", step=lambda problem: _step(problem, True, True))
EULER = Scheme("euler", lambda problem: _step(problem, False), 1, flaw=_euler_flaw)
