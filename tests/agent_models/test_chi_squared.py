"""The generalised chi-squared law, against the cases that have a closed form."""

import pickle

import numpy as np
import pytest
from scipy import integrate, stats

from agents.theory.chi_squared import generalised_chi_squared

LEVELS = np.array([1e-30, 1e-9, 1e-3, 0.1, 0.5, 0.9, 1 - 1e-6])


@pytest.mark.parametrize("scale", [1e-21, 1.0])
@pytest.mark.parametrize("terms", [1, 2, 3, 19, 1000, 1_000_000])
def test_equal_weights_give_the_chi_squared_law(terms, scale):
    law, exact = generalised_chi_squared(np.full(terms, scale)), stats.chi2(terms, scale=scale)
    x = np.append(exact.ppf(LEVELS), exact.isf(1e-100))
    for method in ("pdf", "cdf", "sf"):
        np.testing.assert_allclose(getattr(law, method)(x), getattr(exact, method)(x), rtol=1e-6)
    np.testing.assert_allclose(law.ppf(LEVELS), exact.ppf(LEVELS), rtol=1e-8)
    np.testing.assert_allclose(law.isf(1e-20), exact.isf(1e-20), rtol=1e-8)
    np.testing.assert_allclose(law.stats("mvsk"), exact.stats("mvsk"), rtol=1e-9)
    assert law.pdf(0) == pytest.approx(exact.pdf(0))


def test_paired_weights_give_a_sum_of_exponentials():
    weights = np.array([5.0, 1.0, 0.3, 1e-4])
    law = generalised_chi_squared(np.repeat(weights, 2))
    x = np.geomspace(0.01, 1000, 40)
    shares = [np.prod([w / (w - other) for other in weights if other != w]) for w in weights]
    tails = np.exp(-x[:, None] / (2 * weights))
    np.testing.assert_allclose(law.sf(x), tails @ shares, rtol=1e-9)
    np.testing.assert_allclose(law.pdf(x), tails @ (shares / (2 * weights)), rtol=1e-7)


@pytest.mark.parametrize(("small", "count"), [(1e-3, 1000), (1e-4, 100_000), (0.3, 1)])
def test_one_large_weight_among_many_small_ones(small, count):
    """The density then rises like a cliff, which defeats inversion along a fixed contour."""
    law = generalised_chi_squared(np.append(np.full(count, small), 1.0))
    rest = stats.chi2(count, scale=small)
    for x in small * count * np.array([0.95, 1.0, 1.01, 1.2, 3.0]):
        z_edges = np.sqrt(np.clip(x - rest.ppf([1 - 1e-14, 0.5, 1e-14]), 0, None))
        expected = integrate.quad(
            lambda z, x=x: 2 * stats.norm.pdf(z) * rest.cdf(x - z * z),
            0,
            z_edges[-1],
            points=z_edges[:2],
        )[0]
        assert law.cdf(x) == pytest.approx(expected, abs=1e-8)


def test_merging_close_weights_keeps_the_accuracy():
    weights = np.array([1.0, 0.99955, 0.99951])
    law = generalised_chi_squared(weights)
    assert len(law.dist.weights) == 1
    for x in (0.3, 2.0, 8.0):
        # Given the direction of (ξ₁, ξ₂, ξ₃), the sum is a multiple of χ²(3).
        def given_direction(z, phi, x=x):
            squares = [(1 - z * z) * np.cos(phi) ** 2, (1 - z * z) * np.sin(phi) ** 2, z * z]
            return stats.chi2.cdf(x / (weights @ squares), 3)

        expected = integrate.dblquad(given_direction, 0, np.pi / 2, 0, 1)[0] / (np.pi / 2)
        assert law.cdf(x) == pytest.approx(expected, abs=1e-8)


def test_samples_follow_the_cdf():
    law = generalised_chi_squared(1 / np.arange(1, 9) ** 2)
    sample = law.rvs(20_000, random_state=0)
    assert stats.kstest(sample[:5000], law.cdf).pvalue > 0.01
    assert abs(sample.mean() - law.mean()) < 3 * law.std() / 20_000**0.5


def test_it_behaves_as_a_frozen_distribution():
    law = pickle.loads(pickle.dumps(generalised_chi_squared(np.array([2.0, 1.0, 0.5]))))
    edges = [-1, 0, 1e-320, 1e300, np.inf]
    assert law.cdf(edges).tolist() == [0, 0, 0, 1, 1]
    assert law.pdf(edges) == pytest.approx([0] * 5)
    assert np.isnan(law.cdf(np.nan))
    assert law.ppf([0, 1]).tolist() == [0, np.inf]
    assert law.cdf(np.ones((2, 3))).shape == (2, 3)
    assert np.ndim(law.pdf(1.0)) == np.ndim(law.rvs()) == 0
    assert law.cdf(law.interval(0.9)) == pytest.approx([0.05, 0.95])
    assert law.expect(lambda x: x) == pytest.approx(3.5)
