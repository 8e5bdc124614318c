"""Sums over the pairs of members that are near each other, as nodes of the expression graph.

Which pairs those are depends on the positions, so such a sum has no fixed `Weights`. NumPy finds
them with a k-d tree, and a kernel with a list of neighbours.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import ModelError
from .callback import Callback
from .derivatives import directional
from .evaluate import Evaluator
from .expr import (
    ZERO,
    Domain,
    Expr,
    Substitution,
    apply,
    call,
    constant,
    downstream,
    field,
    frontier,
    ordered,
    vector,
)

#: A kernel takes so many pairs at a time.
CHUNK = 256
#: In radii. Beyond it, round-off could hide a neighbour, so a position counts as not finite.
FARTHEST = 1e12


def refusal(what: str, remedy: str = "Use a fixed graph for that.") -> ModelError:
    return ModelError(f"{what} does not work with Nearby, whose links come and go. {remedy}")


def no_jacobian() -> ModelError:
    return refusal(
        "A Jacobian, which a Hessian or an implicit step needs,",
        'Leave method= out, or use "imex".',
    )


class Space:
    """Where the members of `nodes` move. An open axis has an infinite side in the `box`."""

    def __init__(self, nodes: Domain, radius: float, box: Sequence[float], start: np.ndarray):
        self.nodes, self.radius, self.box, self.start = nodes, radius, np.array(box), start
        #: The box, with zero for an open axis.
        self.periods = np.where(self.box < np.inf, self.box, 0.0)
        self.pairs = Domain("pairs", CHUNK)
        #: Leaves: the position of a pair's head less that of its tail, which is the lower member.
        self.separation = vector(field("separation", self.pairs) for _ in box)

    def nearest(self, differences: Iterable[Expr]) -> np.ndarray:
        """The nearest image, to the same bits as the `separation`."""
        return vector(
            d - constant(side) * apply("rint", constant(1 / side) * d) if side else d
            for d, side in zip(differences, self.periods, strict=True)
        )

    def tree(self, points: np.ndarray) -> Any:
        from scipy.spatial import KDTree

        with np.errstate(invalid="ignore"):
            wrapped = np.where(self.periods > 0, points % self.box % self.box, points)
        return KDTree(wrapped, boxsize=self.periods if self.periods.any() else None)

    def near(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The tails, heads and separations of all pairs, for points as (members, dimension)."""
        tails, heads = self.tree(points).query_pairs(1.001 * self.radius, output_type="ndarray").T
        gaps = points[heads] - points[tails]
        gaps -= self.periods * np.rint(gaps * (1 / self.box))
        inside = (gaps * gaps).sum(axis=1) < self.radius * self.radius
        return tails[inside], heads[inside], gaps[inside]

    def crowding(self, reach: float) -> float:
        """About how many pairs a member has within some reach, at the start."""
        tree = self.tree(self.start)
        some = tree.data[np.random.default_rng(0).integers(tree.n, size=200)]
        return float(tree.query_ball_point(some, reach, return_length=True).mean() - 1) / 2


class Pair:
    """Builds sums whose terms read the separation, and the members' values at a pair's ends."""

    def __init__(self, space: Space, positions: Iterable[Expr]) -> None:
        self.space, self._positions = space, list(positions)
        self._ends: dict[Expr, tuple[Expr, Expr]] = {}

    def ends(self, value: Expr) -> tuple[Expr, Expr]:
        """Leaves for a value at the tail and at the head. One that all share stays as it is."""
        if value.domain is None and value.known:
            return value, value
        return self._leaves(value)

    def _leaves(self, value: Expr) -> tuple[Expr, Expr]:
        pairs = self.space.pairs
        return self._ends.setdefault(value, (field("tail", pairs), field("head", pairs)))

    def across(self, values: Iterable[Expr]) -> np.ndarray:
        """At the head, less at the tail."""
        return vector(head - tail for tail, head in map(self.ends, values))

    def sums(self, terms: Iterable[Expr], sign: int) -> np.ndarray:
        """A pair's head gets each term, and its tail gets that times the sign.

        What else the terms read, such as a parameter, is taken at the tail.
        """
        terms = list(terms)
        own = [*self.space.separation, *(leaf for ends in self._ends.values() for leaf in ends)]
        active = downstream(ordered(terms), own)
        others = frontier(terms, lambda node: node not in active and node.op != "literal")
        apart = Substitution((node, self._leaves(node)[0]) for node in others)
        terms = list(map(apart, terms))
        nodes = self.as_they_are(terms, [sign] * len(terms))
        return vector(ZERO if t is ZERO else node for t, node in zip(terms, nodes, strict=True))

    def as_they_are(self, terms: list[Expr], signs: list[int]) -> list[Expr]:
        read = set(ordered(terms))
        used = {value: ends for value, ends in self._ends.items() if not read.isdisjoint(ends)}
        callback = PairSums(self.space, list(used.values()), terms, signs)
        return [call(callback, [*self._positions, *used], k) for k in range(len(terms))]


class PairSums(Callback):
    """Its arguments are the positions, and then a value for each of the `ends`."""

    in_python, sums_pairs = False, True

    def __init__(
        self, space: Space, ends: list[tuple[Expr, Expr]], terms: list[Expr], signs: list[int]
    ) -> None:
        sources = [space.nodes] * (len(space.box) + len(ends))
        super().__init__(self._sums, sources, [space.nodes] * len(terms))
        self.space, self.ends, self.terms, self.signs = space, ends, terms, signs
        self._tangents: dict[tuple[Expr, ...], list[Expr]] = {}

    @cached_property
    def _evaluator(self) -> Evaluator:
        return Evaluator(self.terms)

    def _sums(self, arguments: list[np.ndarray]) -> list[np.ndarray]:
        space, d, count = self.space, len(self.space.box), self.space.nodes.count
        points = np.array(arguments[:d], float).T
        if not (np.abs(points) < FARTHEST * space.radius).all():
            return [np.full(count, np.nan)] * len(self.terms)
        tails, heads, gaps = space.near(points)
        leaves = dict(zip(space.separation, gaps.T, strict=True))
        for (tail, head), values in zip(self.ends, arguments[d:], strict=True):
            is_shared = values.strides == (0,)
            leaves[tail], leaves[head] = (values[0 if is_shared else at] for at in (tails, heads))
        terms = (np.broadcast_to(term, len(tails)) for term in self._evaluator(leaves))
        return [
            np.bincount(heads, term, count) + sign * np.bincount(tails, term, count)
            for term, sign in zip(terms, self.signs, strict=True)
        ]

    def within(self, pair: Pair, args: Sequence[Expr]) -> Substitution:
        """What writes the terms in another pair's leaves."""
        given = zip(self.ends, args[len(self.space.box) :], strict=True)
        return Substitution(
            each for ends, value in given for each in zip(ends, pair.ends(value), strict=True)
        )

    def partial(self, argument: int) -> Callback:
        raise no_jacobian()

    def tangent(self, args: Sequence[Expr], slopes: Sequence[Expr]) -> list[Expr]:
        """How fast the sums change, while no pair meets or parts."""
        if (key := (*args, *slopes)) not in self._tangents:
            d = len(self.space.box)
            pair = Pair(self.space, args[:d])
            direction = dict(zip(self.space.separation, pair.across(slopes[:d]), strict=True))
            for ends, slope in zip(self.ends, slopes[d:], strict=True):
                direction.update(zip(ends, pair.ends(slope), strict=True))
            terms = map(self.within(pair, args), directional(self.terms, direction))
            self._tangents[key] = list(pair.sums(terms, self.signs[0]))
        return self._tangents[key]
