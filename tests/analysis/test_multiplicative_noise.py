"""Moments under noise that depends on the state."""

from dataclasses import dataclass

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from specimens import Body, Growth, Oscillator, Spring, assert_mean

import porthamiltonian as ph


@pytest.mark.parametrize("x", [0.0, 1.0, -7.0])
@pytest.mark.parametrize(("calculus", "rate"), [("ito", 0), ("stratonovich", 0.5)])
def test_geometric_brownian_motion(calculus, rate, x):
    linear = ph.linearize(Growth(calculus), [x])
    mean, covariance = linear.moments(1, [1])
    assert_allclose(linear.eigenvalues(), [rate])
    assert_allclose(mean, [np.exp(rate)], rtol=1e-13)
    assert_allclose(covariance, [[np.exp(2 * rate) * (np.e - 1)]], rtol=1e-13)


def test_weak_noise_keeps_its_digits():
    K = ph.linearize(Growth(rate=1.0, sigma=1e-9)).moments(2, [1]).covariance
    assert_allclose(K, [[np.exp(-4) * np.expm1(2e-18)]], rtol=1e-10)


class Kubo(Oscillator):
    calculus = "stratonovich"

    def G(self, x):
        return [[self.sigma * x[1]], [-self.sigma * x[0]]]


def test_the_kubo_oscillator_spreads_round_its_circle():
    linear, t = ph.linearize(Kubo(damping=0)), 1.3
    mean, K = linear.moments(t, [1, 0])
    assert_allclose(mean, np.exp(-0.49 * t / 2) * np.array([np.cos(t), -np.sin(t)]))
    cos, sin = np.exp(-2 * 0.49 * t) * np.array([np.cos(2 * t), np.sin(2 * t)])
    assert_allclose(2 * (K + np.outer(mean, mean)), [[1 + cos, -sin], [-sin, 1 - cos]])
    with pytest.raises(ph.ModelError, match=r"second moments have the rate \+0\."):
        linear.stationary_covariance()


@dataclass
class Shaken(Oscillator):
    """The spring's stiffness is white noise about 1."""

    shaking: float = 0.6

    def G(self, x):
        return [[0, 0], [self.sigma, self.shaking * x[0]]]


@pytest.mark.parametrize("force", [0.0, 2.0])
def test_a_shaken_spring_has_more_variance_than_frozen_noise_gives(force):
    inputs, heat = {"force": force}, 0.49 + 0.36 * force**2
    linear = ph.linearize(Shaken(), inputs=inputs)
    assert_allclose(linear.stationary_covariance(), heat / (1 - 0.36) * np.eye(2), atol=1e-13)
    assert_allclose(linear.moments(300).covariance, heat / (1 - 0.36) * np.eye(2), atol=1e-12)
    frozen = ph.linearize(Shaken(), [force, 0], inputs, freeze_noise=True)
    assert_allclose(frozen.stationary_covariance(), heat * np.eye(2), atol=1e-13)


def test_a_stable_mean_does_not_make_a_stable_variance():
    linear = ph.linearize(Shaken(shaking=1.1))
    assert linear.eigenvalues().real.max() < 0
    with pytest.raises(ph.ModelError, match="noise grows with the state"):
        linear.stationary_covariance()


class Restless(Body):
    def G(self, x):
        return [[self.sigma * (1 + x[0] / 2)]]


class Rattling(Spring):
    def ports(self, x):
        return {"velocity": ph.Port([[1]], S=[[self.beta]], noise=[[x[0] / 2]])}


def test_a_networks_moments_agree_with_a_simulation():
    model = ph.interconnect(nx.cycle_graph(3, nx.DiGraph), Restless(), Rattling())
    x0 = model.state(p=[1, 0, -2])
    mean, K = ph.linearize(model).moments(0.8, x0)
    run = ph.simulate(model, x0, t_end=0.8, dt=0.002, paths=60_000, seed=0, save_every=400)
    deviation = run.x[:, -1] - mean
    for i, j in [(0, 0), (3, 3), (5, 5), (3, 4)]:
        assert_mean(deviation[:, i] * deviation[:, j], K[i, j], 0.06 * np.sqrt(K[i, i] * K[j, j]))


def test_a_conserved_quantity_may_set_the_size_of_the_noise():
    model = ph.interconnect(nx.cycle_graph(3, nx.DiGraph), Body(sigma=0.0), Rattling())
    linear = ph.linearize(model)
    assert_allclose(linear.stationary_covariance(), linear.moments(200).covariance, atol=1e-11)


def test_a_diffusing_one_may_not():
    model = ph.interconnect(nx.path_graph(3), Restless(), Spring())
    with pytest.raises(ph.ModelError, match="never settles"):
        ph.linearize(model).stationary_covariance(project=True)


def test_a_large_model_needs_frozen_noise():
    model = ph.interconnect(nx.cycle_graph(30, nx.DiGraph), Restless(), Spring())
    with pytest.raises(ph.ModelError, match=r"40 states.*freeze_noise=True"):
        ph.linearize(model).moments(1)
    K = ph.linearize(model, freeze_noise=True).stationary_covariance(project=True)
    assert_allclose(K.diagonal(), (30**2 - 1) / (24 * 30))


def test_noise_without_a_derivative_is_refused():
    class Root(Growth):
        def G(self, x):
            return [[np.sqrt(np.abs(x[0]))]]

    with pytest.raises(ph.ModelError, match="noise has no finite derivative"):
        ph.linearize(Root()).moments(1, [1])
