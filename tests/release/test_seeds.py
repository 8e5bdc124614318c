"""A seed gives the numbers that it gave in the release."""

import numpy as np
import pytest
from release import cases

import porthamiltonian as ph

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


@pytest.mark.parametrize(
    ("dt", "released"), [(0.25, 0.71338), (0.3, 0.65054), (0.5, 0.59059), (2, 1.22568)]
)
def test_exact_keeps_a_seeds_path_also_where_its_step_is_a_power_of_two(dt, released):
    model = ph.LinearPHS(J=[[0]], R=[[1]], G=[[1]])
    run = ph.simulate(model, t_end=30 * dt, dt=dt, method="exact", seed=5)
    assert run.x[-1, 0] == pytest.approx(released, abs=1e-5)
