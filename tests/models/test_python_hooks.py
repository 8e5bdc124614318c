"""Hooks that run in Python, at states and on scales that no sample shows."""

import math

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from specimens import opaque

import porthamiltonian as ph

pytestmark = pytest.mark.filterwarnings("ignore::porthamiltonian.SlowModelWarning")


class Landscape(ph.StochasticPHS):
    states = ("a", "b")

    def __init__(self, energy):
        self.energy = energy

    def hamiltonian(self, x):
        return self.energy(math, opaque(x[0]), opaque(x[1]))


#: An energy, written for `math` and `mpmath` alike, and where to differentiate it.
FINE = {
    "lattice": (lambda m, a, b: -m.cos(1e6 * (a - 1)) + b * b, [1 + 3e-7, 2]),
    "finer lattice": (lambda m, a, b: -m.cos(1e10 * (a - 1)) * b, [1 + 7e-11, 2]),
    "odd lattice": (lambda m, a, b: m.sin(1e8 * (a - 3)) * b, [3, 1]),
    "period of the step": (lambda m, a, b: m.cos(2e5 * math.pi * (a - 1)) * b, [1 + 1e-6, 1]),
    "lattice in a trap": (lambda m, a, b: a * a * b + 1e-7 * m.cos(1e8 * (a - 1)), [1 + 1e-8, 1]),
    "egg crate": (lambda m, a, b: m.sin(1e6 * (a - 1)) * m.sin(1e7 * (b - 2)), [1, 2]),
    "large offset": (lambda m, a, b: 1e4 + m.cos(1e7 * (a - 5)) * b, [5 + 1e-7, 1]),
    "far well": (lambda m, a, b: -b * m.exp(-(((a - 1e3) / 1e-6) ** 2)), [1e3 + 5e-7, 1]),
    "near a pole": (lambda m, a, b: b / (a - 1), [1 + 1e-8, 1]),
    "within a wall": (lambda m, a, b: 1e16 * max(a - 1, 0) ** 2 * b, [1 + 1e-8, 1]),
    "before a wall": (lambda m, a, b: 1e16 * max(a - 1, 0) ** 2 + b * b, [1 - 3e-8, 1]),
    "cancelling terms": (lambda m, a, b: 9.81 * (1 - m.cos(a)) + 0.01 * a * a + b * b, [1e-4, 0]),
    "cancelling at zero": (lambda m, a, b: 1 - m.cos(a - b) + a * a + b * b, [0, 0]),
    "cancelling in mm": (lambda m, a, b: 1 - m.cos(1e3 * a) + 1e6 * a * a + b * b, [0, 0]),
    "tiny backlash": (lambda m, a, b: a * a + 3 * max(abs(a) - 1e-9, 0) ** 2 + b * b, [1e-10, 0]),
    "tiny lattice": (lambda m, a, b: a * a - 1e-18 * m.cos(1e9 * a) + b * b, [3e-10, 0]),
    "cancelling more": (lambda m, a, b: 1 - m.cos(a) + 0.01 * a * a + b * b, [1e-2, 0]),
}


@pytest.mark.parametrize("name", FINE)
def test_numerical_derivatives_resolve_fine_features(name):
    energy, x = FINE[name]

    def exact(*orders):
        with mpmath.workdps(60):
            return float(mpmath.diff(lambda a, b: energy(mpmath, a, b), x, orders))

    def assert_close(got, expected):
        assert_allclose(got, expected, rtol=1e-4, atol=1e-12 * np.abs(expected).max() + 1e-20)

    model = Landscape(energy)
    assert_close(model.gradient(x), [exact(1, 0), exact(0, 1)])
    assert_close(model.hessian(x), [[exact(2, 0), exact(1, 1)], [exact(1, 1), exact(0, 2)]])


def test_round_off_is_not_taken_for_a_fine_feature():
    model = Landscape(lambda m, a, b: 3 * (1 - m.cos(a)) + a * a / 2)
    for a in np.geomspace(1e-8, 1, 200):
        assert_allclose(model.gradient([a, 0])[0], 3 * np.sin(a) + a, rtol=1e-4)
        assert_allclose(model.hessian([a, 0])[0, 0], 3 * np.cos(a) + 1, rtol=1e-4)


N = 11


class Crowd(ph.StochasticPHS):
    """Free particles. Whatever `patch` does happens only for 5 < q₀ < 5.5."""

    states = {"q": N, "p": N}

    def hamiltonian(self, x):
        return x[N:] @ x[N:] / 2

    def J(self, x):
        return np.kron([[0, 1], [-1, 0]], np.eye(N))

    def patch(self, x, *cells, columns=2 * N):
        matrix = np.zeros((2 * N, columns))
        for cell in cells if 5 < opaque(x[0]) < 5.5 else ():
            matrix[cell] = 1
        return matrix


def crossing(inputs=None, **hooks):
    model = type("Field", (Crowd,), hooks)()
    return ph.simulate(model, np.eye(2 * N)[N], t_end=8, dt=0.02, seed=0, inputs=inputs)


def test_a_large_matrix_that_is_zero_at_every_sample_still_acts():
    run = crossing(R=lambda self, x: self.patch(x, (N, N)))
    assert_allclose(run["p"][-1, 0], 0.5, atol=0.02)  # dp/dq = −1


@pytest.mark.parametrize(
    "options",
    [
        {"R": lambda self, x: self.patch(x, (N, N), (N, N + 1), (N + 1, N), (N + 1, N + 1))},
        {"R": lambda self, x: np.diag(np.eye(2 * N)[0]) + self.patch(x, (N, 0), (0, N), (N, N))},
        {"G": lambda self, x: self.patch(x, (N, 0))},
        {
            "ports": lambda self, x: {"f": ph.Port(self.patch(x, (N, 3), columns=30))},
            "inputs": {"f": np.eye(30)[3]},
        },
        {
            "ports": lambda self, x: {
                "f": ph.Port(np.ones((2 * N, 1)), 1 if 5 < opaque(x[0]) < 6 else None)
            },
            "inputs": {"f": 1e-3},
        },
    ],
)
def test_an_entry_that_no_sample_showed_is_refused_when_it_appears(options):
    with pytest.raises(ph.SimulationError, match="pattern of zeros"):
        crossing(**options)
