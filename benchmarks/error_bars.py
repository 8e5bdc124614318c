"""How often `agents.time_average` calls its error reliable, and how often it then covers the truth.

    python benchmarks/error_bars.py [trials] [seed] [part of a name]

Each case is averaged with its run and as a bare series. "Misled" counts the results that are called
reliable and are over two errors off. "Width" is the median error over the true one.
"""

import sys
from dataclasses import dataclass
from functools import partial

import numpy as np

import agents
import porthamiltonian as ph


def relaxing(lifetimes, strength, seed, paths=None, start=None):
    """A fast mode of unit variance, plus `strength` times one that lasts T / lifetimes.

    Rotated with four other fast modes, they are the states, so that no state is the slow one.
    """
    t_end = 4000 if paths is None else 1000
    rates = np.array([lifetimes / t_end, *[0.5 if paths is None else 0.1] * 5])
    rng = np.random.default_rng(seed)
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]
    R, G = turn * rates @ turn.T, turn * np.sqrt(2 * rates)
    modes = rng.normal(size=(paths or 1, 6))
    modes[:, 0] += start or 0
    x0 = (modes @ turn.T).squeeze()
    model = ph.LinearPHS(np.zeros((6, 6)), (R + R.T) / 2, np.eye(6), G=G)
    run = ph.simulate(model, x0, t_end=t_end, dt=1, method="exact", seed=seed, paths=paths)
    return run, run.x @ turn[:, :2] @ [strength, 1], None


def ring(n, t_end, seed, paths=None, slip=False):
    """V_p, or |Ap|², in which the long waves are faint. The first fifth is left out."""
    model = agents.RingModel(n)
    run = ph.simulate(model, t_end=t_end, dt=0.5, method="exact", seed=seed, paths=paths)
    if slip:
        return run, np.sum(agents.relative_velocities(run) ** 2, axis=-1) - (n - 1) / 2, t_end / 5
    return run, agents.velocity_variance(run) - (n * n - 1) / (24 * n), t_end / 5


@dataclass
class Particle(ph.StochasticPHS):
    """Beside a fast mode, a particle in a quartic potential, with a barrier of this `depth`."""

    depth: float
    friction: float

    states = ("q", "p", "fast")

    def hamiltonian(self, x):
        return x[0] ** 4 - 2 * self.depth**0.5 * x[0] ** 2 + (x[1] ** 2 + x[2] ** 2) / 2

    def J(self, x):
        return [[0, 1, 0], [-1, 0, 0], [0, 0, 0]]

    def R(self, x):
        return [[0, 0, 0], [0, self.friction, 0], [0, 0, 2]]

    def G(self, x):
        return [[0, 0], [(2 * self.friction) ** 0.5, 0], [0, 2]]


def particle(depth, friction, seed):
    """The fast mode, plus a tenth of the position between two wells, or else of p² − 1."""
    x0, model = [depth**0.25, 1, 0], Particle(depth, friction)
    run = ph.simulate(model, x0, t_end=1000, dt=0.05, method="splitting", seed=seed, save_every=5)
    return run, run["fast"] + 0.1 * (run["q"] if depth else run["p"] ** 2 - 1), 100


def long_memory(exponent, seed):
    """A spectrum of 1 / f^exponent, down to a sixteenth of the series' own frequency."""
    noise = np.random.default_rng(seed).normal(size=(32_001, 2)) @ [1, 1j]
    series = np.fft.irfft(noise * np.append(np.inf, np.arange(1, 32_001)) ** (-exponent / 2))
    return None, series[:4000], None


CASES = {
    "one time scale, T = 2000 tau": partial(relaxing, 2000, 0),
    "one time scale, 8 paths, T = 100 tau": partial(relaxing, 100, 0, paths=8),
    **{
        f"slow mode of {strength**2:.0%}, T = {lifetimes} tau": partial(
            relaxing, lifetimes, strength
        )
        for lifetimes in (100, 30, 10, 4, 1)
        for strength in (0.1, 0.3)
    },
    "transient of T/5, 8 paths": partial(relaxing, 5, 0.1, paths=8, start=3),
    "transient of T/5, 32 paths": partial(relaxing, 5, 0.1, paths=32, start=3),
    "1/f^0.3": partial(long_memory, 0.3),
    "1/f^0.5": partial(long_memory, 0.5),
    "1/f^0.7": partial(long_memory, 0.7),
    "V_p, ring of 20, t = 500": partial(ring, 20, 500),
    "V_p, ring of 20, t = 2000": partial(ring, 20, 2000),
    "V_p, ring of 40, t = 200, 8 paths": partial(ring, 40, 200, paths=8),
    "|Ap|^2, ring of 40, t = 500": partial(ring, 40, 500, slip=True),
    "two shallow wells": partial(particle, 1.0, 1.0),
    "two deep wells": partial(particle, 4.5, 1.0),
    "slow energy of a nonlinear spring": partial(particle, 0.0, 0.005),
}


def summary(estimates):
    value, error, reliable = np.array(
        [(e.value, e.standard_error, e.reliable) for e in estimates]
    ).T
    covers, reliable = np.abs(value) < 2 * error, reliable > 0
    share = f"{covers[reliable].mean():.0%}" if reliable.any() else "-"
    width = np.median(error) / np.sqrt(np.mean(value**2))
    return f"{reliable.mean():9.0%}{share:>7}{np.mean(reliable & ~covers):7.0%}{width:7.2f}"


def main(trials=200, seed=0, part=""):
    heading = f"{'reliable':>9}{'covers':>7}{'misled':>7}{'width':>7}"
    print(f"{'':38}{'bare series':^30}{'with the run':^30}\n{'':38}{heading * 2}")
    for number, (name, case) in enumerate(CASES.items()):
        if part not in name:
            continue
        bare, full = [], []
        for own in np.random.default_rng([int(seed), number]).integers(2**31, size=int(trials)):
            run, series, after = case(int(own))
            cut = series if after is None else series[..., run.t > after]
            bare.append(agents.time_average(cut, ensemble=series.ndim == 2))
            full += [agents.time_average(series, run=run, after=after)] if run else []
        print(f"{name:38}{summary(bare)}{summary(full) if full else ''}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
