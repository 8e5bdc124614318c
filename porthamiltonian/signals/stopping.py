"""The `stop_when` argument."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from ..declarations.event import Event
from ..errors import ModelError
from ..expressions.expr import ZERO, Domain, Expr, Weights, gather
from ..expressions.slots import Slots
from ..plan.plan import Plan
from ..plan.planning import warn_once
from .feeds import Signals
from .functions import Attached, Function


class Stop(Function):
    """A truth that depends on x, or on t and x. If it comes as an `Event`, it `is_event`."""

    def __init__(self, stop_when: Any, x0: np.ndarray, span: tuple[float, float]) -> None:
        if not callable(stop_when):
            raise ModelError(f"stop_when must be a function of x, not {stop_when!r:.60}.")
        self.is_event, self.domain = False, Domain("stop", 1)
        super().__init__(stop_when, "stop_when", x0, span, _takes_time(stop_when))
        value = np.asarray(self._result(stop_when, span[0], x0.copy()))
        if value.size != 1:
            raise ModelError(
                f"stop_when returned shape {value.shape}, not one truth value. "
                "Use np.any or np.all."
            )
        if value.dtype != bool:
            raise ModelError(
                f"stop_when returned the number {value.item()!r}, not True or False. "
                "Write a comparison, as in lambda x: x[0] > 1."
            )
        if self.slow:
            warn_once(stop_when, self.slow)

    def _result(self, function: Callable[..., Any], t: Any, x: Any) -> Any:
        result = super()._result(function, t, x)
        if not isinstance(result, Event):
            return result
        if result.reset:
            raise ModelError(
                "stop_when returned an event with a reset, but the run ends there. Leave the "
                "reset out, or return that event from the model's hook `events`."
            )
        self.is_event = True
        return result.condition

    def clock(self, plan: Plan, span: tuple[float, float]) -> Signals:
        """The time, and then each recorded value that it reads. None of them, if it is untimed."""
        signals: list[Any] = [lambda t: t] * self.timed
        signals += [_entry(*each) for each in (self.tape.signals if self.tape else ())]
        feeds = [("stop_when", np.array([[k]]), signal) for k, signal in enumerate(signals)]
        slots = Slots([(self.domain, np.arange(len(signals))[None])])
        return Signals(plan, slots, feeds, self._x0, span)

    def attached(self, plan: Plan, clock: np.ndarray) -> tuple[Expr, list[Expr] | None]:
        """Its truth, for the values of its `clock`, and the nodes in which it reads the states.

        It has none such if it reads them as one vector.
        """
        own, (t, *signals) = Attached(self, plan, self.domain), list(clock) or [ZERO]
        (truth,) = own(plan.x, t, signals)
        if self.tape:
            return truth, None if own.is_rolled else own.inputs(plan.x)
        (source,) = own.slots.domains
        return gather([(Weights.picking([0], self.domain, source), truth)]), []


def _entry(signal: Any, k: int) -> Callable[[Any], Any]:
    return lambda t: np.ravel(signal(t))[k]


def _takes_time(function: Any) -> bool:
    """Whether it cannot be called with the state alone, but can with the time before it."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return False

    def binds(count: int) -> bool:
        try:
            signature.bind(*[None] * count)
        except TypeError:
            return False
        return True

    return binds(2) and not binds(1)
