"""Hooks whose names a user's class may have for something else.

Such a method acts only if it returns the library's own objects.
"""

from __future__ import annotations

import inspect
import warnings
import weakref
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..declarations.condition import Condition
from ..declarations.constraint import Constraint
from ..declarations.event import Event
from ..declarations.states import start_of
from ..errors import outside
from ..tracing.rebinding import names_in
from .misspellings import names_used_in
from .objects import twin_of

#: For each such hook, the class of its results, and an example.
OPTIONAL: dict[str, tuple[Any, str]] = {
    "domain": (Condition, '{"pressure": ph.Condition(x[0] > 0)}'),
    "constraints": (Constraint, '{"rod": ph.Constraint(x[0] ** 2 + x[1] ** 2 - 1)}'),
    "events": (Event, '{"bounce": ph.Event(x[0] < 0, reset={"p": -x[1]})}'),
}

_idle: weakref.WeakSet[Any] = weakref.WeakSet()  # functions that were seen to do something else


def method_named(model: Any, hook: str) -> Any:
    """The function of that name, if it may be the hook. No property is read."""
    found = vars(model).get(hook, getattr(type(model), hook, None))
    found = getattr(found, "__func__", found)
    return found if inspect.isfunction(found) and found not in _idle else None


def acts(model: Any, hook: str, warn: bool = True) -> bool:
    """Whether a model, whose parameters are plain numbers, has the hook."""
    function, (kind, example) = method_named(model, hook), OPTIONAL[hook]
    if function is None:
        return False
    is_meant = kind.__name__ in names_in(function.__code__)
    try:
        with np.errstate(all="ignore"):
            result = getattr(twin_of(model), hook)(start_of(model))
    except Exception:  # if it is the hook, calling it as one will show the fault
        if is_meant:
            return True
    else:
        items = result.values() if isinstance(result, Mapping) else result
        listed = list(items) if isinstance(result, Mapping | list | tuple) else [result]
        if any(isinstance(item, kind) for item in listed) or not listed:
            return bool(listed)
    if warn:
        if not is_meant:  # with other parameters, that one may act
            _idle.add(function)
        if hook not in vars(model) and hook not in names_used_in(type(model)):
            warnings.warn(
                f"{type(model).__name__}.{hook} is not used. To act as a hook, it must be "
                f"`def {hook}(self, x)` and return a dict such as {example}. If it is your own, "
                "start the name with an underscore.",
                stacklevel=outside(),
            )
    return False
