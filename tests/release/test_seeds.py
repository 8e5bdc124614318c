"""A seed gives the numbers that it gave in the release."""

import numpy as np
import pytest
from release import cases

pytestmark = pytest.mark.filterwarnings("ignore")
RELEASED = cases.recorded("seeds")


def label(case):
    return cases.label(*case)


@pytest.mark.parametrize("noise", cases.NOISES, ids=label)
def test_the_normals(noise):
    assert cases.bits(cases.brownian_motion(*noise)) == RELEASED[label(noise)]


@pytest.mark.parametrize("method", ["default", "imex", "euler"])
@pytest.mark.parametrize("ring", cases.RINGS, ids=label)
def test_a_polynomial_ring_keeps_its_bits(ring, method):
    run, ran = cases.ring_run(*ring, method), method.replace("default", "imex")
    assert run.method == ran
    assert cases.all_bits(cases.numbers(run)) == RELEASED[cases.label(*ring, ran)]


@pytest.mark.parametrize("method", ["splitting", "discrete_gradient"])
@pytest.mark.parametrize("ring", [ring for ring in cases.RINGS if ring[1] == 4], ids=label)
def test_the_other_methods_keep_their_states(ring, method):
    run, expected = cases.ring_run(*ring, method), RELEASED[cases.label(*ring, method)]
    states = run.x[-1] if run.paths is None else run.x[::5, -1]
    np.testing.assert_allclose(states, expected, rtol=0, atol=1e-12 * np.abs(expected).max())
