"""A scheme compiled for a plan. It serves every value of the parameters and of dt."""

from __future__ import annotations

import functools
import threading
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from ..errors import ModelError
from ..expressions.expr import ONE, ZERO, Expr, Substitution, field, ordered, total, vector, where
from ..kernels.carry import carrying
from ..kernels.gathers import LANES
from ..kernels.memory import MOST_TALLIES, Binding
from ..kernels.program import Program
from ..kernels.schedule import Update
from ..plan.flow import Point
from ..plan.snapshot import Snapshot
from ..signals.driven import Driven
from ..signals.stopping import stop_flag
from ..solvers.implicit import with_solutions
from ..solvers.phases import Explicit, Gaussian, Implicit, Phase
from ..solvers.problem import Problem, Scheme
from ..terms import BOOKED
from . import ledger
from .linking import Link, linker

_KEPT = 6  # kernels for each plan
_MOST_IN_LANES = 2000  # states; eight copies of more would not stay in the processor's cache
_lock = threading.Lock()


class Needs(NamedTuple):
    """What a run asks of its kernel."""

    many: bool  # eight paths at once, where that is possible and pays
    is_cut: bool  # legs of different lengths
    is_divided: bool  # legs that are divided into steps as the run goes


def kernel_for(driven: Driven, scheme: Scheme, dt: float, needs: Needs) -> Kernel:
    if (signals := driven.key) is None:
        return Kernel(driven, scheme, dt, needs)
    kernels = driven.plan.derived.setdefault("kernels", {})
    key = scheme.name, scheme.premises(driven.snapshot, dt), signals, needs
    with _lock:
        kernel = kernels.pop(key, None)
    kernel = kernel or Kernel(driven, scheme, dt, needs)
    with _lock:
        kernels[key] = kernel
        if len(kernels) > _KEPT:
            del kernels[next(iter(kernels))]
    return kernel


class Linked(NamedTuple):
    """A kernel's data for one snapshot and one dt."""

    binding: Binding
    links: list[Link]  # one for each phase of a step, in order
    cells: int  # in a path's memory, with the phases' workspaces


class Kernel:
    def __init__(self, driven: Driven, scheme: Scheme, dt: float, needs: Needs) -> None:
        plan, varies = driven.plan, needs.is_cut or needs.is_divided
        problem = Problem(driven, scheme.hold, None if varies else dt, needs.is_divided)
        phases, start = _phases(problem, scheme, needs)
        self.stop_flag = None
        if driven.stop:
            self.stop_flag, value = stop_flag(driven.stop, plan)
            start.assign[self.stop_flag] = value
            phases.append(Explicit(Update({self.stop_flag: value})))
        whole = {phase: with_solutions(phase) for phase in dict.fromkeys(phases)}
        phases = [each for phase in phases for each in whole[phase]]
        origin, first_tuned = problem.fields("origin"), _like(plan.tuned, "first")
        tune, is_tuned = _tuning(problem, first_tuned)
        observe = ledger.observation(problem, origin, first_tuned)
        self._linkers = {
            phase: linker(phase, problem, f"phase{k}", not needs.is_divided)
            for k, phase in enumerate(dict.fromkeys(phases))
        }
        updates = {"start": start, "tune": tune, "observe": observe}
        fields = [*plan.x, *problem.integrals, *origin, *problem.tallies.values()]
        fields += [*plan.tuned, *first_tuned, *is_tuned, *driven.snapshot.per_path]
        fields += [problem.dt] * varies
        fields += [problem.timetable.time, problem.timetable.length] * needs.is_divided
        for each in self._linkers.values():
            updates |= each.updates
            fields += each.fields
        largest = max(domain.count for domain in plan.domains)
        many = needs.many and max(plan.states.size, largest) <= _MOST_IN_LANES
        lanes = LANES if many and all(isinstance(phase, Explicit) for phase in phases) else 1
        self.program = Program(
            updates, fields, lanes, (plan.wiring.channels, problem.timetable.width)
        )
        memory, self.lanes = self.program.memory, self.program.lanes
        self.dt, self.timetable, self._phases = problem.dt, problem.timetable, phases
        self._linked: dict[Hashable, Linked] = {}

        by_part = all(phase.by_part for phase in phases if isinstance(phase, Gaussian))
        self.can_tell_parts = by_part and largest <= MOST_TALLIES
        self.columns = functools.cache(functools.partial(ledger.columns, problem, memory))
        self.zeroed = self._cells(list(observe.add))
        tallies = problem.tallies
        self.broken = self._cells([tally for (t, _), tally in tallies.items() if t == "broken"])
        #: The cells that a step changes, by name. Checkpoints rely on the order.
        self.changing = {
            "states": memory.laid_out(plan.x, plan.states),
            "integrals": memory.laid_out(problem.integrals, plan.integrals),
        }
        for t, k in sorted((BOOKED.index(t), k) for t, k in tallies if t in BOOKED):
            name = f"{BOOKED[t]} {k} {plan.domains[k].name}"
            self.changing[name] = memory.cells(tallies[BOOKED[t], k])
        self.changing["tuned"] = self._cells(list(plan.tuned))
        memories = [leaf for p in self._linkers if isinstance(p, Implicit) for leaf in p.memory]
        if memories:
            self.changing["unknowns"] = self._cells(memories)
        #: The cells that stay as they began.
        self.constant = {
            "origin": memory.laid_out(origin, plan.states),
            "first tuned": self._cells([*first_tuned, *is_tuned]),
        }

    def _cells(self, places: list[Expr]) -> np.ndarray:
        return np.concatenate([np.zeros(0, np.int64), *map(self.program.memory.cells, places)])

    def linked(self, snapshot: Snapshot, dt: float) -> Linked:
        key = snapshot.key, dt if self.dt.fixed else None
        if (found := self._linked.get(key)) is None:
            values = {**snapshot.values, self.dt: dt}
            binding, cells, links = self.program.bind(values), self.program.memory.size, {}
            for phase, each in self._linkers.items():
                links[phase] = each.link(self.program, binding.address, values, cells)
                cells += links[phase].cells
            found = Linked(binding, [links[phase] for phase in self._phases], cells)
            self._linked = dict([*list(self._linked.items())[-2:], (key, found)])
        return found


def _phases(problem: Problem, scheme: Scheme, needs: Needs) -> tuple[list[Phase], Update]:
    """The whole step, and the first values of whatever it carries from one step to the next."""
    plan, phases = problem.plan, problem.retuned(scheme.step(problem))
    if algebraic := plan.constraints.descriptors.algebraic:
        external = problem.timetable.values(problem.driven, "inputs", plan.x, 1.0)
        if not set(plan.x[algebraic]).isdisjoint(ordered(external)):
            raise ModelError(
                "A Feedback reads a state that is algebraic, since E is singular. That closes a "
                "loop with no delay: wire the controller to the port instead."
            )
        phases = [*phases, Explicit(problem.update(Point(plan).flow(external).settled))]
    broken = [total(where(holds, 0, 1) for holds, _ in part.requirements) for part in plan.parts]
    if any(count is not ZERO for count in broken):
        last = phases[-1]
        update = last.update if isinstance(last, Explicit) else Update()
        after = Substitution(update.assign)
        counts = problem.update(energy={"broken": list(map(after, broken))}).add
        phases[len(phases) - isinstance(last, Explicit) :] = [
            Explicit(Update(update.assign, update.add | counts))
        ]
    if (
        len(phases) > 1
        or plan.constraints.has_unknowns
        or not isinstance(phases[0], Explicit)
        or needs.is_divided
    ):
        return phases, Update()
    update, carried = carrying(phases[0].update, plan.x)
    return [Explicit(update)], Update(carried)


def _like(fields: np.ndarray, name: str) -> np.ndarray:
    return vector(field(f"{name}_{each.value}", each.domain) for each in fields)


def _tuning(problem: Problem, first_tuned: np.ndarray) -> tuple[Update, list[Expr]]:
    """Set the parameters at the start. A run that goes on from another keeps that one's first."""
    if not len(first_tuned):
        return Update(), []
    update, is_tuned = problem.tuning(1.0), _like(first_tuned, "has")
    for leaf, first, has in zip(problem.plan.tuned, first_tuned, is_tuned, strict=True):
        update.assign |= {first: where(has, first, update.assign[leaf]), has: ONE}
    return update, list(is_tuned)
