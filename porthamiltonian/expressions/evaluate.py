"""Expressions evaluated by NumPy, for questions that do not merit a compilation."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .expr import Expr, ordered

#: The value of each parameter, or of any other leaf.
Values = Mapping[Expr, Any]


class Evaluator:
    """Values are arrays that broadcast to (*batch, members)."""

    def __init__(self, outputs: Iterable[Expr]) -> None:
        self.outputs = list(outputs)
        self._order = ordered(self.outputs)
        last_reader = {arg: node for node in self._order for arg in node.args}
        for output in self.outputs:
            last_reader.pop(output, None)
        self._spent: dict[Expr, list[Expr]] = {}
        for arg, node in last_reader.items():
            self._spent.setdefault(node, []).append(arg)

    def __call__(self, leaves: Values, batch: tuple[int, ...] = ()) -> list[Any]:
        values: dict[Expr, Any] = {}
        calls: dict[Any, list[np.ndarray]] = {}
        with np.errstate(all="ignore"):
            for node in self._order:
                args = [values[arg] for arg in node.args]
                if not args:
                    value = node.value if node.is_number else leaves[node]
                elif node.terms:
                    value = node.operation.value(node.value, *args)
                elif node.callback:  # one call gives all its outputs
                    key = node.callback, node.args
                    if key not in calls:
                        calls[key] = node.operation.value(node.callback, batch, *args)
                    value = calls[key][node.value[1]]
                else:
                    value = node.operation.value(*args)
                values[node] = value
                for arg in self._spent.get(node, ()):
                    del values[arg]
        return [values[output] for output in self.outputs]
