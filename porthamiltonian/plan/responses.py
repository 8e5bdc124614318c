"""How each port answers to its input, as far as Kirchhoff's laws need to know."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..expressions.derivatives import directional, jacobian
from ..expressions.evaluate import Evaluator, Values
from ..expressions.expr import ONE, ZERO, Expr, Substitution, calls_python, lift, ordered
from ..expressions.matrix import Matrix
from ..expressions.ties import has_pieces
from .blocks import Blocks
from .junctions import Ports

_BESIDE = 1e-140  # its square is still a number


def _mask(blocks: Blocks, slots: Iterable[int]) -> np.ndarray:
    found = np.zeros(blocks.wiring.K.shape[0], bool)
    for slot in slots:
        found[blocks.ports.positions[slot]] = True
    return found


def _nonzero(entries: Iterable[Expr]) -> list[int]:
    return [k for k, entry in enumerate(entries) if entry is not ZERO]


def marks(blocks: Blocks, varying: Matrix, with_laws: bool) -> Ports:
    """A port whose y holds a constraint's multiplier counts as nonlinear."""
    nonlinear = [slot for cell in varying.entries for slot in cell]
    nonlinear += _nonzero(blocks.law) * with_laws
    for part, span in zip(blocks.parts, blocks.ports.spans, strict=True):
        read = set(ordered(c for *_, c in part.constraints("zero")))
        nonlinear += [span.start + j for j, i, _ in part.C.chains() if part.x[i] in read]
    stores = (j for j, _, _ in blocks.C.chains())
    return Ports(*(_mask(blocks, slots) for slots in (nonlinear, stores, _nonzero(blocks.source))))


def slope_at_zero(blocks: Blocks, slot: int) -> Expr:
    (slope,) = directional([blocks.law[slot]], {blocks.u[slot]: ONE})
    return Substitution(dict.fromkeys(blocks.u, ZERO))(slope)


def jumps_at_zero(blocks: Blocks, values: Values) -> dict[int, tuple[Expr, Expr]]:
    """By slot, the values just below and just above u = 0, of each law that jumps there.

    Other values of the parameters may open a jump, so arbitrary ones are tried too.
    """
    found = {}
    for j, law in enumerate(blocks.law):
        if blocks.law_inputs[j] != [j] or not has_pieces([law]) or calls_python([law]):
            continue
        u, others = blocks.u[j], [n for n in ordered([law]) if n.op in ("field", "parameter")]
        arbitrary = {leaf: np.array([0.6 + 0.3 * np.sin(k)]) for k, leaf in enumerate(others)}
        for given in (values, {}):
            leaves = {**values, **arbitrary} | {n: given[n] for n in others if n in given}
            with np.errstate(all="ignore"):
                sizes = [
                    np.abs(Evaluator([law])(leaves | {u: np.array([at])})[0])
                    for at in (-_BESIDE, _BESIDE, -1e-60, 1e-60)
                ]
            if np.any(sizes[0] + sizes[1] > 0.9 * (sizes[2] + sizes[3])):
                below, above = (Substitution({u: lift(at)})(law) for at in (-_BESIDE, _BESIDE))
                found[j] = below, above
    return found


class Elastance(NamedTuple):
    """Γ in dy/dt = Γ u, which is 1/C for a capacitor, and the ports for which that fails."""

    gamma: Matrix
    is_irregular: np.ndarray

    @classmethod
    def of(cls, blocks: Blocks) -> Elastance:
        own_effort = blocks.interactions.stacked(blocks.efforts, False)
        y, index = blocks.C @ own_effort + blocks.source, {x: i for i, x in enumerate(blocks.x)}
        large = [
            [span.start + j for j in dict.fromkeys(j for j, _, _ in part.C.chains())]
            for part, span in zip(blocks.parts, blocks.ports.spans, strict=True)
            if part in blocks.large
        ]
        y[[j for own in large for j in own]] = ZERO  # these count as irregular, whatever their Γ
        terms = [
            (j, index[x], d) for j, row in enumerate(jacobian(y, index)) for x, d in row.items()
        ]
        slopes = Matrix.summing(blocks.C.shape, terms)
        gamma = slopes.product(blocks.B)
        irregular = {j for j, _, d in slopes.terms() + gamma.terms() if not d.fixed}
        irregular |= {
            j for own in (blocks.J, blocks.R, blocks.G) for j, _ in slopes.product(own).entries
        }
        irregular |= {j for j in range(len(y)) if not set(blocks.tuned).isdisjoint(ordered([y[j]]))}
        irregular |= {
            j for j, i in blocks.C.entries if blocks.interactions.acts_on(slice(i, i + 1))
        }
        for part, span in zip(blocks.parts, blocks.ports.spans, strict=True):
            if part.constraints("zero") or part.constraints("along"):
                irregular.update(range(span.start, span.stop))
        entries = {at: value for at, value in gamma.entries.items() if value.fixed}
        pattern = dict.fromkeys(gamma.entries, ONE)
        pattern |= {(j, k): ONE for own in large for j in own for k in own}
        irregular.update(j for own in large for j in own)
        return cls(Matrix(gamma.shape, pattern | entries), _mask(blocks, irregular))
