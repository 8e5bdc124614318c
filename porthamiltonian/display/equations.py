"""A small system's equations as lines of text, with the wiring eliminated."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..expressions.evaluate import Evaluator, Values
from ..expressions.expr import Expr, field, ordered, vector
from ..parts.part import entry_name
from ..plan.flow import Point
from ..plan.plan import Plan
from ..plan.snapshot import Snapshot

#: A sum of products: the coefficient of each tuple of factors. A divisor starts with "/".
Sum = dict[tuple[str, ...], float]

_LONGEST = 240  # characters
_MOST_NODES = 3000


class _Unwritable(Exception):
    """Its argument stands in for the expression."""


def equations(snapshot: Snapshot) -> Iterator[str]:
    plan = snapshot.plan
    wiring = plan.wiring
    if plan.ports.size > 64 or wiring.channels > 64:
        return
    exposed = {
        int(position): str(k) if name == "u" else name + f",{k}" * (len(at) > 1)
        for name, at in wiring.exposed.items()
        for k, position in enumerate(at)
    }
    u = vector(field("u", domain) for domain in plan.ports.domains)
    flow, states = Point(plan).flow(u), _state_names(plan)
    writer = _Writer(snapshot.values)
    for leaf, at in zip(plan.x, plan.states.positions, strict=True):
        writer.leaves[leaf] = [states[k] for k in at]
    for leaf, at in zip(u, plan.ports.positions, strict=True):
        writer.leaves[leaf] = [f"u[{exposed[k]}]" if k in exposed else None for k in at]
    circle = ["∘" * part.form.stratonovich for part in plan.parts for _ in part.x]
    added = np.where([bool(c) for c in circle], plan.noise.surplus, plan.noise.correction)
    several = wiring.channels > 1
    writer.leaves[plan.increments] = [f"dW{f'[{k}]' * several}" for k in range(wiring.channels)]

    members = [(part.H, k) for part in plan.parts for k in range(part.domain.count)]
    yield f"H = {writer.text(members)}"
    for name, slot, member in zip(states, *plan.states.owners, strict=True):
        rate = writer.text([(flow.rate[slot] + added[slot], member)], enclosed=True)
        kick = writer.text([(plan.noise.kick[slot], member)])
        reading = "  (Stratonovich)" * bool(circle[slot])
        noise = "" if kick == "0" else f" + {kick}{reading}".replace(" + −", " − ", 1)
        yield f"d{name} = {rate} dt{noise}"
    own_noise = plan.F @ plan.dW
    for position, name in exposed.items():
        slot, member = (owner[position] for owner in plan.ports.owners)
        kick = writer.text([(own_noise[slot], member)])
        noise = "" if kick == "0" else f" + ({kick})/dt"
        yield f"y[{name}] = {writer.text([(flow.y[slot], member)])}{noise}"


def _state_names(plan: Plan) -> list[str]:
    labels, names = plan.wiring.labels, []
    elements = [",".join(map(str, link)) for link in labels.links] + list(map(str, labels.nodes))
    for section in plan.wiring.states:
        for owner, size in zip(section.owners, section.sizes, strict=True):
            name = section.name + (f"[{elements[owner][:24]}]" if labels else "")
            names += [entry_name([(name, size)], k) for k in range(size)]
    return names


class _Writer:
    """Collects like terms, so that a linear model reads as its matrices do."""

    def __init__(self, values: Values) -> None:
        self._values = values
        #: A leaf's name in each member; None where it is zero.
        self.leaves: dict[Expr, Sequence[str | None]] = {}
        self._known: dict[tuple[Expr, int], Sum] = {}

    def text(self, terms: list[tuple[Expr, int]], enclosed: bool = False) -> str:
        """The sum of some members' expressions."""
        try:
            if len(ordered(node for node, _ in terms)) > _MOST_NODES:
                raise _Unwritable("(too long to show)")
            total = _added([(1.0, self._sum(node, member)) for node, member in terms])
            text = _written(total)
            return f"({text})" if enclosed and (len(total) > 1 or " / " in text) else text
        except _Unwritable as reason:
            return str(reason)
        except RecursionError:
            return "(too long to show)"

    def _sum(self, node: Expr, member: int) -> Sum:
        if (node, member) not in self._known:
            self._known[node, member] = self._expand(node, member)
        return self._known[node, member]

    def _expand(self, node: Expr, member: int) -> Sum:
        op = node.op
        if node.known:
            (values,) = Evaluator([node])(self._values)
            value = float(values[member] if np.ndim(values) else values)
            return {(): value} if value else {}
        if node in self.leaves:
            name = self.leaves[node][member]
            return {} if name is None else {(name,): 1.0}
        if node.callback:
            raise _Unwritable(
                "(solved for)" if node.callback.is_solution else "(computed in Python)"
            )
        if node.terms:
            return _added(
                [
                    (value, self._sum(source, column))
                    for w, source in node.terms
                    for row, column, value in zip(w.rows, w.columns, w.values, strict=True)
                    if row == member
                ]
            )
        text = node.operation.text
        if text == "{}":
            return self._sum(node.args[0], member)
        args = [self._sum(arg, member) for arg in node.args]
        if op in ("add", "subtract"):
            return _added([(1.0, args[0]), (1.0 if op == "add" else -1.0, args[1])])
        if op in ("multiply", "times"):
            return _product(*args)
        if op == "divide":
            return _product(args[0], _reciprocal(args[1]))
        return {(text.format(*map(_enclosed if op == "power" else _written, args)),): 1.0}


def _added(terms: list[tuple[Any, Sum]]) -> Sum:
    total: Sum = {}
    for weight, term in terms:
        for factors, value in term.items():
            total[factors] = total.get(factors, 0.0) + weight * value
    return {factors: value for factors, value in total.items() if value}


def _product(a: Sum, b: Sum) -> Sum:
    """A number is multiplied out; other sums keep their parentheses."""
    if a.keys() - {()} and b.keys() - {()}:
        a, b = _as_one_term(a), _as_one_term(b)
    return {
        tuple(sorted(f + g, key=lambda name: (name.startswith("dW"), name))): v * w
        for (f, v), (g, w) in itertools.product(a.items(), b.items())
    }


def _as_one_term(total: Sum) -> Sum:
    return total if len(total) == 1 else {(_enclosed(total),): 1.0}


def _reciprocal(total: Sum) -> Sum:
    if total.keys() == {()}:
        return {(): 1 / total[()]}
    return {(f"/{_enclosed(total)}",): 1.0}


def _written(total: Sum) -> str:
    text = ""
    for factors, value in total.items():
        counts = Counter(factors).items()
        above = [_raised(name, k) for name, k in counts if name[0] != "/"]
        below = [f"/ {_raised(name[1:], k)}" for name, k in counts if name[0] == "/"]
        number = f"{abs(value):.6g}"
        words = [number] * (number != "1" or not above) + above + below
        text += f" {'−' if value < 0 else '+'} {' '.join(words)}"
    if len(text) > _LONGEST:
        raise _Unwritable("(too long to show)")
    return ("−" * text.startswith(" −") + text[3:]) or "0"


def _raised(name: str, power: int) -> str:
    return name if power == 1 else f"({name})^{power}" if _is_power(name) else f"{name}^{power}"


def _is_power(text: str) -> bool:
    """Whether a ^ stands outside all parentheses."""
    depths = itertools.accumulate((c in "([") - (c in ")]") for c in text)
    return any(c == "^" and not depth for c, depth in zip(text, depths, strict=True))


def _enclosed(total: Sum) -> str:
    text = _written(total)
    factors = next(iter(total), ())
    bare = len(total) <= 1 and (factors == (text,) or not factors) and not text.startswith("−")
    return text if bare and not _is_power(text) else f"({text})"
