"""Which states move second, with the new values of the rest."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..expressions.expr import ONE, ZERO, constant, ordered, vector
from ..tracing.sampling import states_around
from .independent import independent
from .snapshot import Snapshot


def moving_second(snapshot: Snapshot) -> np.ndarray:
    """For each slot, an expression that is true for the members that move second.

    These are the states that get no noise and no damping, taken in order as long as none drives
    another. A model's `moves_second` overrides that for its own states, and a network's for its
    parts'.
    """
    if moving_second not in snapshot.derived:
        snapshot.derived[moving_second] = _marks(snapshot)
    found: np.ndarray = snapshot.derived[moving_second]
    return found


def _marks(snapshot: Snapshot) -> np.ndarray:
    plan = snapshot.plan
    n = plan.states.size
    chosen, open_to_choice = np.zeros(n, bool), np.ones(n, bool)
    for group in plan.groups:
        form = group.part.form
        if form.moves_second is not None:
            names = np.repeat([name for name, _ in form.states], [size for _, size in form.states])
            open_to_choice[group.positions.states] = False
            chosen[group.positions.states[:, np.isin(names, form.moves_second)]] = True
    if plan.pairs and not plan.D.entries:  # so that a step needs the pairs' forces only once
        at = plan.groups[plan.parts.index(plan.pairs)].positions.states
        chosen[at], open_to_choice[at] = True, False
    if plan.declared_second is not None:
        declared = plan.declared_second >= 0
        chosen[declared], open_to_choice[declared] = plan.declared_second[declared], False
    read = set(ordered(bond.zero for bond in plan.constraints.every))
    for state, positions in zip(plan.x, plan.states.positions, strict=True):
        if state in read:  # a constraint holds only if its states move together
            chosen[positions] = open_to_choice[positions] = False
    if open_to_choice.any():
        _choose(snapshot, chosen, open_to_choice)
    return vector(
        ONE if mask.all() else constant(mask, domain) if mask.any() else ZERO
        for mask, domain in zip(plan.states.split(chosen), plan.states.domains, strict=True)
    )


def _choose(snapshot: Snapshot, chosen: np.ndarray, candidate: np.ndarray) -> None:
    """Add to the `chosen` among the candidates, by the matrices at some states."""
    plan, rows, columns = snapshot.plan, [], []
    constant_matrices = all(m.is_constant for m in (plan.J, plan.R, plan.G, plan.B, plan.D, plan.F))
    states = states_around(np.zeros(len(chosen)), 1 if constant_matrices else 7)
    # A parameter that varies may be zero at first, and its term must count all the same.
    leaves = [leaf for each in plan.named.values() for leaf in each]
    others = (dict.fromkeys(leaves, value) for value in (0.37, 1.61) if leaves)
    cases = [(snapshot, x) for x in states]
    cases += [(Snapshot(plan, {**snapshot.values, **more}, None), states[-1]) for more in others]
    for variant, x in cases:
        try:
            with np.errstate(all="ignore"):
                is_quiet = np.diff(variant.free_noise(x).indptr) == 0
                if not (candidate & is_quiet).any():
                    return
                i, j = _pattern(variant, x)
        except Exception:  # a state outside the domain of a hook in Python
            continue
        candidate &= is_quiet
        matters = candidate[i] | candidate[j]
        rows.append(i[matters])
        columns.append(j[matters])
    if not rows:
        return
    independent(np.concatenate(rows), np.concatenate(columns), chosen, candidate)


def _pattern(snapshot: Snapshot, x: np.ndarray) -> Any:
    """The rows and columns of the nonzero entries of J − R."""
    plan = snapshot.plan
    if plan.wiring.labels:
        return snapshot.assembled(x, only_pattern=True).structure.nonzero()
    J, R = (snapshot.sparse(matrix, plan.states, plan.states, x) for matrix in (plan.J, plan.R))
    return np.hstack([J.nonzero(), R.nonzero()])
