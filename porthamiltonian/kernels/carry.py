"""Carrying values from the end of one step to the start of the next.

A step that ends by gathering from the new state often starts by gathering the same from the old.
Keeping that result, and the sources of the other gathers, saves a pass over the network.
"""

from __future__ import annotations

from collections.abc import Iterable

from ..expressions.expr import Expr, Substitution, field, ordered
from .schedule import Update


def carrying(update: Update, states: Iterable[Expr]) -> tuple[Update, dict[Expr, Expr]]:
    """An update that gives the same bits, and the first values of the fields that it carries."""
    new = {x: update.assign[x] for x in states}
    advanced, nodes = Substitution(new), ordered([*update.assign.values(), *update.add.values()])
    of_old_state = set(new)
    for node in nodes:
        if node.known or (node.args and not node.callback and of_old_state.issuperset(node.args)):
            of_old_state.add(node)
    present, ends = set(nodes), set(new.values())
    gathers = [node for node in nodes if node.terms and node in of_old_state]
    gathers = [node for node in gathers if not node.known]
    kept = {node: node.domain for node in gathers if advanced(node) in present}
    for node in gathers if kept else ():
        for weights, source in node.terms:
            if weights.source.whole or weights.target.whole:  # a product costs more than a pass
                continue
            if node not in kept and source.args and not source.known and source not in ends:
                kept[source] = weights.source
    fields = {v: field(f"carried{k}", domain) for k, (v, domain) in enumerate(kept.items())}
    # Where a part has no noise, a value of the old state may be one of the new state as well.
    fields = {v: place for v, place in fields.items() if v not in set(map(advanced, kept))}
    short = Substitution(fields)
    result = update.map(short)
    result.assign |= {place: short(advanced(value)) for value, place in fields.items()}
    return result, {place: value for value, place in fields.items()}
