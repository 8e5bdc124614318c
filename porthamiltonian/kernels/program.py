"""Updates compiled together, over one memory."""

from __future__ import annotations

import ctypes
import functools
import threading
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..expressions.evaluate import Values
from ..expressions.expr import Domain, Expr, Substitution, field, frontier
from ..expressions.pairs import CHUNK
from . import dense, elementary, gathers, machine, routines
from .emit import Module
from .memory import MOST_TALLIES, STRETCH, Binding, Context, Memory, is_folded
from .ordering import places_for
from .pairs import Passes
from .records import CALL_DONE, FRACTION, PHASE
from .schedule import Call, Loop, Stage, Update, schedule

#: The share of a step that an implicit phase is taking: 1, or less after a failed solve.
STEP_FRACTION = field("fraction", None)
STEP_FRACTION.serial = 0  # shared by all graphs, so it must remember none of them

_CALLBACK = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_void_p)
_faults = threading.local()


class Program:
    """Machine code and the layout of its memory. It holds no value of a parameter.

    Each update becomes a function of the same name. One more, "derive", must run after any
    parameter that is not fixed has changed. `lanes` paths run at once, if the updates hold no call
    and no tally is folded. `widths` are those of a step's rows of noise and of inputs.
    """

    def __init__(
        self,
        updates: dict[str, Update],
        fields: Iterable[Expr],
        lanes: int,
        widths: tuple[int, int],
    ) -> None:
        @functools.cache
        def temporary(domain: Domain, k: int) -> Expr:
            return field(f"scratch{k}", domain)

        self._passes = passes = Passes()
        updates = {name: passes.joined(update) for name, update in updates.items()}
        updates = _with_derived(updates | passes.updates)
        self.stages = {name: schedule(update, temporary) for name, update in updates.items()}
        every = [stage for stages in self.stages.values() for stage in stages]
        calls = [stage for stage in every if isinstance(stage, Call)]
        self._calls = [call for call in calls if not call.callback.sums_pairs]
        self.calls_python = bool(self._calls)
        fields = [*fields, *_places(every), *passes.fields]
        self.memory = Memory(fields, {STEP_FRACTION: FRACTION}, places_for(updates.values()))
        self.lanes = 1 if calls or any(map(is_folded, self.memory.offsets)) else lanes
        self._callback = _CALLBACK(functools.partial(_call_python, self._calls, self.memory))
        self._context = Context()
        self._context.slot("python", ctypes.cast(self._callback, ctypes.c_void_p).value)
        self._context.slot("noise", widths[0] * self.lanes)
        self._context.slot("inputs", widths[1] * self.lanes)
        self._records = passes.records([c for c in calls if c.callback.sums_pairs], self.memory)
        for call, record in self._records.items():
            record.job = routines.address("neighbours")
            self._context.slot("neighbours", routines.address("regions"))
            self._context.slot(call, record.address)
        loops = [stage for stage in every if isinstance(stage, Loop)]
        shares = [
            -(-s.domain.count // (STRETCH if dense.is_long(s) else MOST_TALLIES)) for s in loops
        ]
        #: The threads that its loops can keep busy.
        self.most_threads = max([1, *shares, *(1 << r.depth for r in self._records.values())])
        module = Module(self.memory, self._context, self.lanes)
        module.define(self.stages, self._calls)
        text = module.text()
        self.address = functools.cache(machine.load(text, lambda: text, module.optimize))
        passes.link(self.address)

    def bind(self, values: Values) -> Binding:
        """The data with which the code runs for some values of the fixed parameters."""
        return self._context.bind(values, self.memory.places)

    def cost(self, name: str) -> float:
        """That of one call of a function for one path, in rough nanoseconds."""
        found = 0.0
        for loop in self.stages[name]:
            if isinstance(loop, Call) and loop.callback.sums_pairs:
                terms = self.cost(self._passes.name(loop))
                found += terms + self._passes.pairs(loop) * (8 + terms / CHUNK)
            elif isinstance(loop, Call):
                found += loop.callback.cost
            elif isinstance(loop, Loop):
                computed = [
                    node for _, node, _ in loop.instructions if node.args and not node.fixed
                ]
                count, latency = loop.domain.count, 0.25 * (self.lanes == 1)
                found += len(loop.instructions) * (0.06 * count + latency)
                found += elementary.cost(computed, count, self.lanes) + dense.cost(computed)
                found += gathers.cost(computed) * (self.lanes == 1)
        return found + 2 / self.lanes

    def function(self, name: str) -> Any:
        """Call as function(binding.address, memory, noise, inputs, 1); nonzero means a fault."""
        return PHASE(self.address(name))


def _with_derived(updates: dict[str, Update]) -> dict[str, Update]:
    """What follows from the parameters that are not fixed is computed apart, and kept in fields."""
    values = (v for u in updates.values() for v in (*u.assign.values(), *u.add.values()))
    known = frontier(values, lambda node: node.known)
    fields = {v: field("derived", v.domain) for v in known if v.args and not v.fixed}
    short = Substitution(fields)
    return {name: update.map(short) for name, update in updates.items()} | {
        "derive": Update({place: value for value, place in fields.items()})
    }


def _places(stages: list[Stage]) -> Iterable[Expr]:
    for stage in stages:
        if isinstance(stage, Loop):
            for _, _, place in stage.instructions:
                places = place if isinstance(place, tuple) else () if place is None else (place,)
                yield from (p for p in places if p.op != "stream")
        else:
            yield from (*stage.arguments, *stage.results)


def _call_python(calls: list[Call], layout: Memory, index: int, address: int) -> None:
    try:
        if not isinstance(vars(_faults).get("last"), Exception | None):
            return  # a shorter step must not get round Ctrl-C
        memory = np.ctypeslib.as_array((ctypes.c_double * layout.size).from_address(address))

        def view(place: Any) -> np.ndarray:
            return memory[layout.offsets[place] :][: place.domain.count]

        call = calls[index]
        with np.errstate(all="ignore"):
            outputs = call.callback.function([view(place) for place in call.arguments])
        for place, output in zip(call.results, outputs, strict=True):
            view(place)[:] = output
        memory[CALL_DONE] = 1
    except BaseException as fault:  # it cannot cross the kernel; `python_fault` hands it on
        _faults.last = fault


def python_fault() -> BaseException:
    """Why a call from a kernel into Python just failed, on this thread."""
    # Only an interrupt can strike before the callback's `try`.
    return vars(_faults).pop("last", None) or KeyboardInterrupt()
