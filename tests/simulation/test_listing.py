"""The listing of a kernel is the step that is taken."""

from types import SimpleNamespace

import numpy as np
import pytest
from specimens import METHODS, Pendulum, ring

import porthamiltonian as ph


def test_the_listing_can_be_followed_by_hand():
    model = Pendulum(0.5, 0)
    part = SimpleNamespace(q=1.0, p=2.0, dissipated=0, injected=0, martingale=0, received=0)
    names = {"Pendulum": part, "sin": np.sin, "gather": lambda stream: 0, "noise": None}
    for line in ph.kernel_listing(model, dt=0.1).splitlines():
        if line.startswith("    "):
            exec(line.strip(), names)
    run = ph.simulate(model, [1, 2], t_end=0.1, dt=0.1)
    assert [part.q, part.p] == pytest.approx(run.x[-1])
    assert part.dissipated == pytest.approx(run.energy.dissipated[-1])


@pytest.mark.parametrize("method", METHODS)
def test_its_length_does_not_grow_with_the_graph(method):
    small, large = (ph.kernel_listing(ring(n), dt=0.1, method=method) for n in (20, 40))
    assert "for each of 40 Body" in large
    assert small.count("\n") == large.count("\n")
