"""Spectra against closed forms, and against the covariances that they integrate to."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from schematics import Pendulum
from specimens import Growth, Oscillator, ring

import porthamiltonian as ph

OMEGA = np.array([0.0, 0.3, 1.0, -2.5])


def integral(spectrum):
    """Over all ω, divided by 2π. With ω = tan θ the integrand is periodic."""
    theta = (np.arange(400) + 0.5) * np.pi / 400 - np.pi / 2
    return np.tensordot(np.cos(theta) ** -2, spectrum(np.tan(theta)), 1) / 800


def test_an_oscillator():
    of_q = 0.7**2 / ((1 - OMEGA**2) ** 2 + (0.5 * OMEGA) ** 2)
    expected = [[of_q, -1j * OMEGA * of_q], [1j * OMEGA * of_q, OMEGA**2 * of_q]]
    linear = ph.linearize(Oscillator())
    assert_allclose(linear.spectrum(OMEGA), np.moveaxis(expected, -1, 0), atol=1e-14)
    assert_allclose(integral(linear.spectrum), 0.49 * np.eye(2), atol=1e-12)
    assert linear.spectrum(1).shape == (2, 2)


def test_a_ring_whose_mean_velocity_diffuses():
    linear, p = ph.linearize(ring()), slice(5, None)
    of_total = linear.spectrum(OMEGA[1:])[:, p, p].sum(axis=(1, 2))
    assert_allclose(of_total, 5 / OMEGA[1:] ** 2)
    with pytest.raises(ph.ModelError, match="diffuses"):
        linear.spectrum(OMEGA)
    projected = integral(lambda omega: linear.spectrum(omega, project=True))
    assert_allclose(projected, linear.stationary_covariance(project=True), atol=1e-10)
    assert np.isfinite(linear.spectrum(0, project=True)).all()


class Fed(Growth):
    def G(self, x):
        return [[self.sigma * x[0], 1]]


def test_noise_that_grows_with_the_state():
    variance = 1 / (2 * 2 - 1.5**2)
    spectrum = ph.linearize(Fed(rate=2, sigma=1.5)).spectrum(OMEGA)[:, 0, 0]
    assert_allclose(spectrum, 2 * 2 * variance / (2**2 + OMEGA**2))


def test_a_pendulum_on_a_rod_in_a_bath():
    linear = ph.linearize(Pendulum(friction=0.5, temperature=0.01), [0, 0, -1, 0, 0, 0])
    swing = 2 * 0.5 * 0.01 / ((9.81 - OMEGA**2) ** 2 + (0.5 * OMEGA) ** 2)
    assert_allclose(np.einsum("wii->iw", linear.spectrum(OMEGA))[:3], [swing, swing, 0 * swing])


def test_an_algebraic_state_follows_the_others():
    model = ph.LinearPHS([[0, 1], [-1, 0]], np.diag([1, 2]), G=[[1], [0]], E=np.diag([1, 0]))
    expected = np.multiply.outer(1 / (1.5**2 + OMEGA**2), [[1, -0.5], [-0.5, 0.25]])
    assert_allclose(ph.linearize(model).spectrum(OMEGA), expected)


@pytest.mark.parametrize(
    ("model", "omega", "message"),
    [
        (Oscillator(damping=0), 2, "undamped"),
        (Fed(rate=1, sigma=1.5), 1, "noise grows with the state"),
        (Oscillator(), 1j, "omega must be real"),
    ],
)
def test_what_has_no_spectrum(model, omega, message):
    with pytest.raises(ph.ModelError, match=message):
        ph.linearize(model).spectrum(omega)
