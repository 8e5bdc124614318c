"""Models whose answers are known without the library, for measuring the error of a run.

    run = ph.simulate(case.build(), dt=case.dt, **case.settings)
    error, uncertainty = case.error(run)

Every answer is a closed form, a quadrature, a Lyapunov equation, or SciPy's solution of equations
of motion that are written out a second time. `case.py` defines the error.
"""

from . import circuits, first_order, mechanics, multiplicative, networks, rotation, thermal
from .case import Case

CASES: list[Case] = [
    build()
    for subject in (first_order, mechanics, rotation, circuits, networks, thermal, multiplicative)
    for build in subject.CASES
]

__all__ = ["CASES", "Case"]
