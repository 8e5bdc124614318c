"""Carrying values from the end of one step to the start of the next.

A step that ends by gathering from the new state often starts by gathering the same from the old.
Keeping that result in a field saves a pass over the network, and gives the same bits.
"""

from __future__ import annotations

from collections.abc import Iterable

from ..expressions.expr import Domain, Expr, Substitution, field, ordered
from .schedule import Update

#: The fields that are carried, each with its value at the start of a run.
Carried = dict[Expr, Expr]


def carrying(update: Update, states: Iterable[Expr]) -> tuple[Update, Carried]:
    """For a step that is one update. It keeps the sources of its other gathers too."""
    new = {x: update.assign[x] for x in states}
    advanced, gathers = Substitution(new), _gathers_of(new, update)
    present, ends = set(_nodes(update)), set(new.values())
    kept = {node: node.domain for node in gathers if advanced(node) in present}
    for node in gathers if kept else ():
        for weights, source in node.terms:
            if weights.source.whole or weights.target.whole:  # a product costs more than a pass
                continue
            if node not in kept and source.args and not source.known and source not in ends:
                kept[source] = weights.source
    # Where a part has no noise, a value of the old state may be one of the new state as well.
    both = set(map(advanced, kept))
    fields = {value: place for value, place in _fields(kept).items() if value not in both}
    short = Substitution(fields)
    result = update.map(short)
    result.assign |= {place: short(advanced(value)) for value, place in fields.items()}
    return result, {place: value for value, place in fields.items()}


def carrying_round(
    first: Update, last: Update, states: Iterable[Expr]
) -> tuple[Update, Update, Carried]:
    """For the first and the last update of a step that has others between them."""
    new = {x: last.assign.get(x, x) for x in states}
    advanced, present = Substitution(new), set(_nodes(last))
    fields = _fields({n: n.domain for n in _gathers_of(new, first) if advanced(n) in present})
    keeping = {place: advanced(value) for value, place in fields.items()}
    carried = {place: value for value, place in fields.items()}
    return first.map(Substitution(fields)), Update(last.assign | keeping, last.add), carried


def _nodes(update: Update) -> list[Expr]:
    return ordered([*update.assign.values(), *update.add.values()])


def _gathers_of(states: Iterable[Expr], update: Update) -> list[Expr]:
    """Those that depend on nothing else that changes."""
    nodes, found = _nodes(update), set(states)
    for node in nodes:
        if node.known or (node.args and not node.callback and found.issuperset(node.args)):
            found.add(node)
    return [node for node in nodes if node.terms and node in found and not node.known]


def _fields(values: dict[Expr, Domain | None]) -> dict[Expr, Expr]:
    return {v: field(f"carried{k}", domain) for k, (v, domain) in enumerate(values.items())}
