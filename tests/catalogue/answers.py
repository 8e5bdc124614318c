"""Ways to an answer that use only NumPy and SciPy."""

from functools import cache

import numpy as np
from scipy.integrate import solve_ivp

from .case import Moments


def integrated(rate, start, t_end, method="DOP853", tolerance=1e-12):
    """The solution of x' = rate(t, x) as a function of time, computed when it is first needed.

    The tolerance is absolute as well as relative, so the variables should be of order one.
    """

    @cache
    def solution():
        result = solve_ivp(
            rate, (0, t_end), start, method, dense_output=True, rtol=tolerance, atol=tolerance
        )
        assert result.success, result.message
        return result.sol

    return lambda t: solution()(t)


def linear_response(A, b, t, omega=0.0):
    """The solution from rest of x' = A x + b exp(i omega t), for distinct eigenvalues of A.

    Its real part answers a cosine or a constant, and its imaginary part a sine.
    """
    rates, modes = np.linalg.eig(np.array(A, dtype=complex))
    amplitudes = np.linalg.solve(modes, b) / (1j * omega - rates)
    return (modes * amplitudes) @ (np.exp(1j * omega * t) - np.exp(np.outer(rates, t)))


def gibbs(of, energy, low, high):
    """The moments of the density proportional to exp(−energy) on an interval."""
    edges = np.linspace(low, high, 160_001)
    x = (edges[:-1] + edges[1:]) / 2
    weights = np.exp(-energy(x))
    mean = np.average(x, weights=weights)
    return Moments(of, mean, np.average((x - mean) ** 2, weights=weights))


def column(name, index):
    """Picks one entry of a vector state from a run, or several to be pooled."""
    return lambda run: run[name][..., index]
