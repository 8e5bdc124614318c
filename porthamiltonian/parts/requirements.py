"""What must stay true of a part while its states and its open parameters change."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ..errors import some
from ..expressions.expr import ONE, ZERO, Expr, apply, ordered, total, where
from ..expressions.matrix import Matrix
from .openings import Opening


class Requirement(NamedTuple):
    holds: Expr
    fault: str  # the message for when it does not


def of_decision(owner: str, truth: Expr, names: Iterable[str]) -> Requirement:
    return Requirement(
        truth,
        f"{owner} checks or branches on {some(names)}, and the outcome is not the same for all "
        "the values given. Keep within the range that it accepts, or write the branch with "
        "np.where.",
    )


def of_domain(owner: str, name: str, truth: Expr) -> Requirement:
    return Requirement(
        truth,
        f"it left the domain of {owner}, whose condition {name} is no longer true. If the true "
        "motion stays inside, take shorter steps; to end the run before that, use stop_when.",
    )


def of_structure(
    owner: str, matrices: dict[str, Matrix], named: dict[Opening, Expr]
) -> Iterator[Requirement]:
    """J and N stay skew, R and S symmetric, and [[R, P], [Pᵀ, S]] positive semidefinite."""
    R, P, S = (matrices[name] for name in "RPS")
    n, size = R.shape[0], R.shape[0] + S.shape[0]
    terms = R.terms() + P.terms(0, n) + P.T.terms(n, 0) + S.terms(n, n)
    whole = "[[R, P], [Pᵀ, S]]" if P.entries or (R.entries and S.entries) else "RS"[not R.entries]
    checks = [(f"{k} skew-symmetric", matrices[k], _asymmetries(matrices[k], -1)) for k in "JN"]
    checks += [(f"{k} symmetric", matrices[k], _asymmetries(matrices[k], 1)) for k in "RS"]
    W = Matrix.summing((size, size), terms)
    for claim, matrix, excesses in [*checks, (f"{whole} positive semidefinite", W, _deficits(W))]:
        if names := names_in(matrix.entries.values(), named):
            faults = total(apply("positive", e) for e in excesses if names_in([e], named))
            if faults is not ZERO:
                yield of_claim(owner, names, claim, where(faults, ZERO, ONE))


def of_claim(owner: str, names: list[str], claim: str, truth: Expr) -> Requirement:
    return Requirement(
        truth,
        f"The values of {some(names)} do not keep {owner}'s {claim}. "
        "Keep them within the range in which they do.",
    )


def names_in(values: Iterable[Expr], named: dict[Opening, Expr]) -> list[str]:
    """The parameters among `named` on which some expressions depend."""
    nodes = set(ordered(values))
    return list(dict.fromkeys(opening.name for opening, leaf in named.items() if leaf in nodes))


def _size(matrix: Matrix) -> Expr:
    return total(apply("abs", value) for value in matrix.entries.values())


def _asymmetries(matrix: Matrix, sign: int) -> Iterator[Expr]:
    """Each is positive where two mirrored entries differ by more than round-off."""
    round_off = 1e-13 * _size(matrix)
    for i, j, value in matrix.terms():
        mirror = matrix.entries.get((j, i), ZERO)
        gap = value - mirror if sign > 0 else value + mirror
        if gap is not ZERO and (i <= j or mirror is ZERO):
            yield apply("abs", gap) - 1e-9 * apply("abs", value) - round_off


def _deficits(matrix: Matrix) -> Iterator[Expr]:
    """The pivots of an elimination, negated. The diagonal is first lifted above round-off."""
    rows, round_off = matrix.rows(), 1e-14 * _size(matrix) + 1e-150
    for i, row in rows.items():
        row[i] = (1 + 1e-8) * row.get(i, ZERO) + round_off
    for k in sorted(rows):
        yield -rows[k][k]
        later = {j: value for j, value in rows[k].items() if j > k and j in rows}
        for i, a in later.items():
            for j, b in later.items():
                if j >= i:
                    rows[i][j] = rows[i].get(j, ZERO) - a * b / rows[k][k]
