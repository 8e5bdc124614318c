"""The generator is Philox4x32-10 with Box-Muller, and its normals are what they should be."""

import numpy as np
import pytest
from scipy import special, stats
from specimens import METHODS, Brownian, Oscillator, assert_mean, ring

import porthamiltonian as ph
from porthamiltonian.kernels.increments import key_of, normals
from porthamiltonian.kernels.routines.normals import philox

# The known-answer tests of the Random123 library: counter, key, result.
VECTORS = [
    ([0] * 4, [0] * 2, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
    ([0xFFFFFFFF] * 4, [0xFFFFFFFF] * 2, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
    (
        [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
        [0xA4093822, 0x299F31D0],
        [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
    ),
]


def philox_words(counter, key):
    first, second = philox(counter, counter, *key)
    assert first == second
    return [word & 0xFFFFFFFF for word in first]


@pytest.mark.parametrize(("counter", "key", "result"), VECTORS)
def test_the_published_vectors(counter, key, result):
    assert philox_words(counter, key) == result


@pytest.mark.parametrize("page", [0, 2**26 + 5])
def test_a_page_is_box_muller_of_those_words(page):
    key, path = key_of(7), 11
    halves = [key & 0xFFFFFFFF, key >> 32 & 0xFFFFFFFF]
    counters = [[(64 * page + j) % 2**32, page >> 26, path, 0] for j in range(64)]
    words = np.array([philox_words(counter, halves) for counter in counters], np.uint64)
    bits = np.concatenate([words[:, k] << np.uint64(32) | words[:, k + 1] for k in (0, 2)]).tolist()
    expected = []
    for b in bits:
        radius = np.sqrt(-2 * np.log(((b >> 24) + 0.5) / 2**40))
        angle = np.pi / 2 * ((b % 2**22 + 0.5) / 2**22 - 0.5)
        pair = radius * np.cos(angle) * (-1) ** (b >> 22 & 1), radius * np.sin(angle)
        expected.append(pair[::-1] if b >> 23 & 1 else pair)
    np.testing.assert_allclose(
        normals(key, path, 256 * page, 256), np.ravel(expected, "F"), rtol=5e-9
    )


def test_moments_and_tails():
    z = normals(key_of(0), 0, 0, 20_000_000)
    square = z * z
    for values, expected, precision in (
        (z, 0, 1e-3),
        (square, 1, 2e-3),
        (square * z, 0, 4e-3),
        (square**2, 3, 1e-2),
    ):
        assert_mean(values, expected, precision)
    edges = np.array([-np.inf, -4.5, -4, -3.5, *np.linspace(-3, 3, 61), 3.5, 4, 4.5, np.inf])
    assert (
        stats.chisquare(np.histogram(z, edges)[0], len(z) * np.diff(special.ndtr(edges))).pvalue
        > 0.01
    )


def increments(seed, paths, steps, channels):
    run = ph.simulate(Brownian(channels), t_end=steps, dt=1, seed=seed, paths=paths, save_every=1)
    return np.diff(run.x, axis=1)


def test_independence_across_seeds_paths_steps_and_channels():
    z = np.array([increments(seed, 40, 200, 16) for seed in range(12)])
    for values in (z, (z * z - 1) / 2**0.5):
        for axis in range(4):
            for lag in (1, 2, 4, 8):  # 4 and 8 steps are the entries that share a counter
                along = np.moveaxis(values, axis, 0)
                assert_mean(along[lag:] * along[:-lag], 0, 0.006)


@pytest.mark.parametrize(("channels", "paths"), [(1, 1), (3, 9), (300, 1), (300, 9)])
def test_the_driver_uses_every_normal_once_and_in_order(channels, paths):
    steps = 3000 // channels + 5
    expected = [normals(key_of(4), path, 0, steps * channels) for path in range(paths)]
    np.testing.assert_allclose(
        increments(4, paths, steps, channels).reshape(paths, -1), expected, atol=1e-12
    )


@pytest.mark.parametrize("method", METHODS)
def test_the_noise_depends_on_neither_the_model_nor_the_solver(method):
    run = ph.simulate(ring(4, beta=3), t_end=1, dt=0.01, seed=5, method=method)
    free = ph.simulate(Brownian(4), t_end=1, dt=0.01, seed=5)
    np.testing.assert_allclose(run["p"].sum(axis=1), free["W"].sum(axis=1), atol=1e-12)


def test_a_seed_keeps_its_meaning():
    """Users publish seeds, so these numbers must never change."""
    assert increments(1, 2, 1, 2).ravel().tolist() == [
        0.029838780744239023,
        -1.0386009606559805,
        -1.0296124917706295,
        2.7807692886253563,
    ]


def test_a_fresh_seed_is_kept():
    first, second = (ph.simulate(Oscillator(), t_end=1, dt=0.1) for _ in range(2))
    assert first.seed != second.seed
    np.testing.assert_array_equal(
        ph.simulate(Oscillator(), t_end=1, dt=0.1, seed=first.seed).x, first.x
    )
