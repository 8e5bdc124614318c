"""Oscillators, orbits, arms and contacts, without noise."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ellipj, ndtr

import porthamiltonian as ph

from .answers import integrated, linear_response
from .case import PathCase


class Canonical(ph.StochasticPHS):
    """Positions, and then as many momenta."""

    states = ("q", "p")

    def J(self, x):
        return np.kron([[0, 1], [-1, 0]], np.eye(len(x) // 2))


def resonator():
    """A quality factor of 1,000, driven at resonance: a slight detuning changes the response."""
    omega, force = 1000.0, 1e5

    def build():
        Q = np.diag([omega**2, 1])
        return ph.LinearPHS(J=[[0, 1], [-1, 0]], R=np.diag([0, 1]), Q=Q, g=[[0], [force]])

    def path(t):
        return linear_response([[0, 1], [-(omega**2), -1]], [0, force], t, omega).imag

    settings = {"x0": [0, 0], "t_end": 10, "inputs": {"u": lambda t: np.sin(omega * t)}}
    return PathCase("resonator", build, settings, 2e-5, path)


def short_pulse():
    """An oscillator at rest is struck by a Gaussian pulse that a long step can miss altogether."""
    when, width, damping = 3.37, 0.01, 0.2

    def build():
        return ph.LinearPHS(J=[[0, 1], [-1, 0]], R=np.diag([0, damping]), g=[[0], [1]])

    def pulse(t):
        return np.exp(-(((t - when) / width) ** 2) / 2) / (width * np.sqrt(2 * np.pi))

    def path(t):
        # The pulse convolved with the impulse response, Im exp(pole t) / Im pole.
        pole = -damping / 2 + 1j * np.sqrt(1 - damping**2 / 4)
        ringing = np.exp(pole * (t - when) + (pole * width) ** 2 / 2)
        mode = ringing * ndtr((t - when) / width + pole * width) / pole.imag
        return [mode.imag, (pole * mode).imag]

    settings = {"x0": [0, 0], "t_end": 20, "inputs": {"u": pulse}}
    return PathCase("short_pulse", build, settings, 0.01, path)


def offset_oscillator():
    """A swing of 1 about a position of a million, which hides errors measured against |q|."""
    centre = 1e6

    class Offset(Canonical):
        def hamiltonian(self, x):
            return ((x[0] - centre) ** 2 + x[1] ** 2) / 2

    settings = {"x0": [centre + 1, 0], "t_end": 30}
    return PathCase(
        "offset_oscillator", Offset, settings, 0.1, lambda t: [centre + np.cos(t), -np.sin(t)]
    )


def wide_pendulum():
    """A pendulum that swings to 3 radians, just short of the top, by Jacobi's functions."""
    k = np.sin(3 / 2)

    class Pendulum(Canonical):
        def hamiltonian(self, x):
            return x[1] ** 2 / 2 - np.cos(x[0])

    def path(t):
        sn, cn, _, _ = ellipj(t, k**2)
        return [2 * np.arcsin(k * sn), 2 * k * cn]

    return PathCase("wide_pendulum", Pendulum, {"x0": [0, 2 * k], "t_end": 30}, 0.02, path)


def bouncing_ball():
    """Free flight, broken by three short contacts with a floor that is a one-sided spring."""
    gravity, stiffness = 9.81, 1e4

    class Ball(Canonical):
        def hamiltonian(self, x):
            q, p = x
            return p**2 / 2 + gravity * q + stiffness * np.minimum(q, 0) ** 2 / 2

    def rate(t, x):
        return [x[1], -gravity - stiffness * min(x[0], 0)]

    x0, t_end = [1, 0], 3
    settings = {"x0": x0, "t_end": t_end}
    return PathCase("bouncing_ball", Ball, settings, 1e-3, integrated(rate, x0, t_end))


class Kepler(Canonical):
    states = {"q": 2, "p": 2}

    def hamiltonian(self, x):
        return np.sum(x[2:] ** 2) / 2 - 1 / np.sqrt(np.sum(x[:2] ** 2))


def orbit(e, dt):
    """Two turns of an orbit of eccentricity e from its far end, by Kepler's equation."""
    minor = np.sqrt(1 - e**2)

    def path(t):
        mean_anomaly = (t + np.pi) % (2 * np.pi)
        E = np.full_like(t, np.pi)  # Newton's method converges from here for every e < 1
        for _ in range(20):
            E -= (E - e * np.sin(E) - mean_anomaly) / (1 - e * np.cos(E))
        r = 1 - e * np.cos(E)
        return [np.cos(E) - e, minor * np.sin(E), -np.sin(E) / r, minor * np.cos(E) / r]

    settings = {"x0": [-1 - e, 0, 0, -minor / (1 + e)], "t_end": 4 * np.pi}
    return PathCase(f"kepler_{e}", Kepler, settings, dt, path)


@dataclass
class TwoLinks(Canonical):
    """Two rods of unit length with a unit mass at the end of each. H is not separable.

    Both angles are measured from the downward vertical.
    """

    gravity: float = 9.81

    states = {"q": 2, "p": 2}

    def hamiltonian(self, x):
        a, b, pa, pb = x
        c = np.cos(a - b)
        kinetic = (pa**2 + 2 * pb**2 - 2 * c * pa * pb) / (2 * (2 - c**2))
        return kinetic - self.gravity * (2 * np.cos(a) + np.cos(b))

    def ports(self, x):
        return {"torque": ph.Port([[0, 0], [0, 0], [1, -1], [0, 1]])}  # shoulder and elbow


def two_link_path(angles, t_end, torques, gravity=9.81):
    """The motion from rest by Lagrange's equations, with velocities turned into momenta."""

    def rate(t, x):
        a, b, va, vb = x
        c, s = np.cos(a - b), np.sin(a - b)
        shoulder, elbow = torques(a, b, va, vb)
        forces = [
            shoulder - elbow - s * vb**2 - 2 * gravity * np.sin(a),
            elbow + s * va**2 - gravity * np.sin(b),
        ]
        return [va, vb, *np.linalg.solve([[2, c], [c, 1]], forces)]

    motion = integrated(rate, [*angles, 0, 0], t_end)

    def path(t):
        a, b, va, vb = motion(t)
        return [a, b, 2 * va + np.cos(a - b) * vb, vb + np.cos(a - b) * va]

    return path


def double_pendulum():
    """A few swings, at an energy too low for chaos."""
    angles, t_end = [0.9, -0.3], 6
    path = two_link_path(angles, t_end, lambda *state: (0, 0))
    settings = {"x0": [*angles, 0, 0], "t_end": t_end}
    return PathCase("double_pendulum", TwoLinks, settings, 0.04, path)


def controlled_arm():
    """Proportional and derivative feedback at both joints lifts the arm from hanging."""

    def torques(a, b, va, vb):
        return 60 * (1.5 - a) - 8 * va, 30 * (1 - (b - a)) - 3 * (vb - va)

    def feedback(t, x):
        a, b, pa, pb = x
        c = np.cos(a - b)
        return np.array(torques(a, b, (pa - c * pb) / (2 - c**2), (2 * pb - c * pa) / (2 - c**2)))

    t_end = 4
    settings = {"x0": [0, 0, 0, 0], "t_end": t_end, "inputs": {"torque": ph.Feedback(feedback)}}
    path = two_link_path([0, 0], t_end, torques)
    return PathCase("controlled_arm", TwoLinks, settings, 0.08, path)


CASES = [
    resonator,
    short_pulse,
    offset_oscillator,
    wide_pendulum,
    bouncing_ball,
    partial(orbit, 0.6, dt=0.025),
    partial(orbit, 0.99, dt=5e-5),
    double_pendulum,
    controlled_arm,
]
