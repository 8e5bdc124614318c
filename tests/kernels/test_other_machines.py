"""Runs on a processor without vector extensions, and beside another user of LLVM."""

import math

import pytest
from specimens import output_of, python

SCRIPT = """
    import porthamiltonian as ph, specimens
    for method in ("imex", "discrete_gradient"):
        run = ph.simulate(specimens.ring(11, 4), t_end=1, dt=0.01, seed=0, method=method)
        print(run.x[-1].tolist())
"""


def test_the_bits_are_the_same(tmp_path):
    settings = {"NUMBA_CPU_NAME": "generic"}
    usual = python(SCRIPT, tmp_path)
    other = python(SCRIPT, tmp_path, PORTHAMILTONIAN_CACHE=str(tmp_path / "cache"), **settings)
    assert output_of(other) == output_of(usual)


def test_a_hook_may_call_a_function_that_numba_compiled(tmp_path):
    script = """
        import warnings, numba, numpy as np, porthamiltonian as ph
        half_square = numba.njit(lambda q: q * q / 2)

        class Bead(ph.StochasticPHS):
            states = ("q",)
            def hamiltonian(self, x): return half_square(x[0])
            def R(self, x): return [[1]]

        warnings.simplefilter("ignore", ph.SlowModelWarning)
        run = ph.simulate(Bead(), [1], t_end=1, dt=0.01)
        print(run["q"][-1], numba.njit(lambda x: np.sin(x))(1.0))
    """
    decayed, sine = map(float, output_of(python(script, tmp_path)).split())
    assert (decayed, sine) == pytest.approx((0.99**100, math.sin(1)), rel=1e-6)
