"""A system to first order about a state."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..declarations.model import Model
from ..declarations.states import one_state, real_array
from ..errors import ModelError, outside
from ..plan.consistency import made_consistent
from ..plan.plan import Plan
from ..plan.snapshot import dense
from .dynamics import Dynamics
from .expansion import Expansion
from .modes import Modes
from .multiplicative import MOST_STATES, SecondMoments
from .null_space import product
from .propagation import propagate
from .scaling import balancing, solve
from .stationary import FREEZE, stationary
from .surface import Surface


class Law(NamedTuple):
    """The first two moments of the state."""

    mean: np.ndarray
    covariance: np.ndarray


class Linearization:
    """dz = [drift + A (z − x) + B v] dt + G dW,    δy = C (z − x) + D v.

    z is the state, and v an input on top of those given to `linearize`. v and y join the system's
    ports in order; on a network that exposes none, those of all its nodes. G is the noise at x; if
    the noise depends on the state, the moments also take in its first derivative. The arrays are
    the attributes `x`, `drift`, `A`, `B`, `C`, `D` and `G`.
    """

    def __init__(self, dynamics: Dynamics, freeze_noise: bool) -> None:
        plan, x = dynamics.plan, dynamics.x
        self._dynamics, self._freeze_noise = dynamics, freeze_noise or plan.constraints.is_curved
        self.x, self.G = x, dynamics.snapshot.diffusion(x)
        drift, (self.A, sizes), kinked = dynamics.motion.examined(x, dynamics.leaves)
        self.drift, self._drift_sizes = drift
        at, outputs = (
            port_positions(plan),
            Expansion(dynamics.snapshot, dynamics.flow.y, plan.ports),
        )
        B, _, D = dynamics.snapshot.between(x, at, dynamics.flow, dynamics.leaves)
        _, (C, _), kinked_outputs = outputs.examined(x, dynamics.leaves)
        self.B, self.C, self.D = dense(B, "B"), C[at], dense(D, "D")
        surface = Surface(dynamics)
        algebraic = plan.constraints.descriptors.algebraic
        self._normals = surface.normals(x)
        self._barred = len(self._normals) + sum(plan.states.domains[k].count for k in algebraic)
        if plan.constraints.is_curved:  # off the constraints, the drift has no meaning
            onto = surface.projector(x, balancing(self.A))
            self.A, sizes = product(self.A, onto, dynamics.precision), sizes @ np.abs(onto)
        rough = ~np.isfinite(self.A).all(axis=1) | ~np.isfinite(self.drift)
        if rough.any() or not np.isfinite(self.C).all():
            what = f"The drift of {dynamics.name(int(rough.argmax()))}" if rough.any() else "y"
            raise ModelError(f"{what} has no finite derivative at x. Linearize at another state.")
        if kinked.any():
            _warn_of_kink(f"The drift of {dynamics.name(int(kinked.argmax()))}", "A")
        elif kinked_outputs[at].any():
            _warn_of_kink("The output y", "C")
        for array in (self.x, self.drift, self.A, self.B, self.C, self.D, self.G):
            array.flags.writeable = False
        self._modes = Modes(self.A, sizes, dynamics.precision)

    def eigenvalues(self) -> np.ndarray:
        """Those of A, by falling real part, which is exactly 0 for a conserved or undamped mode.

        A has a zero for each direction that a constraint bars. Those are left out.
        """
        found = self._modes.eigenvalues
        return np.delete(found, np.argsort(np.abs(found), kind="stable")[: self._barred])

    def moments(self, t: Any, x0: Any = None) -> Law:
        """The mean and covariance of the state at the time t, from x0, which is x by default.

        An array of times puts its axes first.
        """
        times, n = real_array(t, "t", finite=False), len(self.x)
        if len(wrong := times[~np.isfinite(times) | (times < 0)]):
            raise ModelError(
                f"t must be finite and 0 or more, not {wrong[0]:g}. "
                "stationary_covariance() gives the limit of long times."
            )
        start = self.x if x0 is None else one_state(x0, self._dynamics.plan.sizes, "x0")
        N, move = self._normals, start - self.x
        if np.any(
            np.abs(N @ move) > 1e-6 * np.abs(N) @ np.abs(move)
        ):  # off the constraints' tangents
            made_consistent(self._dynamics.snapshot, start)  # it refuses a start off them too
        slope, G = self.drift + self.A @ move, self._noise_at(start)
        second = SecondMoments(self.A, self._N, self._dynamics.precision) if self._N.any() else None
        mean, covariance = np.empty((*times.shape, n)), np.empty((*times.shape, n, n))
        for at, time in np.ndenumerate(times):
            with np.errstate(all="ignore"):
                mean[at], covariance[at] = propagate(self.A, slope, G, time, self._modes.rate)
                if second:
                    covariance[at] = second.at(time, slope, G, self._modes.rate)
            if not (np.isfinite(mean[at]).all() and np.isfinite(covariance[at]).all()):
                raise ModelError(f"The moments overflow by t = {time:g}. Ask for an earlier time.")
        return self._with_algebraic(Law(start + mean, covariance))

    def _with_algebraic(self, law: Law) -> Law:
        """A and G leave algebraic states still. Their moments follow from the others'."""
        dynamics = self._dynamics
        if not dynamics.plan.constraints.descriptors.algebraic:
            return law
        here, T = (
            f(self.x, dynamics.leaves).values
            for f in (dynamics.settling.values, dynamics.settling.slopes)
        )
        return Law(here + (law.mean - self.x) @ T.T, T @ law.covariance @ T.T)

    def stationary_covariance(self, *, project: bool = False) -> np.ndarray:
        """The limit of the covariance in `moments`. A conserved quantity has no variance.

        With `project`, the modes with eigenvalue 0 are first taken out of the state, so that one
        which diffuses does no harm. On a ring of agents, p becomes p − mean p.
        """
        G = self._noise_at(self._settled())
        found = stationary(self.A, G, self._N, self._modes, self._dynamics, project).covariance()
        return self._with_algebraic(Law(self.x, found)).covariance

    def spectrum(self, omega: Any, *, project: bool = False) -> np.ndarray:
        """The spectral density of the states at the angular frequency ω, as (states, states).

            S(ω) = T G Gᵀ Tᴴ,    T = (iω I − A)⁻¹

        It is two-sided: its integral over all ω is 2π times the `stationary_covariance`, and
        `project` is as there. The diagonal has the power spectra, and is real. SciPy's `welch`
        estimates 2 S(2πf). An array of ω puts its axes first. A state that diffuses has a
        spectrum too, except at ω = 0.
        """
        points, n = real_array(omega, "omega"), len(self.x)
        A, G = self.A, self._noise_at(self._settled())
        keeps_diffusion = not (project or self._N.any())
        settled = stationary(A, G, self._N, self._modes, self._dynamics, project or keeps_diffusion)
        precision = 100 * self._dynamics.precision
        if not (keeps_diffusion and product(self._modes.left, G, precision).any()):
            A, G = settled.A, settled.additive_noise()
        elif not points.all():
            raise ModelError(
                "A mode of this model diffuses, so its spectrum has no bound at ω = 0. Ask for a "
                "value beside it, or pass project=True to take that motion out."
            )
        result, d = np.empty((*points.shape, n, n), complex), balancing(A)[:, None]
        A, G = A * d.T / d, G / d
        for at, point in np.ndenumerate(points):
            response = d * np.linalg.solve(1j * point * np.eye(n) - A, G)
            result[at] = response @ response.conj().T
        result = self._with_algebraic(Law(self.x, result)).covariance
        return np.asarray((result + result.conj().swapaxes(-1, -2)) / 2)

    def transfer(self, s: Any) -> np.ndarray:
        """C (s I − A)⁻¹ B + D, as (outputs, inputs). An array of s puts its axes first."""
        try:
            points = np.asarray(s)
        except ValueError:  # ragged
            points = np.array(np.nan)
        if points.dtype.kind not in "iufc" or not np.isfinite(points).all():
            raise ModelError(f"s must be finite complex numbers, such as 1j * ω, not {s!r:.60}.")
        if not self.D.size:
            raise ModelError("The system has no port, so no transfer function. Give it ports().")
        result = np.empty((*points.shape, *self.D.shape), complex)
        for at, point in np.ndenumerate(points):
            try:
                response = solve(point * np.eye(len(self.x)) - self.A, self.B) if point else None
                result[at] = self.D + self.C @ (self._static() if response is None else response)
            except np.linalg.LinAlgError:
                raise ModelError(
                    f"s = {point:g} is an eigenvalue, where the response has no bound. "
                    "Ask for a value beside it."
                ) from None
        return result

    def _settling(self, forces: np.ndarray) -> np.ndarray:
        """How far constant forces move the state, leaving out the modes with eigenvalue 0."""
        kept = self._modes.moving
        others = (self._modes.rate or 1.0) * (np.eye(len(kept)) - kept)
        return solve(others - self.A, kept @ forces)

    def _static(self) -> np.ndarray:
        """The response at s = 0, which exists if the ports miss the modes that stand still."""
        modes, cancelled = self._modes, 100 * self._dynamics.precision
        W, V = modes.left, modes.right
        seen, driven = product(self.C, V, cancelled), product(W, self.B, cancelled)
        step = product(W, product(self.A, V, cancelled), cancelled)
        inverse = solve(W @ V, np.eye(len(W)))
        for _ in W:
            driven = product(inverse, driven, cancelled)
            if product(seen, driven, cancelled).any():
                raise np.linalg.LinAlgError
            if not (driven := product(step, driven, cancelled)).any():
                break
        return self._settling(self.B)

    @cached_property
    def _N(self) -> np.ndarray:
        """How the noise grows with the state: a matrix for each channel, or none."""
        n = len(self.x)
        if self._freeze_noise or self._dynamics.plan.noise.is_additive:
            return np.zeros((0, n, n))
        if n > MOST_STATES:
            raise ModelError(
                f"This model's noise depends on its state, and then moments take {MOST_STATES} "
                f"states at most, not {n:,}. If the noise is weak, {FREEZE}; otherwise simulate."
            )
        dynamics = self._dynamics
        units = map(dynamics.increments, np.eye(dynamics.plan.wiring.channels))
        columns = [dynamics.kick.examined(self.x, dW) for dW in units]
        N = np.array([slopes.values for _, slopes, _ in columns])
        if not np.isfinite(N).all():
            raise ModelError(
                f"The noise has no finite derivative at x. Linearize at another state, or {FREEZE}."
            )
        if any(kinked.any() for *_, kinked in columns):
            _warn_of_kink("The noise", "its expansion")
        return N

    def _noise_at(self, z: np.ndarray) -> np.ndarray:
        return self.G + (self._N @ (z - self.x)).T if len(self._N) else self.G

    def _settled(self) -> np.ndarray:
        """Where the mean goes. The model must agree with its expansion there, to 0.1%."""
        dynamics, d = self._dynamics, balancing(self.A)
        if np.all(np.abs(self.drift) <= dynamics.precision * self._drift_sizes):
            return self.x
        lasting = self.drift - self._modes.moving @ self.drift
        move = self._settling(self.drift[:, None])[:, 0] + 10 * lasting / self._modes.slowest
        z = self.x + move
        with np.errstate(all="ignore"):
            (f, sizes), A = dynamics.drift(z), dynamics.jacobian(z)[0]
            G = dynamics.snapshot.diffusion(z)
        allowed = 1e-3 * np.abs(self.A) @ np.abs(move)
        allowed += 100 * dynamics.precision * (sizes + np.abs(self.A) @ np.abs(z))
        agrees = np.all(np.abs(f - self.drift - self.A @ move) <= allowed)
        for here, there in ((self.A * d, A * d), (self._noise_at(z), G)):
            largest = np.abs(here).max(axis=1, keepdims=True, initial=0.0)
            agrees &= np.all(np.abs(there - here) <= 1e-3 * np.abs(here) + 1e-6 * largest)
        if not (agrees or self._is_drowned(move)):
            noise = dynamics.plan.noise
            remedy = "Linearize at ph.equilibrium(system, x)."
            if noise.stratonovich.any() and not noise.is_additive:
                remedy += (
                    " Stratonovich or kinetic noise adds to the Itô drift, and may leave no "
                    "equilibrium near x. Then use moments(t) for a short time, or simulate."
                )
            raise ModelError(
                "The model is nonlinear and x is no equilibrium, so the state does not stay "
                f"where this linearization holds. {remedy}"
            )
        return z

    def _is_drowned(self, move: np.ndarray) -> bool:
        """Whether a move of the mean is round-off beside x, or beside what noise soon does."""
        rate = self._modes.rate or 1.0
        soon = propagate(self.A, 0 * move, self.G, 1 / rate, rate)[1].diagonal()
        return bool(np.all(np.abs(move) <= 1e-9 * np.sqrt(np.abs(soon)) + 1e-11 * np.abs(self.x)))

    def __repr__(self) -> str:
        (n, channels), inputs = self.G.shape, len(self.D)
        return f"<Linearization: states {n:,}, inputs {inputs:,}, noise channels {channels:,}>"


def _warn_of_kink(what: str, matrix: str) -> None:
    warnings.warn(
        f"{what} has no derivative at x: it has a kink or a jump there, and {matrix} holds on one "
        "side at most. Linearize at another state, or round it off, as tanh(v / ε) does.",
        RuntimeWarning,
        stacklevel=outside(),
    )


def outer_ports(plan: Plan) -> dict[str, np.ndarray]:
    """Positions in u, by name: of the system's own ports or, if it has none, of its nodes'."""
    wiring = plan.wiring
    every = {
        section.name: wiring.node_port_positions[section.start : section.start + section.size]
        for section in wiring.node_ports
    }
    barred = np.concatenate(plan.constraints.barred)
    return wiring.exposed or {name: at[~np.isin(at, barred)] for name, at in every.items()}


def port_positions(plan: Plan) -> np.ndarray:
    return np.concatenate([np.zeros(0, int), *outer_ports(plan).values()])


def linearize(
    system: Model,
    x: Any = None,
    inputs: Mapping[str, Any] | None = None,
    *,
    freeze_noise: bool = False,
    parameters: Mapping[str, Any] | None = None,
) -> Linearization:
    """Expand the Itô drift, the noise and the outputs about x, by default the initial state.

    For a linear or affine model the result is exact, wherever x is. `inputs` are constants or
    `Feedback`, which closes the loop. `freeze_noise` keeps noise that depends on the state at its
    value at x: the linear noise approximation, which needs no limit of 40 states.
    `parameters` are values by name, in place of the model's own.
    """
    return Linearization(Dynamics(system, x, inputs, parameters=parameters), freeze_noise)
