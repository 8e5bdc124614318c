"""All that a kernel does about a system's events and its stop."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..errors import ModelError
from ..expressions.expr import (
    ZERO,
    Domain,
    Expr,
    Substitution,
    dot,
    field,
    ordered,
    total,
    vector,
    where,
)
from ..kernels.schedule import Update
from ..plan.flow import mean_efforts
from ..plan.plan import Plan
from ..solvers.problem import Problem
from .conditions import MOVED
from .logic import above, both, either, no
from .motion import Kinematics
from .triggers import SHORTEN, STOP, Trigger, stop_condition
from .walls import reflected, walls_of


def _passed_on(plan: Plan, end: np.ndarray) -> np.ndarray:
    """The energy that each group gives to interactions in a jump. Theirs is negative."""
    shared = plan.interactions
    if not shared:
        return vector([ZERO] * len(plan.parts))
    pulls = shared.stacked(mean_efforts(plan, plan.x, end), True)
    move = end - plan.x
    forces, seen = shared.spread @ pulls, shared.read @ move
    pairs = zip(plan.states.spans, shared.slots.spans, strict=True)
    return vector(dot(forces[own], move[own]) - dot(pulls[read], seen[read]) for own, read in pairs)


class Lookout:
    """After each step the driver calls `look`, and reads the `alarms`.

    Either it takes the step again in halves, or it calls `reset` and `look` until no event is due.
    `reflection` is the last phase of the step itself.
    """

    def __init__(self, problem: Problem, stop_flag: Expr | None) -> None:
        """With a `stop_flag`, it locates `stop_when` too."""
        self._problem, self._motion, plan = problem, Kinematics(problem), problem.plan
        self._by_group = [
            [Trigger(problem, self._motion, group, span.start, e) for e in group.part.events]
            for group, span in zip(plan.groups, plan.states.spans, strict=True)
        ]
        self.triggers = [trigger for own in self._by_group for trigger in own]
        self._walls = {trigger: walls_of(trigger, self._motion) for trigger in self.triggers}
        self.uniforms = [wall.uniform for walls in self._walls.values() for wall in walls]
        self.conditions = [trigger.condition for trigger in self.triggers]
        self.alarms: list[Expr] = []
        #: The fields that one look leaves for the next, by name.
        self.notes: dict[str, list[Expr]] = {"events": [], "stop": []}
        self._look = Update()
        for own in filter(None, self._by_group):
            self._watch(own)
        if stop_flag:
            self._watch_stop(stop_flag)
        self.look = self._look.map(self._motion.tuned)

    def _sound(self, domain: Domain | None, bits: Sequence[dict[int, Expr]]) -> None:
        self.alarms.append(alarm := field("alarm", domain))
        self._look.assign[alarm] = total(bit * either(*(b[bit] for b in bits)) for bit in bits[0])

    def _watch(self, triggers: list[Trigger]) -> None:
        looks = [trigger.look() for trigger in triggers]
        for trigger, (fields, _) in zip(triggers, looks, strict=True):
            self._look.assign |= fields
            signs = trigger.is_due, trigger.is_listed, trigger.bursts
            self.notes["events"] += [each for each in fields if each not in signs]
        self._sound(triggers[0].group.part.domain, [bits for _, bits in looks])

    def _watch_stop(self, flag: Expr) -> None:
        problem = self._problem
        assert problem.driven.stop is not None
        self.conditions.append(own := stop_condition(problem, self._motion, problem.driven.stop))
        holds = own.given(lambda c: c.holds)
        self._look.assign |= own.notes() | {flag: either(both(no(MOVED), flag), holds)}
        self.notes["stop"] += own.notes()
        may_lie_within = own.given(lambda c: c.may_have_held(problem.dt))
        self._sound(flag.domain, [{SHORTEN: may_lie_within, STOP: holds}])

    def _booked(self, paths: list[list[np.ndarray]]) -> Update:
        """Each part jumps from state to state. A gain of H is supplied, and a loss dissipated.

        What a part's jump does to its interactions counts toward that, and is passed on to them.
        """
        plan, gains, losses = self._problem.plan, [], []
        end = vector(x for path in paths for x in path[-1])
        passed = _passed_on(plan, end)
        for part, path, share in zip(plan.parts, paths, passed, strict=True):
            H = [Substitution(zip(part.x, x, strict=True))(part.H) for x in path]
            jumps = [after - before for before, after in pairwise(H)]
            if jumps and share is not ZERO:
                jumps = [total(jumps) + share]
            gains.append(total(where(above(jump), jump, ZERO) for jump in jumps))
            losses.append(total(where(above(jump), ZERO, -jump) for jump in jumps))
        energy = {"supplied": gains, "dissipated": losses}
        energy |= {"received": list(vector(gains) - passed)} if plan.wiring.labels else {}
        return self._problem.update(end, energy)

    def reset(self) -> list[Update]:
        """The events that are due fire in the order of the hook. Then the constraints answer."""
        problem, plan, paths = self._problem, self._problem.plan, []
        for part, triggers in zip(plan.parts, self._by_group, strict=True):
            paths.append([part.x])
            for trigger in triggers:
                x = paths[-1][-1].copy()
                at = Substitution(zip(part.x, x, strict=True))
                for k, value in trigger.event.reset.items():
                    x[k] = where(trigger.is_due, at(value), x[k])
                paths[-1].append(x)
        updates = [self._booked(paths).map(self._motion.tuned)]
        if plan.constraints.every and any(trigger.event.reset for trigger in self.triggers):
            x = plan.constraints.projected(plan.x, plan.x, is_whole=True)
            at = Substitution(zip(plan.x, x, strict=True))
            updates.append(problem.update(x, {"dissipated": [p.H - at(p.H) for p in plan.parts]}))
        return updates

    def reflection(self) -> Update | None:
        if not self.uniforms:
            return None
        plan, paths = self._problem.plan, []
        notes: dict[Expr, Expr] = {}
        for part, triggers in zip(plan.parts, self._by_group, strict=True):
            paths.append([part.x])
            for trigger in (each for each in triggers if self._walls[each]):
                self._refuse_bound(trigger)
                x, own = reflected(trigger, self._walls[trigger], paths[-1][-1], self._problem.dt)
                paths[-1].append(x)
                notes |= own
        update = self._booked(paths)
        update.assign |= notes
        return update

    def _refuse_bound(self, trigger: Trigger) -> None:
        plan = self._problem.plan
        read = set(ordered(bond.zero for bond in plan.constraints.every))
        if not read.isdisjoint(trigger.group.part.x[list(trigger.event.reset)]):
            raise ModelError(
                f"The event {trigger.event.name!r} of {plan.describe(trigger.group)} reads a noisy "
                "state and resets a constrained one. Make these two events."
            )
