"""A scheme compiled for a plan, with all that the driver needs to know about it."""

from __future__ import annotations

import functools
import threading
from typing import Any

import numpy as np

from ..kernels import routines
from ..kernels.gathers import LANES
from ..kernels.memory import MOST_TALLIES
from ..kernels.program import Program
from ..kernels.schedule import Update
from ..plan.snapshot import Snapshot
from ..signals.functions import Function
from ..signals.inputs import Inputs
from ..signals.stopping import stop_flag
from ..solvers.phases import Explicit
from ..solvers.problem import Problem, Scheme
from ..terms import BOOKED
from . import ledger

_KEPT = 4  # kernels for each plan
_MOST_IN_LANES = 2000  # states; eight copies of more would not stay in the processor's cache
_lock = threading.Lock()


def kernel_for(
    snapshot: Snapshot, scheme: Scheme, dt: float, inputs: Inputs, stop: Function | None, many: bool
) -> Kernel:
    """`many` asks for eight paths at once, where that is possible and pays."""
    if inputs.calls_python or (stop and stop.key is None):
        return Kernel(snapshot, scheme, dt, inputs, stop, many)
    plan, key = snapshot.plan, (snapshot.key, scheme.key, dt, inputs.key, stop and stop.key, many)
    with _lock:
        kernel = plan.derived.pop(key, None)
    kernel = kernel or Kernel(snapshot, scheme, dt, inputs, stop, many)
    with _lock:
        plan.derived[key] = kernel
        if len(plan.derived) > _KEPT:
            del plan.derived[next(iter(plan.derived))]
    return kernel


class Kernel:
    def __init__(
        self,
        snapshot: Snapshot,
        scheme: Scheme,
        dt: float,
        inputs: Inputs,
        stop: Function | None,
        many: bool,
    ) -> None:
        plan, problem = snapshot.plan, Problem(snapshot, inputs, dt)
        step, origin = scheme.step(problem), problem.fields("origin")
        phases, start = list(step.phases), Update(dict(step.start))
        if stop:
            flag, value = stop_flag(stop, plan)
            start.assign[flag] = value
            phases.append(Explicit(Update({flag: value})))
        observe = ledger.observation(problem, origin)
        names = {phase: f"phase{k}" for k, phase in enumerate(dict.fromkeys(phases))}
        updates = {"start": start, "observe": observe}
        fields = [*plan.x, *problem.integrals, *origin, *problem.tallies.values()]
        for phase, name in names.items():
            updates |= phase.updates(name)
            fields += phase.fields()
        largest = max(domain.count for domain in plan.domains)
        many = many and not step.extra_width and all(isinstance(p, Explicit) for p in phases)
        lanes = LANES if many and max(plan.states.size, largest) <= _MOST_IN_LANES else 1
        self.width = inputs.width + step.extra_width
        program = self.program = Program(updates, fields, lanes, (plan.wiring.channels, self.width))
        self.binding = program.bind(snapshot.values)
        memory, self.lanes = program.memory, program.lanes
        self.cells, self._linked = memory.size, {}
        for phase, name in names.items():
            self._linked[phase] = phase.link(program, self.binding.address, name, self.cells)
            self.cells += self._linked[phase].cells

        self.can_tell_parts = step.by_part and largest <= MOST_TALLIES
        self.columns = functools.cache(functools.partial(ledger.columns, problem, memory))
        self.state_cells = memory.laid_out(plan.x, plan.states)
        integral_cells = memory.laid_out(problem.integrals, plan.integrals)
        booked = sorted((BOOKED.index(t), k) for t, k in problem.tallies if t in BOOKED)
        tallies = (memory.cells(problem.tallies[BOOKED[t], k]) for t, k in booked)
        #: All that a path needs to go on: states, integrals, and tallies by term and group.
        notes = np.array([c for linked in self._linked.values() for c in linked.lasting], np.int64)
        self.lasting_cells = np.concatenate([self.state_cells, integral_cells, *tallies, notes])
        zeroed = np.concatenate([np.zeros(0, np.int64), *map(memory.cells, observe.add)])
        #: The driver's arguments that depend on the kernel alone.
        self.arguments: dict[str, Any] = {
            "lanes": self.lanes,
            "memory_size": self.cells * self.lanes,
            "context": self.binding.address,
            "start": program.address("start"),
            "observe": program.address("observe"),
            "phases": np.array([self._linked[phase][:2] for phase in phases], np.int64),
            "phase_count": len(phases),
            "stop_cell": memory.offsets[flag] if stop else 0,
            "states": plan.states.size,
            "state_cells": self.state_cells,
            "origin_cells": memory.laid_out(origin, plan.states),
            "integrals": plan.integrals.size,
            "integral_cells": integral_cells,
            "zeroed": (zeroed[:, None] * self.lanes + np.arange(self.lanes)).ravel(),
            "zeroed_count": len(zeroed) * self.lanes,
            "channels": plan.wiring.channels,
            "normals": routines.address("normals") if plan.wiring.channels else 0,
            "input_width": self.width,
            "root_dt": np.sqrt(dt),
        }
