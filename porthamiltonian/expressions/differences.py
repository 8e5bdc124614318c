"""Derivatives of Python functions, by central differences whose step is checked.

A first step is guessed from the size of the coordinate and of the round-off. It is accepted only
if a shorter one gives the same derivative. Otherwise the function has a feature finer than the
step, which shorter steps resolve, or more round-off than it seems to, which longer steps average.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

VectorMap = Callable[[np.ndarray], np.ndarray]

_RATIO = (3 - 5**0.5) / 2  # of one step to the next; no periodic function repeats on both
_TOLERANCE = 1e-6
_ROUND_OFF = 100 * np.finfo(float).eps
_MOST_STEPS = 25


class _Stencil(NamedTuple):
    """The parts of f's change that are odd and even in the step, which is √`area`."""

    area: float
    odd: np.ndarray
    even: np.ndarray
    size: np.ndarray  # of f


class _Verdict(NamedTuple):
    """How far a stencil is from the next shorter one, in the units of f."""

    odd: Any
    even: Any
    change: Any  # of f, in the parts that the derivative is taken from
    noise: Any  # the round-off that is to be expected
    order: int

    @property
    def miss(self) -> Any:
        return self.odd + self.even

    @property
    def share(self) -> Any:
        return self.miss / self.change

    @property
    def is_clean(self) -> Any:
        return self.miss <= self.noise

    @property
    def is_accurate(self) -> Any:
        error = self.miss if self.order == 1 else self.even
        return error <= _TOLERANCE * self.change + self.noise

    @property
    def agrees(self) -> Any:
        """For a second derivative, the odd part only has to show that f is smooth."""
        return self.is_accurate & (self.odd <= 1e-3 * self.change + self.noise)


class _Ladder:
    """Stencils whose step is `_RATIO`ᵏ times the first, for the rungs k in `rungs`."""

    def __init__(
        self, stencil: Callable[[float], _Stencil], first: _Stencil, rungs: range, order: int
    ) -> None:
        self._stencil, self._rungs, self._order = stencil, rungs, order
        self._stencils: dict[float, _Stencil] = {0: first}
        self._verdicts: dict[float, _Verdict] = {}

    def _at(self, k: float) -> _Stencil:
        if k not in self._stencils:
            try:
                self._stencils[k] = self._stencil(_RATIO**k)
            except Exception:  # outside the function's domain
                self._stencils[k] = _Stencil(1.0, *[np.nan * self._stencils[0].size] * 3)
        return self._stencils[k]

    def _verdict(self, k: float) -> _Verdict:
        if k not in self._verdicts:
            a, b = self._at(k), self._at(k + 1)
            odd = np.abs(a.odd - (a.area / b.area) ** 0.5 * b.odd)
            even = np.abs(a.even - a.area / b.area * b.even)
            change = np.abs(a.even) + (np.abs(a.odd) if self._order == 1 else 0)
            noise = _ROUND_OFF * (a.size + np.abs(a.odd) + np.abs(a.even))
            self._verdicts[k] = _Verdict(odd, even, change, noise, self._order)
        return self._verdicts[k]

    def _estimate(self, k: float) -> np.ndarray:
        stencil = self._at(k)
        if self._order == 1:
            return stencil.odd / (2 * stencil.area**0.5)
        return stencil.even / stencil.area

    def _doubt(self, k: int) -> np.ndarray:
        return np.abs(self._estimate(k) - self._estimate(k + 1))

    def best(self) -> tuple[np.ndarray, float]:
        """The derivative, and the shortest of the steps that gave it, as a share of the first."""
        with np.errstate(all="ignore"):
            found, rungs = self._estimate(0), np.zeros(len(self._at(0).size), int)
            for output in np.flatnonzero(~self._verdict(0).is_clean).tolist():
                rungs[output] = self._rung(output)
                found[output] = self._estimate(int(rungs[output]))[output]
            if _RATIO**-self._rungs.start < (1e-6 if self._order == 1 else 1e-4):
                self._recover_lost_terms(found, rungs)
        return found, _RATIO ** float(rungs.max() if len(rungs) else 0)

    def _recover_lost_terms(self, found: np.ndarray, rungs: np.ndarray) -> None:
        """Near zero the step is tiny, and a term such as 1 − cos x may not move at all within it.

        A long step then gives another derivative, but so it does in a model with small units. The
        two are told apart by how the derivative changes with the step: round-off makes it jump.
        """
        pending = np.ones(len(found), bool)
        for k in (self._rungs.start, self._rungs.start + 6):
            gap = np.abs(self._estimate(k) - found)
            pending &= ~(gap <= 10 * _TOLERANCE * np.abs(found))
            if not pending.any():
                return
            is_smooth = pending & (self._verdict(k).share < 1e-3)
            for output in np.flatnonzero(is_smooth & (gap > 10 * self._doubt(k))).tolist():
                if self._jumps(output, int(rungs[output]), k):
                    best = k
                    while self._doubt(best + 1)[output] < 0.2 * self._doubt(best)[output]:
                        best += 1
                    found[output], rungs[output] = self._estimate(best)[output], best
            pending &= ~is_smooth

    def _jumps(self, output: int, short: float, long: float) -> bool:
        """Whether the estimate leaves its value at the short step by a jump."""
        start, end = self._estimate(short)[output], self._estimate(long)[output]

        def progress(k: float) -> float:
            return float(abs((self._estimate(k)[output] - start) / (end - start)))

        while short - long > 0.01:
            middle = (short + long) / 2
            short, long = (middle, long) if progress(middle) < 0.25 else (short, middle)
        return progress(long) - progress(short) > 0.1

    def _rung(self, output: int) -> int:
        """The best rung for an output whose first two stencils differ by more than round-off."""

        @functools.cache
        def verdict(k: int) -> _Verdict:
            odd, even, change, noise, order = self._verdict(k)
            return _Verdict(odd[output], even[output], change[output], noise[output], order)

        def fades(k: int) -> bool:
            return bool(verdict(k).is_clean or verdict(k + 1).miss < 0.16 * verdict(k).miss)

        if verdict(0).miss < 10 * verdict(0).noise and verdict(0).is_accurate:
            return 0
        # As a feature is resolved, the miss fades. Between two jumps of round-off it just stops.
        faded, stopped = [], 0
        for k in range(self._rungs.stop):
            now, earlier = verdict(k), [verdict(j).miss for j in range(max(k - 5, 0), k)]
            has_faded = k > 1 and earlier[-1] < 1e-3 * max(earlier) and fades(k - 1)
            if now.is_clean and not has_faded:
                stopped = k
                break
            if now.is_clean or (now.agrees and now.share < 1e-3 and fades(k) and fades(k + 1)):
                while k and verdict(k - 1).is_accurate:
                    k -= 1
                return k
            faded += [k] if has_faded and now.share < 0.01 else []
        if not faded:
            longer = range(0, max(self._rungs.start, -_MOST_STEPS) - 1, -1)
            for k in longer:
                if verdict(k).agrees:
                    return k
            faded = [k for k in longer if verdict(k).share < 1e-3]
        return min(faded, key=lambda k: float(verdict(k).share), default=stopped)


class Differences:
    """The derivatives of f at x. Those along one coordinate are kept for the mixed ones."""

    def __init__(self, f: VectorMap, x: np.ndarray) -> None:
        self._f, self.x, self._centre = f, x.copy(), f(x.copy())
        self._found: dict[tuple[int, int], tuple[np.ndarray, float]] = {}

    def __call__(self, along: tuple[int, ...]) -> np.ndarray:
        """Along none, one or two coordinates."""
        if not along:
            return self._centre
        return self._along(along[0], len(along))[0] if len(set(along)) == 1 else self._mixed(*along)

    def _at(self, *moves: tuple[int, float]) -> np.ndarray:
        moved = self.x.copy()
        for i, h in moves:
            moved[i] += h
        return self._f(moved)

    def _exact(self, i: int, h: float) -> float:
        """The step that adding h really takes."""
        return float((self.x[i] + h) - self.x[i])

    def _widest(self, i: int, order: int) -> float:
        return (1e-4 if order == 1 else 1e-3) * max(abs(float(self.x[i])), 1.0)

    def _rungs(self, order: int, *steps: tuple[int, float]) -> range:
        """From the widest step down to one that the coordinate can just tell from zero."""
        wider = min(self._widest(i, order) / h for i, h in steps)
        finer = max(16 * np.spacing(abs(self.x[i])) / h for i, h in steps)
        first, last = np.log([wider, finer]) / np.log(_RATIO)
        return range(int(min(first, 0)), int(min(last, _MOST_STEPS)) + 1)

    def _stencil(self, i: int, h: float, share: float = 1.0) -> _Stencil:
        h = self._exact(i, share * h)
        ahead, behind = self._at((i, h)), self._at((i, -h))
        return _Stencil(h**2, ahead - behind, ahead - 2 * self._centre + behind, abs(self._centre))

    def _along(self, i: int, order: int) -> tuple[np.ndarray, float]:
        """The derivative, and the step that gave it."""
        if (i, order) not in self._found:
            h, first = self._first_step(i, order)
            stencil = functools.partial(self._stencil, i, h)
            value, share = _Ladder(stencil, first, self._rungs(order, (i, h)), order).best()
            self._found[i, order] = value, self._exact(i, share * h)
        return self._found[i, order]

    def _first_step(self, i: int, order: int) -> tuple[float, _Stencil]:
        """It starts as a fraction of the coordinate, and grows until the differences stand clear
        of the round-off in f. The fraction is less for a large coordinate, which may be an angle.
        """
        size, widest = abs(float(self.x[i])), self._widest(i, order)
        h = (1e-7 if order == 1 else 1e-5) * max(size, 1e-100 if size else 1e-30)
        h /= min(max(size, 1.0), 1e4) ** 0.5
        wanted = (1e-6 if order == 1 else 1e-8) * np.abs(self._centre)
        while True:
            h = self._exact(i, h) or widest
            stencil = self._stencil(i, h)
            signal = np.abs(stencil.even) + (np.abs(stencil.odd) if order == 1 else 0)
            moving = signal > 0
            lack = float(np.min(wanted[moving] / signal[moving])) if moving.any() else 1e12
            if not lack > 1 or h >= 0.99 * widest:
                return h, stencil
            h = min(widest, h * min(max(2 * lack**0.5, 10.0), 1e3))

    def _mixed(self, i: int, j: int) -> np.ndarray:
        steps = [(k, self._along(k, 2)[1]) for k in (i, j)]

        def stencil(share: float) -> _Stencil:
            h, k = (self._exact(axis, share * step) for axis, step in steps)
            signs = itertools.product((1, -1), repeat=2)
            corners = np.array([a * b * self._at((i, a * h), (j, b * k)) for a, b in signs])
            return _Stencil(
                4 * h * k, 0 * corners[0], corners.sum(axis=0), abs(corners).max(axis=0)
            )

        return _Ladder(stencil, stencil(1.0), self._rungs(2, *steps), 2).best()[0]
