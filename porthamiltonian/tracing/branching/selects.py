"""One number from the two that the outcomes of a choice gave."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from typing import Any

from ..proxies import ELEMENTWISE, Proxy, Traced, is_truth, position, where
from .numbering import Numbering

#: A position, and the sign with which it enters a sum.
Term = tuple[int, int]
_MOST_TERMS = 500


def select(numbering: Numbering, truth: Traced, yes: Any, no: Any) -> Any:
    if yes is no or (not isinstance(yes, Proxy) and not isinstance(no, Proxy) and yes == no):
        return yes
    if is_truth(yes) and is_truth(no):
        return _logic(numbering, truth, yes, no)
    if isinstance(yes, Traced) and isinstance(no, Traced) and not (yes.truth or no.truth):
        a, b = (numbering(position(truth.tape, each)) for each in (yes, no))
        if (found := yes if a == b else _factored(numbering, truth, a, b)) is not None:
            return found
    return where(truth, yes, no)


def _logic(numbering: Numbering, truth: Traced, yes: Any, no: Any) -> Any:
    """As `and`, `or` and `not` if possible, so that an event knows what each comparison does."""

    def settled(a: Any, outcome: bool) -> Any:
        is_same = isinstance(a, Traced) and numbering(a.index) == numbering(truth.index)
        return outcome if is_same else a

    yes, no = settled(yes, True), settled(no, False)
    if not isinstance(yes, Proxy) and not isinstance(no, Proxy):
        return yes if yes == no else truth if yes else ELEMENTWISE["logical_not"](truth)
    if (not isinstance(yes, Proxy) and not yes) or (not isinstance(no, Proxy) and no):
        return where(ELEMENTWISE["logical_not"](truth), no, yes)
    return where(truth, yes, no)


def _factored(numbering: Numbering, truth: Traced, a: int, b: int, depth: int = 0) -> Any:
    """The select with all shared terms outside it, or None if there are none.

    So the kinetic energy does not seem to depend on a choice that only concerns the potential.
    """
    tape, (op, *left), (other, *right) = truth.tape, numbering.formula(a), numbering.formula(b)
    if op == other and op in ("multiply", "divide") and depth < 8:
        for k in (1, 0) if op == "multiply" else (1,):
            if left[k] == right[k] and left[k] in numbering.constant:
                rest = _factored(numbering, truth, left[1 - k], right[1 - k], depth + 1)
                return None if rest is None else ELEMENTWISE[op](rest, Traced(tape, left[k]))
    # A mere state or number is not worth the other round-off that taking it out would bring.
    both = _summands(numbering, a) & _summands(numbering, b)
    common = {t for t in both if t[0] in numbering.formulas and t[0] not in numbering.constant}
    shared: tuple[list[Term], list[Term]] = [], []
    yes = _without(numbering, (a, 1), common.__contains__, shared[0])
    no = _without(numbering, (b, 1), common.__contains__, shared[1])
    first, second = map(Counter, shared)
    if not first & second:
        return None
    yes, no = yes + list((first - second).elements()), no + list((second - first).elements())
    outside = _sum(truth, list((first & second).elements()))
    return outside + where(truth, _sum(truth, yes), _sum(truth, no))


def _summands(numbering: Numbering, whole: int) -> set[Term]:
    """All terms and partial sums of a sum."""
    found: set[Term] = set()
    pending = [(whole, 1)]
    while pending and len(found) < _MOST_TERMS:
        if (term := pending.pop()) not in found:
            found.add(term)
            pending += _halves(numbering, term)
    return found


def _halves(numbering: Numbering, term: Term) -> list[Term]:
    (op, *args), sign = numbering.formula(term[0]), term[1]
    if op not in ("add", "subtract"):
        return []
    return [(args[0], sign), (args[1], sign if op == "add" else -sign)]


def _without(
    numbering: Numbering, term: Term, wanted: Callable[[Term], bool], taken: list[Term]
) -> list[Term]:
    """What is left of a sum when the wanted terms are taken. Other partial sums stay whole."""
    left: list[Term] = []
    pending, opened = [(term, -1, 0)], 0
    while pending:
        term, mark, count = pending.pop()
        if mark >= 0:  # both its halves are done
            if len(taken) == count:
                left[mark:] = [term]
        elif wanted(term):
            taken.append(term)
        elif (halves := _halves(numbering, term)) and (opened := opened + 1) < _MOST_TERMS:
            pending += [(term, len(left), len(taken)), *((h, -1, 0) for h in halves[::-1])]
        else:
            left.append(term)
    return left


def _sum(truth: Traced, terms: list[Term]) -> Any:
    total: Any = 0.0
    for at, sign in terms:
        total = total + Traced(truth.tape, at) if sign > 0 else total - Traced(truth.tape, at)
    return total
