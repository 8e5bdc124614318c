"""The Laplacian's positive eigenvalues μ and their eigenvectors V: by FFT on rings, else dense."""

from functools import cached_property

import numpy as np
from scipy import fft, linalg

import porthamiltonian as ph
from agents._attributes import is_uniform
from agents._layout import Layout

DENSE_LIMIT = 10_000


def check_dense(what: str, rows: int, remedy: str) -> None:
    """Refuse a square matrix that would take gigabytes."""
    if rows > DENSE_LIMIT:
        raise ph.ModelError(
            f"{what} needs a dense matrix of {rows:,} rows, and the limit is {DENSE_LIMIT:,}. "
            f"{remedy}"
        )


class Spectrum:
    """The modes of any graph, in order of increasing μ."""

    def __init__(self, layout: Layout) -> None:
        check_dense(
            "The theory of a graph that is not a ring",
            len(layout.mass),
            "Simulate the model and use agents.time_average.",
        )
        self.layout = layout
        zeros = layout.groups.max() + 1
        mu, vectors = linalg.eigh(layout.laplacian.toarray(), overwrite_a=True, driver="evd")
        self.mu, self._vectors = mu[zeros:], vectors[:, zeros:]
        if len(self.mu) and self.mu[0] < 1e-11 * self.mu[-1]:
            raise ph.ModelError(
                "The weights span so many orders of magnitude that rounding hides the slowest "
                "mode. Remove the weakest links and treat the pieces one by one."
            )

    @property
    def vectors(self) -> np.ndarray:
        """V, with a column for each mode."""
        return self._vectors

    def to_modes(self, values: np.ndarray) -> np.ndarray:
        """Return V* values."""
        return self.vectors.T @ values

    def to_agents(self, amplitudes: np.ndarray) -> np.ndarray:
        """Return V amplitudes."""
        return self.vectors @ amplitudes

    def matrix(self, values: np.ndarray) -> np.ndarray:
        """Return V diag(values) V*."""
        return (self.vectors * values) @ self.vectors.T

    def link_variances(self, variances: np.ndarray) -> np.ndarray:
        """Return the variance of each gap, given that of each mode."""
        covariance, a, b = self.matrix(variances), self.layout.tails, self.layout.heads
        return covariance[a, a] + covariance[b, b] - 2 * covariance[a, b]

    @cached_property
    def gap_gram(self) -> np.ndarray:
        """(AV)*(AV), the form of ‖Q‖² in the modes; only its diagonal if the weights are equal."""
        if is_uniform(self.layout.weight):
            return self.mu / self.layout.weight[0]
        incidence = self.layout.incidence
        return self.vectors.T @ ((incidence.T @ incidence) @ self.vectors)


class RingSpectrum(Spectrum):
    """The modes of a graph that looks the same from every agent: the waves j = 1, ..., N − 1."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.n = len(layout.mass)
        self._reaches, self._reach_of_link, links = np.unique(
            (layout.heads - layout.tails) % self.n, return_inverse=True, return_counts=True
        )
        self.mu = np.zeros(self.n - 1)
        for reach, count in zip(self._reaches, links, strict=True):
            self.mu += layout.weight[0] * count / self.n * self._stretch(reach)

    @staticmethod
    def suits(layout: Layout) -> bool:
        """Say whether the graph is connected, evenly weighted and unchanged by a turn."""
        n = len(layout.mass)
        if n < 2 or not is_uniform(layout.weight) or layout.groups.any():
            return False

        def pairs(turn: int) -> np.ndarray:
            a, b = (layout.tails + turn) % n, (layout.heads + turn) % n
            return np.sort(np.minimum(a, b) * n + np.maximum(a, b))

        return np.array_equal(pairs(0), pairs(1))

    @property
    def vectors(self) -> np.ndarray:
        turns = np.outer(np.arange(self.n), np.arange(1, self.n)) % self.n
        return np.exp(2j * np.pi * turns / self.n) / np.sqrt(self.n)

    def to_modes(self, values: np.ndarray) -> np.ndarray:
        return fft.fft(values, norm="ortho")[1:]

    def to_agents(self, amplitudes: np.ndarray) -> np.ndarray:
        return fft.ifft(np.append(0, amplitudes), norm="ortho").real

    def matrix(self, values: np.ndarray) -> np.ndarray:
        return linalg.circulant(fft.ifft(np.append(0, values)).real)

    def link_variances(self, variances: np.ndarray) -> np.ndarray:
        by_reach = [self._stretch(reach) @ variances / self.n for reach in self._reaches]
        return np.array(by_reach)[self._reach_of_link]

    def _stretch(self, reach: int) -> np.ndarray:
        """Return |ω^(j reach) − 1|² for each wave j, as a sine, which is accurate near zero."""
        turns = np.arange(1, self.n) * reach % self.n
        return 4 * np.sin(np.pi * np.minimum(turns, self.n - turns) / self.n) ** 2


def spectrum_of(layout: Layout) -> Spectrum:
    """Return the cheapest spectrum that is exact for this graph."""
    return RingSpectrum(layout) if RingSpectrum.suits(layout) else Spectrum(layout)
