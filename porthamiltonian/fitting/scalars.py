"""A network's expressions written out member by member, so that each stands for one number."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ..expressions.evaluate import Evaluator, Values
from ..expressions.expr import Expr, constant, frontier, lift, ordered, rebuilt, total
from ..expressions.slots import Slots


class Scalars:
    """`leaves` gives each member of the leaves that stay open. All else has its `values`."""

    def __init__(self, leaves: Mapping[Expr, Sequence[Expr]], values: Values) -> None:
        self._members, self._values = dict(leaves), values
        self._numbers: dict[float, Expr] = {value: lift(value) for value in (0.0, 1.0, -1.0)}

    def number(self, value: float) -> Expr:
        """Data rather than code, so that other values need no new kernel."""
        return self._numbers.get(value) or self._numbers.setdefault(value, constant(value))

    def define(self, leaf: Expr, members: Sequence[Expr]) -> None:
        self._members[leaf] = members

    def __call__(self, vector: Iterable[Expr], slots: Slots, wanted: Iterable[int]) -> list[Expr]:
        """Some entries of a flat vector."""
        outputs, (slot, member) = list(vector), slots.owners
        pairs = [(outputs[slot[k]], member[k]) for k in wanted]
        self._write_out(list(dict.fromkeys(output for output, _ in pairs)))
        return [self._member(output, k) for output, k in pairs]

    def _member(self, node: Expr, k: int) -> Expr:
        members = self._members[node]
        return members[k if len(members) > 1 else 0]

    def _write_out(self, outputs: list[Expr]) -> None:
        members = self._members
        fixed = [node for node in frontier(outputs, lambda n: n.fixed) if node not in members]
        for node, value in zip(fixed, Evaluator(fixed)(self._values), strict=True):
            is_code = node.op == "literal"
            members[node] = [node] if is_code else list(map(self.number, np.ravel(value).tolist()))
        for node in ordered(outputs, members.__contains__):
            if node.terms:
                sums: list[list[Expr]] = [[] for _ in range(node.value[0].target.count)]
                for w, source in node.terms:
                    for i, j, weight in zip(w.rows, w.columns, w.values.tolist(), strict=True):
                        sums[i].append(self.number(weight) * self._member(source, j))
                members[node] = list(map(total, sums))
            else:
                members[node] = [
                    rebuilt(node, tuple(self._member(arg, k) for arg in node.args))
                    for k in range(max(len(members[arg]) for arg in node.args))
                ]
