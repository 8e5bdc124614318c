"""One event of a group of like parts, or the stop: when it is due, and when a step may hide it."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..errors import ModelError
from ..expressions.derivatives import gradient, jacobian
from ..expressions.expr import ONE, ZERO, Expr, Weights, field, gather, summed, total, where
from ..parts.part import PartEvent
from ..plan.blocks import Group
from ..signals.stopping import Stop
from ..solvers.problem import Problem
from .conditions import MOVED, Criterion
from .logic import above, both, either, no
from .motion import Kinematics, Slopes

#: The bits of an alarm: take the step again in halves; list an event; reset; the run stops; an
#: event has fired too often.
SHORTEN, LIST, RESET, STOP, BURST = 1, 2, 4, 8, 16

#: A burst is endless once it has so many firings in one leg, or so many stalls in a row.
_MOST_FIRINGS, _MOST_STALLS = 1000, 20
#: Noise may cross a boundary again and again. So after some firings in a leg, further ones are
#: located only to a share of it.
_PRECISE, _COARSE = 3, 1 / 16

#: An event is armed once its condition has been false, and spent from its firing until then.
#: Before it has ever been armed, it is idle if its reset would change something, and otherwise 0.
ARMED, SPENT, IDLE = 1, 2, -1


class Trigger:
    def __init__(
        self, problem: Problem, motion: Kinematics, group: Group, first: int, event: PartEvent
    ) -> None:
        """`first` is the slot of the group's first state."""
        self.group, self.first, self.event, self._problem = group, first, event, problem
        part, plan = group.part, problem.plan
        self.condition = Criterion(
            event.holds, part.domain, motion, lambda margin: motion.variance(self.slopes(margin))
        )
        if self.condition.is_blind and plan.noise.is_sampled:
            raise ModelError(
                f"The event {event.name!r} of {plan.describe(group)} reads a state whose noise "
                "meets a constraint or a junction, so its crossings between steps cannot be found. "
                "Let it read a state that has no noise of its own, such as a position."
            )
        self.status, self.firings, self.is_due, self.is_listed = (
            field(name, part.domain) for name in ("status", "firings", "is_due", "is_listed")
        )
        self.stalls, self.bursts = field("stalls", part.domain), field("bursts", part.domain)
        #: Whether this step has been reflected by it.
        self.has_reflected = ZERO

    def slopes(self, function: Expr) -> Slopes:
        found = gradient(function, list(self.group.part.x))
        return {self.first + k: slope for k, slope in enumerate(found) if slope is not ZERO}

    @property
    def is_armed(self) -> Expr:
        return no(self.status - ARMED)

    @property
    def _matters(self) -> Expr:
        """False if the reset gives states the numbers that they have already."""
        x, reset = self.group.part.x, self.event.reset
        if not reset or not all(value.known for value in reset.values()):
            return ONE
        return above(summed((x[k] - value).apply("nonzero") for k, value in reset.items()))

    def look(self) -> tuple[dict[Expr, Expr], dict[int, Expr]]:
        """The fields' new values, and the truth of each bit of the alarm."""
        condition, dt, armed = self.condition, self._problem.dt, self.is_armed
        timetable = self._problem.timetable
        holds, matters = condition.given(lambda c: c.holds), self._matters
        firings = where(both(MOVED, no(timetable.time)), ZERO, self.firings)
        may_lie_within = condition.given(lambda c: c.may_have_held(dt))
        if any(c.variance is not ZERO for c in condition.comparisons):
            by_noise = condition.given(
                lambda c: where(above(c.variance), c.may_have_held(dt), c.held)
            )
            is_fine = no(above(timetable.length, _COARSE))
            may_lie_within = both(
                may_lie_within, no(both(above(firings, _PRECISE), is_fine, by_noise))
            )
        may_have_lapsed = both(holds, no(condition.given(lambda c: c.has_held_throughout(dt))))
        is_due, touches = both(armed, holds, matters), both(MOVED, self.has_reflected, no(firings))
        is_listed = either(is_due, touches)
        idle = IDLE * matters if self.event.reset else ZERO
        status = where(is_due, SPENT, where(above(self.status), self.status, idle))
        is_stalled = either(*(c.stalls for c in condition.comparisons))
        stalls = where(is_due, where(is_stalled, self.stalls + 1, ZERO), self.stalls)
        bursts = either(above(firings + is_listed, _MOST_FIRINGS), above(stalls, _MOST_STALLS))
        fields = {
            self.stalls: stalls,
            self.bursts: bursts,
            self.status: where(holds, status, ARMED),
            self.firings: firings + is_listed,
            self.is_due: is_due,
            self.is_listed: is_listed,
        }
        return condition.notes() | fields, {
            SHORTEN: both(matters, where(armed, may_lie_within, may_have_lapsed)),
            LIST: is_listed,
            RESET: is_due,
            BURST: bursts,
        }


def stop_condition(problem: Problem, motion: Kinematics, stop: Stop) -> Criterion:
    """`stop_when` reads the states of any parts. It counts their noises as independent."""
    plan = problem.plan
    slots, members = (owners.tolist() for owners in plan.states.owners)
    truth, inputs = stop.attached(
        plan, problem.timetable.values(problem.driven, "clock", plan.x, 1)
    )
    index = {node: k for k, node in enumerate(inputs or ())}

    def of_member(slot: int, member: int, value: Expr) -> Expr:
        return gather([(Weights.picking([member], stop.domain, plan.states.domains[slot]), value)])

    def variance(margin: Expr) -> Expr:
        parts: dict[tuple[object, int], dict[int, Expr]] = {}
        for node, slope in jacobian([margin], index)[0].items():
            slot, member = slots[index[node]], members[index[node]]
            parts.setdefault((plan.states.domains[slot], member), {})[slot] = slope
        each = [
            motion.variance(slopes, partial(of_member, next(iter(slopes)), member))
            for (_, member), slopes in parts.items()
        ]
        return total(each) * min(len(each), 2)  # a link's noise moves two parts at once

    def variance_of_all(margin: Expr) -> Expr:
        slopes, each = gradient(margin, list(plan.x)), []
        for domain, span in zip(plan.domains, plan.states.spans, strict=True):
            own = {k: slopes[k] for k in range(span.start, span.stop) if slopes[k] is not ZERO}
            everyone = Weights.of(np.ones((1, domain.count)), stop.domain, domain)
            each.append(gather([(everyone, motion.variance(own))]))
        return total(each) * (2 if plan.wiring.labels else 1)

    found = Criterion(truth, stop.domain, motion, variance_of_all if inputs is None else variance)
    for comparison in found.comparisons:
        comparison.offset = ZERO
    return found
