"""The generalised chi-squared law, as a SciPy distribution."""

from typing import Any

import numpy as np
from scipy import optimize, stats

from agents.theory.inversion import Kind, log_inverse


def generalised_chi_squared(weights: np.ndarray) -> Any:
    """Return the frozen law of Σ w_j ξ_j², for positive w and independent standard normal ξ.

    Weights within 0.1% of each other become one term with their mean and variance. That moves
    the cdf by less than 1e-8, and leaves a million agents with a few thousand terms.
    """
    total = weights.sum()
    shares = weights / total
    _, term = np.unique(np.round(np.log(shares / shares.max()) / 1e-3), return_inverse=True)
    sums, squares = np.bincount(term, shares), np.bincount(term, shares**2)
    law = _UnitMean(squares / sums, sums**2 / squares, a=0.0, name="generalised_chi_squared")
    return law(scale=total)


class _UnitMean(stats.rv_continuous):
    """Σ weights_j χ²(degrees_j), whose mean is 1."""

    def __init__(self, weights: np.ndarray, degrees: np.ndarray, **options: Any) -> None:
        super().__init__(**options)
        self.weights, self.degrees = weights, degrees

    def _updated_ctor_param(self) -> dict[str, Any]:
        # Freezing builds a new instance from these.
        return super()._updated_ctor_param() | {"weights": self.weights, "degrees": self.degrees}

    def _stats(self) -> tuple[float, float, float, float]:
        mean, second, third, fourth = (self.degrees @ self.weights**k for k in (1, 2, 3, 4))
        variance = 2 * second
        return mean, variance, 8 * third / variance**1.5, 48 * fourth / variance**2

    def _rvs(self, size: Any = None, random_state: Any = None) -> np.ndarray:
        total = np.zeros(size)
        for weight, degrees in zip(self.weights, self.degrees, strict=True):
            total += weight * random_state.chisquare(degrees, size)
        return total

    def _logpdf(self, x: np.ndarray) -> np.ndarray:
        result = self._invert("pdf", x)
        # Near 0 the density is a multiple of x^(k/2 − 1), where k counts the squares.
        if (k := round(self.degrees.sum())) != 2:
            result = np.where(x == 0, np.inf if k < 2 else -np.inf, result)
        return np.where(np.isinf(x), -np.inf, result)

    def _logcdf(self, x: np.ndarray) -> np.ndarray:
        return self._log_tail("cdf", x)

    def _logsf(self, x: np.ndarray) -> np.ndarray:
        return self._log_tail("sf", x)

    def _pdf(self, x: np.ndarray) -> np.ndarray:
        return np.exp(self._logpdf(x))

    def _cdf(self, x: np.ndarray) -> np.ndarray:
        return np.exp(self._logcdf(x))

    def _sf(self, x: np.ndarray) -> np.ndarray:
        return np.exp(self._logsf(x))

    def _ppf(self, q: np.ndarray) -> np.ndarray:
        return np.vectorize(self._quantile, otypes=[float])(q, 1 - q)

    def _isf(self, q: np.ndarray) -> np.ndarray:
        return np.vectorize(self._quantile, otypes=[float])(1 - q, q)

    def _quantile(self, below: float, above: float) -> float:
        def excess(log_x: float) -> float:
            x = np.exp([log_x])
            if below < above:
                return self._logcdf(x)[0] - np.log(below)
            return np.log(above) - self._logsf(x)[0]

        near, far = 0.0, -np.sign(excess(0.0)) * np.sqrt(self._stats()[1])
        while excess(far) * far < 0:
            near, far = far, 2 * far
            if far < -1500:
                return 0.0
        return float(np.exp(optimize.brentq(excess, near, far, xtol=1e-12)))

    def _log_tail(self, kind: Kind, x: np.ndarray) -> np.ndarray:
        """Invert the tail on x's own side of the mean, and take the other as its complement."""
        x = np.asarray(x)
        result = np.empty(x.shape)
        sides: dict[Kind, np.ndarray] = {"cdf": x < 1, "sf": x >= 1}
        for side, chosen in sides.items():
            tail = self._invert(side, x[chosen])
            result[chosen] = tail if side == kind else np.log1p(-np.exp(tail))
        return result

    def _invert(self, kind: Kind, x: np.ndarray) -> np.ndarray:
        points = np.clip(np.ravel(x), 1e-290, 1e290)
        return log_inverse(kind, points, self.weights, self.degrees).reshape(np.shape(x))
