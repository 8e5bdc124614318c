"""A scheme compiled for a plan. It serves every value of the parameters and of dt."""

from __future__ import annotations

import functools
import threading
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from ..errors import ModelError
from ..events.conditions import MOVED
from ..events.lookout import Lookout
from ..expressions.expr import ONE, ZERO, Expr, Substitution, field, ordered, total, vector, where
from ..kernels.carry import carrying, carrying_round
from ..kernels.gathers import LANES
from ..kernels.memory import MOST_TALLIES, Binding, is_large
from ..kernels.program import Program
from ..kernels.schedule import Update
from ..plan.flow import Point
from ..plan.snapshot import Snapshot
from ..signals.driven import Driven
from ..solvers.implicit import with_solutions
from ..solvers.phases import Explicit, Gaussian, Implicit, Phase
from ..solvers.problem import Problem, Scheme
from ..terms import BOOKED
from . import ledger
from .event_log import Codes
from .linking import Link, linker

_KEPT = 6  # kernels for each plan
_MOST_IN_LANES = 2000  # states; eight copies of more would not stay in the processor's cache
_lock = threading.Lock()


class Needs(NamedTuple):
    """What a run asks of its kernel."""

    many: bool  # eight paths at once, where that is possible and pays
    is_cut: bool  # legs of different lengths
    is_divided: bool  # legs that are divided into steps as the run goes
    is_steered: bool  # by their errors
    locates_stop: bool  # within its step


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
    look: list[Link]  # for events
    reset: list[Link]
    settle: list[Link]  # puts an extrapolated state back onto curved constraints


class Kernel:
    """The generated functions: the phases of a step, and those that start and observe a path."""

    def __init__(self, driven: Driven, scheme: Scheme, dt: float, needs: Needs) -> None:
        plan, varies = driven.plan, needs.is_cut or needs.is_divided
        problem = Problem(driven, scheme.hold, None if varies else dt, needs.is_divided)
        self.stop_flag = flag = field("stop", driven.stop.domain) if driven.stop else None
        phases = problem.retuned(problem.with_meetings(scheme.step(problem)))
        self.lookout = lookout = None
        if plan.has_events or needs.locates_stop:
            self.lookout = lookout = Lookout(problem, flag if needs.locates_stop else None)
        phases, start = _whole_step(problem, phases, lookout, needs)
        look: list[Phase] = [Explicit(lookout.look)] if lookout else []
        reset = _counting_broken(problem, list(map(Explicit, lookout.reset()))) if lookout else []
        origin, first_tuned = problem.fields("origin"), _like(plan.tuned, "first")
        tune, is_tuned = _tuning(problem, first_tuned)
        first_H = ZERO
        if plan.pairs:  # their energy at the start, which `ledger.observation` needs
            first_H, has = (field(name, plan.pairs.domain) for name in ("first_H", "has_H"))
            now = Substitution((leaf, tune.assign[leaf]) for leaf in plan.tuned)(plan.pairs.H)
            tune.assign |= {first_H: where(has, first_H, now), has: ONE}
            is_tuned = [*is_tuned, first_H, has]
        if driven.stop and flag:
            clock = problem.timetable.values(driven, "clock", plan.x, 1.0)
            tune.assign[flag], _ = driven.stop.attached(plan, clock)
            if not needs.locates_stop:
                phases.append(Explicit(Update({flag: tune.assign[flag]})))
        whole = {phase: with_solutions(phase) for phase in dict.fromkeys([*phases, *look, *reset])}
        phases, look, reset = (
            [p for phase in each for p in whole[phase]] for each in (phases, look, reset)
        )
        settle = _settling(problem) if scheme.is_extrapolated else []
        observe = ledger.observation(problem, origin, first_tuned, first_H)
        self._linkers = {
            phase: linker(phase, problem, f"phase{k}", not needs.is_steered)
            for k, phase in enumerate(dict.fromkeys([*phases, *look, *reset, *settle]))
        }
        updates = {"start": start, "tune": tune, "observe": observe}
        fields = [*plan.x, *problem.integrals, *origin, *problem.tallies.values()]
        fields += [*plan.tuned, *first_tuned, *is_tuned, *driven.snapshot.per_path]
        fields += [problem.dt] * varies
        fields += [problem.timetable.time, problem.timetable.length] * needs.is_divided
        fields += [MOVED] if lookout else []
        for each in self._linkers.values():
            updates |= each.updates
            fields += each.fields
        largest = max(domain.count for domain in plan.domains)
        many = needs.many and max(plan.states.size, largest) <= _MOST_IN_LANES
        each_alone = (
            isinstance(p, Explicit) or (isinstance(p, Implicit) and p.is_local) for p in phases
        )
        lanes = LANES if many and all(each_alone) else 1
        self.program = Program(
            updates, fields, lanes, (plan.wiring.channels, problem.timetable.width)
        )
        memory, self.lanes = self.program.memory, self.program.lanes
        self.needs, self.dt, self.timetable = needs, problem.dt, problem.timetable
        self._phases = phases, look, reset, settle
        self._linked: dict[Hashable, Linked] = {}

        by_part = all(phase.by_part for phase in phases if isinstance(phase, Gaussian))
        self.can_tell_parts = by_part and largest <= MOST_TALLIES and not plan.pairs
        self.columns = functools.cache(functools.partial(ledger.columns, problem, memory))
        self.zeroed = self._cells(list(observe.add))
        tallies = problem.tallies
        self.broken = self._cells([tally for (t, _), tally in tallies.items() if t == "broken"])
        self._name_cells(problem)
        #: Whether noise can cross a boundary and come back within a step, unseen.
        self.misses_crossings = bool(driven.stop and not needs.locates_stop) or any(
            condition.is_blind for condition in (lookout.conditions if lookout else ())
        )
        #: Whether a step draws random numbers of its own, so that its halves would differ from it.
        self.reflects = bool((lookout and lookout.uniforms) or (plan.pairs and plan.pairs.is_noisy))
        self.codes = Codes(lookout.triggers if lookout else [], memory)
        #: The cells that stay as they began.
        self.constant = {
            "origin": memory.laid_out(origin, plan.states),
            "first tuned": self._cells([*first_tuned, *is_tuned]),
        }
        #: Both kinds in one table, of which the others become views.
        self.kept_cells = rest = np.concatenate([*self.changing.values(), *self.constant.values()])
        for named in (self.changing, self.constant):
            for name, cells in named.items():
                named[name], rest = rest[: len(cells)], rest[len(cells) :]

    def _name_cells(self, problem: Problem) -> None:
        plan, tallies, memory, lookout = (
            problem.plan,
            problem.tallies,
            self.program.memory,
            self.lookout,
        )
        #: The cells that a step changes, by name. Checkpoints rely on the order.
        self.changing = {
            "states": memory.laid_out(plan.x, plan.states),
            "integrals": memory.laid_out(problem.integrals, plan.integrals),
        }
        #: The tallies among them that are folded, each with its number of members.
        self.folded: dict[str, int] = {}
        for t, k in sorted((BOOKED.index(t), k) for t, k in tallies if t in BOOKED):
            name = f"{BOOKED[t]} {k} {plan.domains[k].name}"
            self.changing[name] = memory.cells(tallies[BOOKED[t], k])
            if is_large(plan.domains[k]):
                self.folded[name] = plan.domains[k].count
        for k in sorted(k for t, k in tallies if t == "leaked"):
            self.changing[f"leaked {k} {plan.domains[k].name}"] = memory.cells(tallies["leaked", k])
        self.changing["tuned"] = self._cells(list(plan.tuned))
        memories = [leaf for p in self._linkers if isinstance(p, Implicit) for leaf in p.memory]
        if memories:
            self.changing["unknowns"] = self._cells(memories)
        if lookout:
            self.changing |= {name: self._cells(notes) for name, notes in lookout.notes.items()}
            self.alarms, self.uniforms = self._cells(lookout.alarms), self._cells(lookout.uniforms)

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
            step, *others = ([links[phase] for phase in each] for each in self._phases)
            found = Linked(binding, step, cells, *others)
            self._linked = dict([*list(self._linked.items())[-2:], (key, found)])
        return found


def _whole_step(
    problem: Problem, phases: list[Phase], lookout: Lookout | None, needs: Needs
) -> tuple[list[Phase], Update]:
    """A scheme's phases, with those for walls, algebraic states and requirements.

    The update gives the first values of what a step carries over to the next.
    """
    plan = problem.plan
    if reflection := lookout and lookout.reflection():
        assert not needs.is_steered, "a step and its halves would be reflected differently"
        phases = [*phases, Explicit(reflection)]
    if algebraic := plan.constraints.descriptors.algebraic:
        external = problem.timetable.values(problem.driven, "inputs", plan.x, 1.0)
        if not set(plan.x[algebraic]).isdisjoint(ordered(external)):
            raise ModelError(
                "A Feedback reads a state that is algebraic, since E is singular. That closes a "
                "loop with no delay: wire the controller to the port instead."
            )
        phases = [*phases, Explicit(problem.update(Point(plan).flow(external).settled))]
    phases = _counting_broken(problem, phases)
    first, last = phases[0], phases[-1]
    may_carry = not (plan.constraints.has_unknowns or needs.is_divided or len(plan.tuned))
    if not (may_carry and isinstance(first, Explicit) and isinstance(last, Explicit)):
        return phases, Update()
    if len(phases) == 1:
        update, carried = carrying(first.update, plan.x)
        return [Explicit(update)], Update(carried)
    opening, ending, carried = carrying_round(first.update, last.update, plan.x)
    if carried:
        phases = [Explicit(opening), *phases[1:-1], Explicit(ending)]
    return phases, Update(carried)


def _counting_broken(problem: Problem, phases: list[Phase]) -> list[Phase]:
    """The same phases, which at their end count the requirements that do not hold."""
    parts, last = problem.plan.parts, phases[-1]
    broken = [total(where(holds, 0, 1) for holds, _ in part.requirements) for part in parts]
    if all(count is ZERO for count in broken):
        return phases
    update = last.update if isinstance(last, Explicit) else Update()
    counts = problem.update(energy={"broken": list(map(Substitution(update.assign), broken))}).add
    kept = phases[: len(phases) - isinstance(last, Explicit)]
    return [*kept, Explicit(Update(update.assign, update.add | counts))]


def _settling(problem: Problem) -> list[Phase]:
    x, constraints = problem.plan.x, problem.plan.constraints
    if not constraints.is_curved:
        return []
    (phase,) = with_solutions(Explicit(problem.update(constraints.projected(x, x, True))))
    return [phase]


def _like(fields: np.ndarray, name: str) -> np.ndarray:
    return vector(field(f"{name}_{each.value}", each.domain) for each in fields)


def _tuning(problem: Problem, first_tuned: np.ndarray) -> tuple[Update, list[Expr]]:
    """Set the varying parameters at the start, and note their first values unless a run has."""
    if not len(first_tuned):
        return Update(), []
    update, is_tuned = problem.tuning(1.0), _like(first_tuned, "has")
    for leaf, first, has in zip(problem.plan.tuned, first_tuned, is_tuned, strict=True):
        update.assign |= {first: where(has, first, update.assign[leaf]), has: ONE}
    return update, list(is_tuned)
