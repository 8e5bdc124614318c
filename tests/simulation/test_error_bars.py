"""Whether the standard errors of `statistics` can be trusted."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import porthamiltonian as ph


def moments_of(values):
    """Through `statistics`, which merges them block by block. `values` is (paths, trials)."""
    rows = iter(values)
    model = ph.LinearPHS([[0]], [[1]], [[1]], G=[[1]])
    given = {"given": lambda run: [next(rows) for _ in run.x]}
    found = ph.statistics(model, t_end=1, dt=1, paths=len(values), observables=given, workers=1)
    return found["given"]


@pytest.mark.parametrize(
    ("law", "paths"),
    [(stats.norm(3), 60), (stats.expon(), 500), (stats.lognorm(1), 3000)],
    ids=["normal", "exponential", "log-normal"],
)
def test_two_reliable_errors_cover_the_mean(law, paths):
    values = law.rvs((paths, 1000), random_state=0)
    found = moments_of(values)
    assert_array_equal(found.reliable, abs(stats.skew(values)) < 0.1 * paths**0.5)
    hits = (abs(found.mean - law.mean()) < 2 * found.standard_error)[found.reliable]
    assert len(hits) > 500
    assert hits.mean() == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / len(hits)))


@pytest.mark.parametrize(
    ("law", "paths"),
    [(stats.norm(), 5), (stats.lognorm(2.5), 400), (stats.bernoulli(0.005), 200)],
    ids=["few paths", "a long tail", "a rare event"],
)
def test_errors_that_cover_too_little_are_not_called_reliable(law, paths):
    found = moments_of(law.rvs((paths, 1000), random_state=0))
    assert np.mean(abs(found.mean - law.mean()) < 2 * found.standard_error) < 0.92
    assert not found.reliable.any()


def test_a_printed_error_says_so():
    assert "too few paths" in repr(moments_of(np.arange(5.0)))
    assert repr(moments_of(np.arange(99.0))) == "49 ± 2.9"
