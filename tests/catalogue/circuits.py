"""Circuits in SI units, so that states and times are far from 1."""

import networkx as nx
import numpy as np
from scipy.constants import Boltzmann

import porthamiltonian as ph
from porthamiltonian.components import Capacitor, Ground, Inductor, Resistor

from .answers import integrated, linear_response
from .case import Moments, NoisyCase, PathCase


def parallel_rlc(R, L, C, temperature=0):
    """The states are the flux and the charge. The port "source" takes a current."""
    graph = nx.MultiDiGraph()
    graph.add_node("ground", system=Ground())
    graph.add_node("top", system=Capacitor(C))
    graph.add_edge("ground", "top", system=Inductor(L))
    graph.add_edge("ground", "top", system=Resistor(R, temperature=temperature))
    return ph.interconnect(graph, expose={"source": ("top", "current")})


def stiff_rlc_driven():
    """RC is 1 ns and L/R is 1 ms. A slow sine from rest hardly excites the fast mode."""
    R, L, C, current, omega = 1e3, 1.0, 1e-12, 1e-3, 2e3

    def path(t):
        return linear_response([[0, 1 / C], [-1 / L, -1 / (R * C)]], [0, current], t, omega).imag

    inputs = {"source": lambda t: current * np.sin(omega * t)}
    settings = {"x0": [0, 0], "t_end": 1e-2, "inputs": inputs}
    return PathCase("stiff_rlc_driven", lambda: parallel_rlc(R, L, C), settings, 2e-4, path)


def stiff_rlc_switched():
    """In series, L/R is 1 ns and RC is 1 ms. Switching on 5 V excites both modes in full.

    At `dt` the first nanoseconds are not resolved, so the error depends on whether they are saved.
    """
    R, L, C, voltage = 1e3, 1e-6, 1e-6, 5.0

    def build():
        Q = np.diag([1 / C, 1 / L])
        return ph.LinearPHS(J=[[0, 1], [-1, 0]], R=np.diag([0, R]), Q=Q, g=[[0], [1]])

    def path(t):
        return linear_response([[0, 1 / L], [-1 / C, -R / L]], [0, voltage], t).real

    settings = {"x0": [0, 0], "t_end": 1e-3, "inputs": {"u": voltage}}
    return PathCase("stiff_rlc_switched", build, settings, 1e-8, path)


def diode_clipper():
    """Two opposed diodes with 10 pF clip a 1 kHz sine, and an RC filter of 1 ms follows them.

    The diodes' node has a time constant of 9 ns while they are shut, and 0.2 ns while they conduct.
    """
    source, load, C = 1e3, 1e4, np.array([1e-11, 1e-7])
    saturation, thermal_voltage = 1e-9, 0.026

    def drive(t):
        return 2 * np.sin(2e3 * np.pi * t)

    class Clipper(ph.StochasticPHS):
        states = ("diodes", "filter")

        def hamiltonian(self, x):
            return np.sum(x**2 / C) / 2

        def R(self, x):
            # The bounds keep sinh(z)/z finite at zero and at voltages that no run reaches.
            z = np.clip(np.abs(x[0]) / (C[0] * thermal_voltage), 1e-8, 40)
            diodes = 2 * saturation / thermal_voltage * np.sinh(z) / z
            return [[1 / source + diodes + 1 / load, -1 / load], [-1 / load, 1 / load]]

        def ports(self, x):
            return {"voltage": ph.Port([[1 / source], [0]])}

    def rate(t, v):
        onward = (v[0] - v[1]) / load
        diodes = 2 * saturation * np.sinh(v[0] / thermal_voltage)
        return np.array([(drive(t) - v[0]) / source - diodes - onward, onward]) / C

    t_end = 2e-3
    voltages = integrated(rate, [0, 0], t_end, "Radau", tolerance=1e-10)
    settings = {"x0": [0, 0], "t_end": t_end, "inputs": {"voltage": drive}}
    return PathCase("diode_clipper", Clipper, settings, 1e-5, lambda t: C[:, None] * voltages(t))


def johnson_noise():
    """A resistor at 300 K gives each of the two stores the energy kT/2."""
    R, L, C, temperature = 5e3, 1e-6, 1e-12, 300
    kT = Boltzmann * temperature

    def build():
        return parallel_rlc(R, L, C, temperature)

    def moments():
        return [Moments("flux", 0, kT * L), Moments("charge", 0, kT * C)]

    settings = {"x0": [0, 0], "t_end": 2e-5, "paths": 64, "seed": 4}
    return NoisyCase("johnson_noise", build, settings, 3e-10, moments, settled=1e-7)


CASES = [stiff_rlc_driven, stiff_rlc_switched, diode_clipper, johnson_noise]
