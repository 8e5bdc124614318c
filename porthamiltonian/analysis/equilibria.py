"""States at which the drift vanishes."""

from __future__ import annotations

import contextlib
import itertools
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..declarations.model import Model
from ..errors import ModelError, outside
from ..plan.domains import require_within
from ..plan.visits import disputes
from .conserved import conserved
from .dynamics import Dynamics
from .leaves import Leaves
from .null_space import product
from .scaling import balancing, equilibration
from .surface import Surface

_MOST_STEPS = 300
_FADED = 1e-8
_LONGEST = 1e6  # of a step in time, in units of the fastest mode


def equilibrium(
    system: Model,
    x0: Any = None,
    inputs: Mapping[str, Any] | None = None,
    *,
    parameters: Mapping[str, Any] | None = None,
) -> np.ndarray:
    """A state near x0, stable or not, at which the Itô drift is zero.

    Every linear quantity that the drift conserves keeps its value at x0, which is the initial
    state by default. So do the Casimir functions of J − R, such as the length of a spin, where the
    search finds such an equilibrium. `inputs` and `parameters` are as for `linearize`.
    """
    dynamics = Dynamics(system, x0, inputs, "x0", parameters)
    C, leaves = conserved(dynamics, noise=False), Leaves(dynamics)
    with np.errstate(all="ignore"):
        confinements: list[Leaves | Surface | None] = [None]
        if dynamics.plan.constraints.is_curved:
            confinements = [Surface(dynamics)]
        elif not dynamics.plan.constraints.has_unknowns and leaves.constraints(dynamics.x) > len(C):
            confinements = [leaves, None]
        for confinement, downhill in itertools.product(confinements, (False, True)):
            search = _Search(dynamics, C, confinement, downhill)
            if (found := search.run()) is None and search.is_astray():
                search = _Search(dynamics, C, confinement, downhill, _FADED)
                found = search.run()
            if found is not None:
                for dispute in disputes(dynamics.system, dynamics.snapshot, found[None]):
                    raise ModelError(dispute.message)
                require_within(dynamics.snapshot, found, "The equilibrium found", "Try another x0.")
                _warn_of_events(dynamics, found)
                if dynamics.plan.constraints.descriptors.algebraic:
                    return dynamics.settling.values(found, dynamics.leaves).values
                return found
        k = int(np.argmax(search.excess()))
    j = int(np.argmax(np.abs(search.x - dynamics.x)))
    raise ModelError(
        f"No equilibrium was found from x0. The search took {dynamics.name(j)} from "
        f"{dynamics.x[j]:.6g} to {search.x[j]:.6g}, where the drift of {dynamics.name(k)} was "
        f"still {search.f[k]:.6g}. There may be none, as under a force that nothing balances; "
        "otherwise start nearer, at the end of a simulation for instance."
    )


def _warn_of_events(dynamics: Dynamics, found: np.ndarray) -> None:
    plan, both = dynamics.plan, np.array([dynamics.x, found])
    for group in plan.groups:
        for event in (event for event in group.part.events if event.reset):
            (holds,) = dynamics.snapshot.evaluate([event.holds], both)
            before, after = np.broadcast_to(holds, (2, len(group.owners)))
            for member in np.flatnonzero(after > before)[:1]:
                warnings.warn(
                    f"The search ignores events, and {event.name!r} of "
                    f"{plan.describe(group, member)} would fire on the way from x0 to this "
                    "equilibrium. To see where the model comes to rest, simulate it.",
                    RuntimeWarning,
                    stacklevel=outside(),
                )
                return


class _Search:
    """Newton's method where it converges; elsewhere, ever longer implicit steps of the motion.

    With `downhill`, no step runs against an unstable mode, so it goes where the motion would.
    Slopes that fade as the motion ends can distort the units, until round-off leads the search
    astray. The units then ignore any slope that is under the share `faded` of its row.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        C: np.ndarray,
        leaves: Leaves | Surface | None,
        downhill: bool,
        faded: float = 0.0,
    ) -> None:
        self._faded = faded
        self._dynamics, self._C, self._leaves, self._downhill = dynamics, C, leaves, downhill
        self._reach, self._duration = np.abs(dynamics.x), 1.0
        self._move(dynamics.x)
        self._units = self._d

    def _move(self, x: np.ndarray) -> None:
        self.x, self._reach = x, np.maximum(self._reach, np.abs(x))
        self.f, self._sizes = self._dynamics.drift(x)
        A = self._dynamics.jacobian(x)[0]
        A = self._A = np.where(np.isfinite(A), A, 0.0)
        terms = np.abs(A) * self._reach
        self._counts = ~(terms < self._faded * terms.sum(axis=1, keepdims=True)) | (terms == 0)
        self._d, self._normals = balancing(A * self._counts), A[:0]
        self._f_along, self._A_along = self.f, A  # their parts within the leaf
        if self._leaves:
            self._normals = self._leaves.normals(x)
            both = self._along(np.column_stack([self.f, A]))
            self._f_along, self._A_along = both[:, 0], both[:, 1:]

    def _along(self, rates: np.ndarray) -> np.ndarray:
        """Their parts within the leaf, which still keep the conserved quantities.

        Zeros stay exact, since round-off in their place would pass for a slope in tiny units.
        """
        N, cancelled = np.vstack([self._normals, self._C]), 10 * self._dynamics.precision
        N = N / np.linalg.norm(N * self._d, axis=1, keepdims=True)
        across = np.linalg.pinv(N * self._d, 1e-12)
        across[np.abs(across) < 1e-13 * np.abs(across).max(axis=0, initial=0.0)] = 0
        less_across = np.hstack([np.eye(len(rates)), -self._d[:, None] * across])
        return product(less_across, np.vstack([rates, product(N, rates, cancelled)]), cancelled)

    def run(self) -> np.ndarray | None:
        for _ in range(_MOST_STEPS):
            if self.is_astray():
                return None
            if self.has_arrived():
                return self.polished()
            growth = self._growth() if self._downhill else 0.0
            if not ((not growth and self.newton()) or self.follow(growth)):
                break
        # At a root of infinite slope, as of √x, no step is nearly linear.
        is_stuck_at_root = np.all(self.excess(self._round_off()) <= 1000)
        return self.polished() if is_stuck_at_root else None

    def is_astray(self) -> bool:
        """Whether a conserved quantity has changed."""
        allowed = np.abs(self._C) @ (1e-3 * self._reach + self._round_off())
        return bool(np.any(np.abs(self._C @ (self.x - self._dynamics.x)) > allowed))

    def _round_off(self) -> np.ndarray:
        """What each state gets from the others'."""
        return 1e-9 * self._units * np.max(self._reach / self._units, initial=0.0)

    def _growth(self) -> float:
        rates = np.linalg.eigvals(self._A_along * self._d / self._d[:, None])
        fastest = float(rates.real.max())
        return fastest if fastest > 1e-7 * np.abs(rates).max() else 0.0

    def excess(self, floor: Any = 0.0) -> np.ndarray:
        """The drift, in units of what round-off could explain."""
        # The second term lets a state count as zero once it is negligible beside its past values.
        allowed = self._dynamics.precision * (self._sizes + np.abs(self._A) @ (self._reach + floor))
        return np.where(self.f == 0, 0.0, np.abs(self.f) / allowed)

    def has_arrived(self) -> bool:
        return bool(np.all(self.excess() <= 1))

    def polished(self) -> np.ndarray | None:
        """None if the steps march on: a force that only fades with distance has no root."""
        x, path = self.x, [self.x]
        for _ in range(3):
            if self.f.any() and self.newton() and self.has_arrived():
                x = self.x
            path.append(self.x)
        steps = np.diff(path, axis=0)
        steps *= np.sign(steps[0])
        noise = self._round_off()
        marches = (steps.min(axis=0) > 1e-4 * self._reach + noise) & (steps[-1] > 0.9 * steps[0])
        return None if marches.any() else self._cleaned(x)

    def _cleaned(self, x: np.ndarray) -> np.ndarray:
        """With zeros for what is only round-off, unless the drift is the worse for it."""
        precision = self._dynamics.precision
        clean = np.where(np.abs(x) < precision * self._reach, 0.0, x)
        try:
            (before, _), (after, sizes) = map(self._dynamics.drift, (x, clean))
        except (ArithmeticError, ValueError):  # outside the domain of a hook in Python
            return x
        is_sound = np.isfinite(sizes) & (np.abs(after) <= np.abs(before) + precision * sizes)
        return clean if is_sound.all() else x

    def newton(self) -> bool:
        """The shortest step, since the equilibria may form a family."""
        C, d, n = self._C, self._d, len(self.x)
        M, zeros = np.vstack([self._A_along, C, self._normals]) * d, np.zeros(len(self._normals))
        r, c = equilibration(np.vstack([M[:n] * self._counts, M[n:]]))
        inverse = c[:, None] * np.linalg.pinv(r * M * c, 10 * self._dynamics.precision) * r.T
        wanted = np.r_[-self._f_along, C @ (self._dynamics.x - self.x), zeros]
        step = inverse @ wanted
        unmet = np.linalg.norm(r.T * (M @ step - wanted))
        round_off = self._dynamics.precision * np.r_[self._sizes, np.abs(C) @ self._reach, zeros]
        if unmet > 1e-3 * np.linalg.norm(r.T * wanted) + np.linalg.norm(r.T * round_off):
            return False
        shares = (1.0, 0.5, 0.25, 0.125)
        return any(self._try(share * step, d, inverse[:, :n].__matmul__) for share in shares)

    def follow(self, growth: float) -> bool:
        d = self._d
        A = self._A_along * d / d[:, None]
        rate = np.linalg.norm(A, 1) or 1.0
        self._duration = min(self._duration, rate / (2 * growth)) if growth else self._duration
        for _ in range(100):
            with contextlib.suppress(np.linalg.LinAlgError):
                inverse = np.linalg.inv(rate / self._duration * np.eye(len(A)) - A) / d
                if self._try(inverse @ self._f_along, d, inverse.__matmul__):
                    self._duration = min(3 * self._duration, _LONGEST)
                    return True
            self._duration /= 5
        return False

    def _try(self, step: np.ndarray, d: np.ndarray, response: Callable[[Any], Any]) -> bool:
        """Take a step, in units of d, if the drift is nearly linear along it."""
        move = d * step
        # A barrier such as log x or 1/x shows only just before a state changes its sign.
        crossings = -self.x / move
        first = np.sort(crossings[(crossings > 0) & (crossings < 1)])[:4]
        moves = np.append(1.0, (1 - 1e-6) * first)[:, None] * move
        try:
            f, sizes = self._dynamics.drift(self.x + moves)
            energy = self._dynamics.snapshot.hamiltonian(self.x + move)
        except (ArithmeticError, ValueError):  # outside the domain of a hook in Python
            return False
        bend = f - self.f - moves @ self._A.T
        bend[np.abs(bend) < self._dynamics.precision * (sizes + self._sizes)] = 0
        worst = np.linalg.norm(response(bend.T), axis=0).max()
        if not (np.isfinite(energy) and worst <= 0.5 * np.linalg.norm(step) < np.inf):
            return False
        end = (
            self._leaves.slide(self.x, move, d)
            if self._leaves and len(self._normals)
            else self.x + move
        )
        if end is None:
            return False
        self._move(end)
        return True
