"""Expressions evaluated by NumPy, for questions that do not merit a compilation."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .expr import Expr, ordered
from .ops import NUMPY

#: The value of each parameter, or of any other leaf.
Values = Mapping[Expr, Any]


class Evaluator:
    """Values are arrays that broadcast to (*batch, members)."""

    def __init__(self, outputs: Iterable[Expr]) -> None:
        self._outputs = list(outputs)
        self._order = ordered(self._outputs)
        last_reader = {arg: node for node in self._order for arg in node.args}
        for output in self._outputs:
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
                elif node.op == "gather":
                    value = _gather(node, args, batch)
                elif node.op == "call":
                    key = node.value[0], node.args
                    if key not in calls:
                        calls[key] = _call(node.value[0], args, batch)
                    value = calls[key][node.value[1]]
                else:
                    value = NUMPY[node.op](*args)
                values[node] = value
                for arg in self._spent.get(node, ()):
                    del values[arg]
        return [values[output] for output in self._outputs]


def _gather(node: Expr, args: list[Any], batch: tuple[int, ...]) -> Any:
    result = 0.0
    for weights, arg in zip(node.value, args, strict=True):
        count = weights.source.count
        batch = np.broadcast_shapes(batch, np.shape(arg)[:-1])
        rows = np.broadcast_to(arg, (*batch, count)).reshape(-1, count)
        result = result + (weights.matrix @ rows.T).T.reshape(*batch, weights.target.count)
    return result


def _call(callback: Any, args: list[Any], batch: tuple[int, ...]) -> list[np.ndarray]:
    pairs = zip(args, callback.sources, strict=True)
    full = [np.broadcast_to(arg, (*batch, source.count)) for arg, source in pairs]
    results = [np.empty((*batch, target.count)) for target in callback.targets]
    for at in np.ndindex(*batch):
        outputs = callback.function([arg[at] for arg in full])
        for result, output in zip(results, outputs, strict=True):
            result[at] = output
    return results
