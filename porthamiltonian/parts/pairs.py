"""All the links of a `Nearby`, as one part with a member for each node."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..declarations.nearby import Nearby
from ..errors import ModelError
from ..expressions.evaluate import Evaluator, Values
from ..expressions.expr import (
    ONE,
    ZERO,
    Expr,
    Substitution,
    apply,
    constant,
    ordered,
    total,
    vector,
    where,
)
from ..expressions.matrix import Matrix
from ..expressions.pairs import FARTHEST, Pair, Space, refusal
from .part import Part
from .requirements import Requirement

_JUST_INSIDE = 1 - 1e-12
_MOST_SEARCHED = 2000  # nodes, for examples of separations


@dataclass(eq=False)
class Pairs(Part):
    """A member's state is its node's position, its u the velocity, and its y minus the force.

    Its H is half that of each of its pairs, and its law is their friction. `link` is the user's
    class as it was traced, in which the same leaves stand for one pair's separation and input.
    """

    link: Part
    space: Space

    @classmethod
    def of(cls, link: Part, nearby: Nearby) -> Pairs:
        _require_plain(link)
        space, d = Space(link.domain, nearby.radius, nearby.box, nearby.positions), len(link.x)
        own: dict[str, Any] = {each.name: getattr(link, each.name) for each in fields(link)}
        own |= {name: Matrix(own[name].shape, {}) for name in "JRGPSNF"}
        own["g"] = Matrix((d, d), {(k, k): ONE for k in range(d)})
        part = cls(**own, link=link, space=space)
        pair, at = part._pair()
        (part.H,) = pair.sums([0.5 * at(link.H)], 1)
        part.law = pair.sums(map(at, link.D @ link.u + link.law), -1)
        return part

    def _pair(self) -> tuple[Pair, Substitution]:
        """With what writes the link's expressions as the terms of a pair."""
        pair = Pair(self.space, self.x)
        new = [*self.space.separation, *pair.across(self.u)]
        return pair, Substitution(zip([*self.x, *self.u], new, strict=True))

    def _sums(self, of_link: Any, sign: int) -> np.ndarray:
        pair, at = self._pair()
        return pair.sums(map(at, of_link), sign)

    def _summed(self, matrix: Matrix) -> Matrix:
        sums = self._sums(matrix.entries.values(), 1)
        return Matrix(matrix.shape, dict(zip(matrix.entries, sums, strict=True)))

    @functools.cached_property
    def effort(self) -> np.ndarray:
        return self._sums(self.link.effort, -1)

    @functools.cached_property
    def conditions(self) -> list[Requirement]:
        own = set(self.x)
        return [each for each in self.link.conditions if own.isdisjoint(ordered([each.holds]))]

    def hessian(self, among: Sequence[int]) -> Matrix:
        """Of the whole H, by one node's position."""
        return self._summed(self.link.hessian(among))

    def curvature(self, v: np.ndarray) -> Expr:
        """A member's share of vᵀ ∇²H v."""
        (pair, at), among = self._pair(), [k for k, entry in enumerate(v) if entry is not ZERO]
        move = pair.across(v)
        terms = (at(h) * (move[i] * move[j]) for i, j, h in self.link.hessian(among).terms())
        found: Expr = pair.sums([0.5 * total(terms)], 1)[0]
        return found

    @property
    def is_noisy(self) -> bool:
        return bool(self.link.F.entries)

    def noise(self, dW: np.ndarray) -> np.ndarray:
        """What the pairs' noise adds to y, from the increments of the members' channels.

        A pair's increment is ±(a + b)/√2, from those of its ends. The sign comes from their low
        digits. So each is normal, no two are correlated, and none depends on any list.
        """
        (pair, at), own = self._pair(), []
        for a, b in map(pair.ends, dW):
            digits = 2.0**28 * (a * b / (a * a + b * b))
            is_up = apply("positive", digits - apply("rint", digits))
            own.append(where(is_up, 0.5**0.5, -(0.5**0.5)) * (a + b))
        return pair.sums(self.link.F.map(at) @ vector(own), -1)

    @functools.cached_property
    def covariance(self) -> Matrix:
        """The rate of that of `noise`, within a member."""
        return self._summed(self.link.F.product(self.link.F.T))

    def jumps(self, before: np.ndarray) -> tuple[Expr, Expr]:
        """What H has gained and lost since some positions, by pairs that met or parted."""
        space, gains, losses = self.space, [], []
        for here, there, sign in ((self.x, before, 0.5), (before, self.x, -0.5)):
            pair, gap = Pair(space, here), space.separation
            other = space.nearest(pair.across(there))
            stays = apply("positive", constant(space.radius * space.radius) - _square(other))
            scale = constant(_JUST_INSIDE * space.radius) / apply("sqrt", _square(gap))
            on_radius = Substitution(zip(self.x, gap * scale, strict=True))(self.link.H)
            jump = where(stays, 0, sign * on_radius)
            gain = where(apply("positive", jump), jump, 0)
            sums = pair.sums([gain, gain - jump], 1)
            gains.append(sums[0])
            losses.append(sums[1])
        return total(gains), total(losses)

    def has_jumps(self, values: Values) -> bool:
        """Whether the link's H can be other than zero at the radius."""
        if not set(self.named.values()).isdisjoint(ordered([self.link.H])):
            return True
        rim = self.space.radius * self._directions(512).T
        inner, outer = (
            np.abs(Evaluator([self.link.H])({**values, **dict(zip(self.x, gaps, strict=True))})[0])
            for gaps in (0.9 * rim, _JUST_INSIDE * rim)
        )
        return not np.max(outer) <= 1e-9 * np.max(inner)

    def _directions(self, count: int) -> np.ndarray:
        normals = np.random.default_rng(0).normal(size=(count, len(self.x)))
        return np.asarray(normals / np.linalg.norm(normals, axis=1, keepdims=True))

    def examples(self, positions: np.ndarray) -> np.ndarray:
        """A separation for each member: if possible, those of real pairs at these positions."""
        some, gaps = positions[:_MOST_SEARCHED], positions[:0]
        if (np.abs(some) < FARTHEST * self.space.radius).all():
            gaps = self.space.near(some)[2]
        if not len(gaps):
            gaps = 0.9 * self.space.radius * self._directions(8)
        order = np.argsort((gaps * gaps).sum(axis=1))
        return np.asarray(gaps[order[np.linspace(0, len(gaps) - 1, len(positions)).astype(int)]])

    def require_separation(self, values: Values) -> None:
        """That the link's state obeys dQ = u dt, and nothing else."""
        link = self.link
        for name in "gJRGP":
            matrix = getattr(link, name) - self.g if name == "g" else getattr(link, name)
            entries = list(matrix.entries.values())
            if not all(e.fixed for e in entries) or np.any(Evaluator(entries)(values)):
                raise ModelError(
                    f"On Nearby, the state of {link.form.name} is the separation, so its port "
                    f"needs g = I, and it can have no J, R, G or P. Its {name} breaks that. Give "
                    "friction and noise to the port, as S= and noise=."
                )


def _square(v: np.ndarray) -> Expr:
    """Added in the order in which the search for neighbours adds."""
    return functools.reduce(Expr.__add__, v * v)


def _require_plain(link: Part) -> None:
    name, kinds = link.form.name, {kind for kind, _ in link.results}
    for output in link.form.outputs:
        if output.positions is None:
            raise refusal(
                f"The hook {output.hook} of {name} cannot be compiled, and a link in Python",
                "Write it with NumPy's functions, and a choice with np.where.",
            )
    extras = {
        "integrals": len(link.integrands),
        "events": link.events,
        "constraints": kinds & {"zero", "along"},
        "a domain": link.bounds,
        "a matrix E": "E" in kinds,
        "a source": any(entry is not ZERO for entry in link.source),
    }
    for what in (what for what, has in extras.items() if has):
        raise refusal(f"A link with {what}, as {name} has,")
