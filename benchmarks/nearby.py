"""Changing neighbours, from a user's own classes, beside LAMMPS and JuPedSim.

    python benchmarks/nearby.py [fluid] [crowd] [scale]

`fluid` needs LAMMPS's `lmp` on the path, or in $LAMMPS, and `crowd` needs `pip install jupedsim`.
Times are of the wall clock, in ns for a particle and a step. Ours are of a whole `simulate`, with
its checks and the energy balance, once the code is compiled. The peers' are of their time loops.
"""

import os
import re
import resource
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import porthamiltonian as ph

KT, DENSITY = 1.44, 0.8442
SCRIPT = """
units lj
lattice fcc 0.8442
region box block 0 20 0 20 0 20
create_box 1 box
create_atoms 1 box
mass 1 1
velocity all create 1.44 1
{pair}
neighbor 0.4 bin
neigh_modify delay 0 every 1 check yes
fix 1 all nve
fix 2 all langevin 1.44 1.44 1 1
timestep 0.005
run 50
run {steps}
"""
PAIRS = {
    "built in": "pair_style lj/cut 2.5\npair_coeff 1 1 1 1\npair_modify shift yes",
    "typed formula": 'pair_style lepton 2.5\npair_coeff 1 1 "4*(1/r^12-1/r^6)"',
}


class Atom(ph.StochasticPHS):
    states = {"p": 3}

    def hamiltonian(self, p):
        return p @ p / 2

    def R(self, p):
        return np.eye(3)

    def G(self, p):
        return np.sqrt(2 * KT) * np.eye(3)

    def ports(self, p):
        return {"force": ph.Port(np.eye(3))}


class LennardJones(ph.StochasticPHS):
    states = {"Q": 3}

    def hamiltonian(self, Q):
        s = (1 / (Q @ Q)) ** 3
        return 4 * (s * s - s) - 4 * (2.5**-12 - 2.5**-6)

    def ports(self, Q):
        return {"velocity": ph.Port(np.eye(3))}


class Walker(ph.StochasticPHS):
    """With JuPedSim's default parameters, as is `Push`, and with noise besides."""

    states, desired = {"p": 2}, np.array([0.8, 0])

    def hamiltonian(self, p):
        return (p - 80 * self.desired) @ (p - 80 * self.desired) / 160

    def R(self, p):
        return 160 * np.eye(2)

    def G(self, p):
        return 8 * np.eye(2)

    def ports(self, p):
        return {"force": ph.Port(np.eye(2), source=self.desired)}


class Push(ph.StochasticPHS):
    """The social force, with the body's force and its sliding friction."""

    states = {"Q": 2}

    def hamiltonian(self, Q):
        overlap = 0.6 - np.sqrt(Q @ Q)
        social = 160 * (np.exp(overlap / 0.08) - np.exp(-1.9 / 0.08))
        return social + 6e4 * np.maximum(overlap, 0) ** 2

    def ports(self, Q):
        along, overlap = np.array([-Q[1], Q[0]]), np.maximum(0.6 - np.sqrt(Q @ Q), 0)
        S = 2.4e5 * overlap / (Q @ Q) * np.outer(along, along)
        return {"velocity": ph.Port(np.eye(2), S=S)}


def ours(net, x0, dt, steps):
    x0 = ph.simulate(net, x0, t_end=100 * dt, dt=dt, seed=0, save_every=100).x[-1]
    began = time.perf_counter()
    run = ph.simulate(net, x0, t_end=steps * dt, dt=dt, seed=1, save_every=steps)
    took = time.perf_counter() - began
    assert run.energy.check()
    return 1e9 * took / (steps * len(net.nodes))


def lattice(cells):
    sites, side = np.indices((2 * cells,) * 3).reshape(3, -1).T, cells * (4 / DENSITY) ** (1 / 3)
    positions = sites[sites.sum(axis=1) % 2 == 0] * side / (2 * cells)
    net = ph.interconnect(ph.Nearby(positions, 2.5, side), Atom(), LennardJones())
    return net, net.state(p=np.random.default_rng(0).normal(0, KT**0.5, positions.shape))


def lammps(pair, steps, threads):
    flags = ["-suffix", "omp", "-pk", "omp", str(threads), "-log", "none", "-nocite"]
    done = subprocess.run(
        [os.environ.get("LAMMPS", "lmp"), *flags],
        input=SCRIPT.format(pair=pair, steps=steps),
        capture_output=True,
        text=True,
    )
    times = re.findall(r"Loop time of (\S+)", done.stdout)
    if len(times) < 2:
        sys.exit(f"LAMMPS failed: {(done.stdout + done.stderr)[-400:]}")
    return 1e9 * float(times[1]) / (steps * 32_000)


def fluid():
    own = ours(*lattice(20), 0.005, 2000)
    print(f"Lennard-Jones fluid of 32,000: {own:.0f} ns")
    for name, pair in PAIRS.items():
        for threads in (1, 2):
            other = lammps(pair, 200, threads)
            print(f"  LAMMPS, {name}, {threads=}: {other:.0f} ns, {other / own:.2f} times ours")


def crowd():
    import jupedsim

    points = np.indices((100, 100)).reshape(2, -1).T + 5.0
    points += np.random.default_rng(0).uniform(-0.1, 0.1, points.shape)
    own = ours(ph.interconnect(ph.Nearby(points, 2.5), Walker(), Push()), None, 0.01, 3000)
    hall = [(0, 0), (400, 0), (400, 110), (0, 110)]
    peer = jupedsim.Simulation(model=jupedsim.SocialForceModel(), geometry=hall, dt=0.01)
    stage = peer.add_exit_stage([(398, 1), (399, 1), (399, 109), (398, 109)])
    route = {"journey_id": peer.add_journey(jupedsim.JourneyDescription([stage]))}
    for point in map(tuple, points):
        peer.add_agent(
            jupedsim.SocialForceModelAgentParameters(point, (1, 0), stage_id=stage, **route)
        )
    peer.iterate(20)
    began = time.perf_counter()
    peer.iterate(200)
    other = 1e9 * (time.perf_counter() - began) / (200 * len(points))
    print(
        f"10,000 pedestrians: {own:.0f} ns; JuPedSim {other:.0f} ns, {other / own:.1f} times ours"
    )


def _whole_call(cells, steps):
    began = time.perf_counter()
    net, x0 = lattice(cells)
    run = ph.simulate(net, x0, t_end=steps * 0.005, dt=0.005, seed=0, save_every=steps)
    assert run.energy.check()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.perf_counter() - began, peak * (1 if sys.platform == "darwin" else 1024) / 1e9


def scale(steps=40):
    """Each size has a new process, which builds the fluid and calls `simulate`.

    Over so few steps, most of the time goes to the look that a run takes at its own accuracy.
    """
    for cells in (16, 32, 63):
        with ProcessPoolExecutor(1) as fresh:
            took, memory = fresh.submit(_whole_call, cells, steps).result()
        count = 4 * cells**3
        print(
            f"{count:>9,} particles, {steps} steps: {took:.1f} s in all, "
            f"{1e9 * took / (steps * count):.0f} ns, {memory:.2f} GB at the peak"
        )


if __name__ == "__main__":
    for name in sys.argv[1:] or ["fluid", "crowd", "scale"]:
        {"fluid": fluid, "crowd": crowd, "scale": scale}[name]()
