"""What a kernel measures at each sample, and which cells add up to each column of the ledger."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..expressions.expr import ZERO, Expr, Substitution, apply, calls_python, dot, summed, where
from ..kernels.memory import Memory
from ..kernels.schedule import Update
from ..plan.flow import mean_efforts
from ..solvers.problem import Problem
from ..terms import GAUGES, TOTALS


def observation(
    problem: Problem, origin: np.ndarray, first_tuned: np.ndarray, first_H: Expr
) -> Update:
    """H, its change since the origin, and the gauges, each added to a tally that starts at zero.

    The change is ∇̄H · Δx, in which a constant in H cannot cancel any digits. To that comes
    what the parameters have done to H at the origin, since they were `first_tuned`. The pairs of a
    `Nearby` are other pairs by now, so their change is from the `first_H` that was kept.
    """
    plan = problem.plan
    at_origin, moved = Substitution(zip(plan.x, origin, strict=True)), plan.x - origin
    untuned = Substitution(zip(plan.tuned, first_tuned, strict=True))
    means, update = mean_efforts(plan, origin, plan.x), Update()
    seen = map(plan.interactions.by_group, (plan.x, moved))
    for k, (part, effort, x, move) in enumerate(zip(plan.parts, plan.efforts, *seen, strict=True)):
        if plan.pairs and part is plan.pairs:
            size = apply("abs", part.H - first_H)
            gauges = {"exchange": size, "curvature": size, "round_off": apply("abs", part.H)}
            for name, value in {"H": part.H, "change": part.H - first_H, **gauges}.items():
                update.add[problem.tally(name, k)] = value
            continue
        change, sizes = part.H - at_origin(part.H), list(effort * x)
        if calls_python([part.H]):
            shares, sizes = effort * move, [*sizes, part.H]
        else:
            shares = means[k] * move
            change = where(
                apply("positive", 1e308 - apply("abs", summed(shares))), summed(shares), change
            )
        measures = {
            "H": part.H,
            "change": change + (at_origin(part.H) - untuned(at_origin(part.H))),
            "exchange": summed(apply("abs", share) for share in shares),
            "curvature": 0.5 * dot((e - at_origin(e) for e in effort), move),
            "round_off": summed(apply("abs", s) for s in [*sizes, problem.round_off.get(k, ZERO)]),
        }
        if part.H is not ZERO:
            update.add.update({problem.tally(name, k): value for name, value in measures.items()})
    return update


@dataclass
class Columns:
    """Column c is the sum of `cells[starts[c] : starts[c + 1]]`: gauges, totals, then components.

    `components[k]` has the column of each total for component k, counted without the gauges, or
    −1 for a term that it lacks. A component is a class in `names`, or else a link or a node.
    """

    starts: np.ndarray
    cells: np.ndarray
    components: np.ndarray
    names: list[str] | None

    @property
    def count(self) -> int:
        return len(self.starts) - 1 - len(GAUGES)


def columns(problem: Problem, memory: Memory, by_part: bool) -> Columns:
    plan = problem.plan
    names = list(dict.fromkeys(part.form.name for part in plan.parts))
    tallies: dict[tuple[str, int], Expr] = problem.tallies
    sums = {term: [np.zeros(0, np.int64)] for term in (*GAUGES, *TOTALS, "received", "leaked")}
    for (term, _), tally in tallies.items():
        sums[term].append(memory.cells(tally))
    listed = [np.concatenate(sums[term]) for term in (*GAUGES, *TOTALS)]
    if not plan.wiring.labels:
        components = np.arange(len(TOTALS))[None]
    else:
        components = np.full((len(plan.wiring.labels) if by_part else len(names), len(TOTALS)), -1)
        for c, term in enumerate(TOTALS):
            held: dict[int, list[int]] = {}
            for k, group in enumerate(plan.groups):
                key = "received" if term == "supplied" else term, k
                if key not in tallies:
                    continue
                cells = memory.cells(tallies[key]).tolist()
                its_class = [names.index(group.part.form.name)] * len(cells)
                owners = group.owners.tolist() if by_part else its_class
                for owner, cell in zip(owners, cells, strict=True):
                    held.setdefault(owner, []).append(cell)
            components[list(held), c] = len(listed) - len(GAUGES) + np.arange(len(held))
            listed += map(np.array, held.values())
    starts = np.cumsum([0, *map(len, listed)])
    is_by_part = by_part and plan.wiring.labels
    return Columns(starts, np.concatenate(listed), components, None if is_by_part else names)
