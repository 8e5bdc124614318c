"""The limits of expressions at a point where their formulas switch, or a root vanishes.

They are evaluated a tiny step away, with so many digits that nothing cancels. That is too slow for
a kernel, but it finds the curvature of np.where(x == 0, 1, sin(x) / x), and it shows a kink.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .evaluate import Evaluator, Values
from .expr import Expr, downstream, ordered
from .ops import OPERATIONS

_STEPS = np.array([[0], [2.0**-100], [2.0**-200]])
_BITS = 1000  # enough to divide by the fourth power of the smaller step
_ARITHMETIC = {"fadd": operator.add, "fsub": operator.sub, "fmul": operator.mul}
_TESTS: dict[str, Callable[[Any], bool]] = {
    "ogt": lambda a: a > 0,
    "oge": lambda a: a >= 0,
    "olt": lambda a: a < 0,
    "oeq": lambda a: a == 0,
    "une": lambda a: a != 0,
    "one": lambda a: abs(a) > 0,
}


class Limits:
    """Expressions at a point. `values` has every leaf, with one number for each member at most."""

    def __init__(self, outputs: Sequence[Expr], values: Values, variables: Sequence[Expr]) -> None:
        self._outputs, self._variables, order = outputs, variables, ordered(outputs)
        self._plain = dict(zip(order, Evaluator(order)(values), strict=True))
        self._active = downstream(order, variables)
        tied = [node for node in order if node in self._active and self._is_tied(node)]
        if all(n.op == "abs" for n in tied) and all(
            np.isfinite(self._plain[n]).all() for n in order if tied
        ):
            tied = []  # nothing jumps, and nothing is divided by it
        doubtful = downstream(order, tied)
        self._order = ordered([output for output in outputs if output in doubtful], self._is_still)
        self.values = [self._plain[output] for output in outputs]

    def __bool__(self) -> bool:
        """Whether the limits can differ from the `values`."""
        return bool(self._order)

    def _is_still(self, node: Expr) -> bool:
        return node not in self._active or bool(node.callback)

    def _is_tied(self, node: Expr) -> bool:
        y = self._plain[node]
        if node.op in ("floor", "rint"):
            return bool(np.any(abs(self._plain[node.args[0]] - y) == 0.5 * (node.op == "rint")))
        if node.operation.beside or node.op in ("abs", "norm", "nudge"):
            return not np.all(self._plain[node.args[0]])
        return node.operation.is_steep and not np.all(y)

    def settled(self, sides: int = 1) -> list[Any]:
        """The mean limit from the first sides. Where that is not finite, the plain value."""
        if not self:
            return self.values
        with np.errstate(invalid="ignore"):
            means = [sum(each) / sides for each in zip(*map(self.side, range(sides)), strict=True)]
        return [np.where(np.isfinite(m), m, v) for m, v in zip(means, self.values, strict=True)]

    def side(self, number: int) -> list[Any]:
        """The limits from one direction; NaN outside the domain. 2k + 1 is opposite to 2k."""
        near = self._near(_direction(self._variables, number))
        with np.errstate(all="ignore"):
            return [
                _extrapolated(*near[output][1:].astype(float)) if output in near else value
                for output, value in zip(self._outputs, self.values, strict=True)
            ]

    def _near(self, direction: Mapping[Expr, np.ndarray]) -> dict[Expr, np.ndarray]:
        precise = _Precise()
        near: dict[Expr, np.ndarray] = {}
        for node in self._order:
            args = [near[a] if a in near else precise.number(self._plain[a]) for a in node.args]
            code = OPERATIONS["divide" if node.op == "quotient" else node.op].code if args else ""
            if node in direction:
                y = precise.number(self._plain[node]) + _STEPS * direction[node]
            elif node.terms:
                y = precise.number(np.zeros((len(_STEPS), node.value[0].target.count)))
                for w, source in zip(node.value, args, strict=True):
                    source = np.broadcast_to(source, (len(y), w.source.count))
                    np.add.at(y.T, w.rows, (source[:, w.columns] * w.values).T)
            else:
                y = (
                    precise.intrinsic(code, *args)
                    if isinstance(code, str)
                    else code(precise, *args)
                )
            y = np.broadcast_to(y, np.broadcast_shapes(np.shape(y), _STEPS.shape))
            if node.operation.is_linear:  # what cancels in double precision is a tie here too
                y = y - np.where(self._plain[node] == 0, y[0], 0)
            near[node] = y
        return near


def _direction(variables: Sequence[Expr], number: int) -> dict[Expr, np.ndarray]:
    """All entries grow along the first. Then their signs alternate, then are random."""
    random, direction = np.random.default_rng(number // 2), {}
    for k, variable in enumerate(variables):
        count = variable.domain.count if variable.domain else 1
        signs = [1, (-1) ** (k + np.arange(count)), random.choice([-1, 1], count)]
        direction[variable] = (
            (-1) ** number * signs[min(number // 2, 2)] * random.uniform(1, 2, count)
        )
    return direction


def _extrapolated(far: np.ndarray, close: np.ndarray) -> np.ndarray:
    """What shrinks with the step tends to zero. What grows has no bound, or is round-off."""
    unbounded = np.where(abs(close) > 1e-40, np.inf * close, 0.0)
    shrinks, grows = abs(close) < abs(far) / 2, abs(close) > 1.5 * abs(far)
    return np.select([shrinks, grows], [0.0, unbounded], close)


@functools.cache
def _context() -> Any:
    import mpmath

    context = mpmath.mp.clone()
    context.prec = _BITS
    return context


class _Precise:
    """Runs the code of an operation at once, on arrays of long numbers."""

    def __init__(self) -> None:
        mp = self._mp = _context()
        self.number = np.frompyfunc(mp.mpf, 1, 1)
        self._functions = {
            "fdiv": operator.truediv,
            "pow": operator.pow,
            "rint": mp.nint,
            "cbrt": lambda a: mp.sign(a) * mp.cbrt(abs(a)),
        }

    def instruction(self, name: str, a: Any, b: Any) -> Any:
        return _ARITHMETIC[name](a, b) if name in _ARITHMETIC else self.intrinsic(name, a, b)

    def intrinsic(self, name: str, *args: Any) -> Any:
        mp = self._mp
        function = self._functions.get(name) or getattr(mp, name)

        def real(*numbers: Any) -> Any:
            try:
                y = function(*numbers)
            except (ArithmeticError, ValueError):
                return mp.nan
            if not isinstance(y, mp.mpf):
                return mp.nan
            return y * mp.inf if mp.mag(y) > 4 * _BITS else y  # its exponential would never end

        return np.frompyfunc(real, len(args), 1)(*args)

    def select(self, comparison: str, a: Any, yes: Any, no: Any) -> Any:
        holds = np.asarray(np.frompyfunc(_TESTS[comparison], 1, 1)(a), dtype=bool)
        return np.where(holds, *(self.number(c) if type(c) is float else c for c in (yes, no)))
