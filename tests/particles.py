"""Particles and links for the tests of Nearby, with their sums over all pairs in plain NumPy."""

from dataclasses import dataclass

import numpy as np

import porthamiltonian as ph


@dataclass
class Body(ph.StochasticPHS):
    mass: float = 1.0
    drag: float = 0.0
    kT: float = 0.0
    dimension: int = 2

    @property
    def states(self):
        return {"p": self.dimension}

    def hamiltonian(self, p):
        return p @ p / (2 * self.mass)

    def R(self, p):
        return self.drag * np.eye(self.dimension)

    def G(self, p):
        return np.sqrt(2 * self.drag * self.kT) * np.eye(self.dimension)

    def ports(self, p):
        return {"force": ph.Port(np.eye(self.dimension))}


@dataclass
class Soft(ph.StochasticPHS):
    """H = k (1 − r²)² + step, with a friction that fades at r = 1 and has its thermal noise."""

    k: float = 3.0
    friction: float = 0.5
    kT: float = 0.0
    step: float = 0.0
    dimension: int = 2

    @property
    def states(self):
        return {"Q": self.dimension}

    def hamiltonian(self, Q):
        return self.k * (1 - Q @ Q) ** 2 + self.step

    def ports(self, Q):
        one, fade = np.eye(self.dimension), 1 - Q @ Q
        S = self.friction * fade**2 * one if self.friction else None
        noise = np.sqrt(2 * self.friction * self.kT) * fade * one if self.kT else None
        return {"velocity": ph.Port(one, S=S, noise=noise)}


def all_pairs(link, q, v, box):
    """The energy, the forces and the power of the friction."""
    gaps = q[None] - q[:, None]
    for axis, side in enumerate(box or ()):
        if side:
            gaps[..., axis] -= side * np.round(gaps[..., axis] / side)
    fade = 1 - (gaps**2).sum(axis=2)
    near = (fade > 0) & ~np.eye(len(q), dtype=bool)
    fade, slip = np.where(near, fade, 0)[..., None], v[None] - v[:, None]
    friction = link.friction * fade**2 * slip
    energy = (link.k * (fade**2).sum() + link.step * near.sum()) / 2
    return energy, (friction - 4 * link.k * fade * gaps).sum(axis=1), (friction * slip).sum() / 2


def gas(count=40, link=None, node=None, box=(5, 5), speed=1.0, **options):
    """A network and its start."""
    random = np.random.default_rng(1)
    nearby = ph.Nearby(random.uniform(0, 5, (count, 2)), 1, box)
    net = ph.interconnect(nearby, node or Body(), link or Soft(), **options)
    x0 = net.initial_state()
    x0[: 2 * count] = speed * random.normal(size=2 * count)
    return net, x0
