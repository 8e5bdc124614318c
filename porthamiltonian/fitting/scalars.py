"""A network's expressions written out member by member, so that each stands for one number."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..expressions.evaluate import Evaluator, Values
from ..expressions.expr import (
    Domain,
    Expr,
    constant,
    field,
    frontier,
    lift,
    ordered,
    rebuilt,
    total,
)
from ..expressions.slots import Slots
from .elimination import eliminated


class Scalars:
    """`leaves` gives each member of the leaves that stay open. All else has its `values`.

    `probe` has typical values of the fields of the `domain` that those members are written in.
    """

    def __init__(
        self, leaves: Mapping[Expr, Sequence[Expr]], values: Values, domain: Domain, probe: Values
    ) -> None:
        self._domain, self._probe = domain, probe
        self._solutions: dict[Any, list[list[Expr]]] = {}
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

    def _solved(self, solution: Any, args: tuple[Expr, ...]) -> list[list[Expr]]:
        """The members of each of a `Solution`'s unknowns."""
        if (solution, args) not in self._solutions:
            leaves = [field("unknown", domain) for domain in solution.targets]
            own = [
                [field("unknown", self._domain) for _ in range(d.count)] for d in solution.targets
            ]
            self._members.update(zip(leaves, own, strict=True))
            self._write_out(residuals := solution.equations(args, leaves))
            pairs = zip(residuals, own, strict=True)
            flat = [self._member(residual, k) for residual, each in pairs for k in range(len(each))]
            found = iter(eliminated([v for each in own for v in each], flat, self._probe))
            self._solutions[solution, args] = [[next(found) for _ in each] for each in own]
        return self._solutions[solution, args]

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
            elif node.callback:
                members[node] = self._solved(node.callback, node.args)[node.value[1]]
            else:
                members[node] = [
                    rebuilt(node, tuple(self._member(arg, k) for arg in node.args))
                    for k in range(max(len(members[arg]) for arg in node.args))
                ]
