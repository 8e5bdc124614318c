"""A first run, with an empty cache, for a processor without vector extensions."""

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
