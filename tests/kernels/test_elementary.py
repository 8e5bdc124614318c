"""The kernels' own elementary functions, against mpmath."""

import functools
import hashlib
import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from porthamiltonian.expressions.expr import Domain, apply, field
from porthamiltonian.kernels import machine
from porthamiltonian.kernels.memory import aligned
from porthamiltonian.kernels.program import Program
from porthamiltonian.kernels.schedule import Update

NAMES = ["sin", "cos", "exp", "expm1", "log", "log1p", "sinh", "cosh", "tanh", "power"]
LARGEST, LEAST = np.finfo(float).max, 5e-324
ODD_ONES = [0.0, LEAST, 2.0**-1022, 1e-200, 0.5, 1.0, 2.0, 3.0, 2.5, 2.0**52 + 1, 2.0**53 + 2]
ODD_ONES += [709.7, 709.8, 710.4, 710.5, 745.1, 745.2, 1e300, LARGEST, np.inf, np.nan]
ODD_ONES += [-x for x in ODD_ONES]


@functools.cache
def kernel(name, count):
    domain = Domain("numbers", count)
    y, *args = (field(f"x{k}", domain) for k in range(2 + (name == "power")))
    program = Program({"step": Update({y: apply(name, *args)})}, [y, *args], 1, (0, 0))
    return program, program.bind({}), y, args


def computed(name, *columns, count=4096):
    """A `count` of 1 gives vectors of one lane."""
    program, binding, y, args = kernel(name, count)
    memory, step, found = aligned(program.memory.size), program.function("step"), []
    for first in range(0, len(columns[0]), count):
        for arg, column in zip(args, columns, strict=True):
            memory[program.memory.cells(arg)] = np.resize(column[first : first + count], count)
        assert step(binding.address, memory.ctypes.data, None, None, 1) == 0
        found.append(memory[program.memory.cells(y)].copy())
    return np.concatenate(found)[: len(columns[0])]


@functools.cache
def near_quarter_turns():
    """For each exponent, a double that is among the nearest to a multiple of π/2."""
    with mpmath.workprec(1300):
        inverse = Fraction(int(2**1250 * 2 / mpmath.pi), 2**1250)
    exponents = [*range(-52, -20), *range(-20, 971, 11), 797]
    steps = (inverse * Fraction(2) ** e % 1 for e in exponents)
    return [
        math.ldexp(step.limit_denominator(2**53).denominator, e)
        for step, e in zip(steps, exponents, strict=True)
    ]


def arguments(name, n):
    """They are made without the C library, so that they are the same on every machine."""
    random = np.random.default_rng(0)

    def within(reach):
        return reach * (2 * random.random(n) - 1)

    def of_any_size(low=-1074, high=1024):
        return np.ldexp(1 + random.random(n), random.integers(low, high, n))

    if name == "power":  # results of every size, also from bases near 1 and near √2
        near = [1 + of_any_size(-52, -1), 1 - of_any_size(-53, -2), 1.414 + within(0.02)]
        x = np.concatenate([of_any_size(), *near, 0.707 + within(0.01), abs(within(30))])
        size = abs(np.frexp(x)[1] - 1 + 2 * (np.frexp(x)[0] - 0.5))
        y = np.concatenate([*(within(900) for _ in range(5)), within(6)]) / size
        whole = np.rint(within(40))
        return np.append(x, within(30)), np.append(y, whole)
    x = [of_any_size(), of_any_size(-60, 3), -of_any_size(-60, 0), within(1), within(3), within(30)]
    if name in ("sin", "cos"):
        x += [-of_any_size(), of_any_size(15, 30), near_quarter_turns()]
    elif name in ("log", "log1p"):
        x += [1 + of_any_size(-52, 0), 1 - of_any_size(-53, -1), of_any_size(-53, -1) - 1]
        x += [of_any_size(-1074, -1020), of_any_size(50, 56)]
    else:
        x += [within(746), 709.5 + within(1), within(19) - 727]
    x = np.concatenate(x)
    if name in ("log", "log1p"):
        return (x[x > -(name == "log1p")],)
    return (x if name in ("sin", "cos") else x[abs(x) < 1e4],)


def ulps(name, found, *columns):
    errors = []
    with mpmath.workprec(120):
        for y, *args in zip(found.tolist(), *(c.tolist() for c in columns), strict=True):
            right = getattr(mpmath, name)(*args)
            if abs(right) > LARGEST:
                errors.append(0 if y == mpmath.sign(right) * np.inf else np.inf)
            else:
                errors.append(float(abs(y - right) / math.ulp(float(right))))
    return np.array(errors)


@pytest.mark.parametrize("name", NAMES)
def test_the_error_is_under_two_ulp_at_any_width(name):
    columns = arguments(name, 300)
    found = computed(name, *columns)
    assert ulps(name, found, *columns).max() < 2
    assert_array_equal(computed(name, *(c[::5] for c in columns), count=1), found[::5])


@pytest.mark.parametrize("count", [1, 4096])
@pytest.mark.parametrize("name", NAMES)
def test_zeros_infinities_and_nan_are_as_in_the_c_library(name, count):
    columns = [c.ravel() for c in np.meshgrid(*[ODD_ONES] * (1 + (name == "power")))]
    with np.errstate(all="ignore"):
        found, right = computed(name, *columns, count=count), getattr(np, name)(*columns)
    np.testing.assert_allclose(found, right, rtol=1e-15)
    assert_array_equal(np.signbit(found[right == 0]), np.signbit(right[right == 0]))


def test_powers_of_two_are_exact():
    assert_array_equal(
        computed("power", np.full(2098, 2.0), np.arange(-1074.0, 1024)),
        np.ldexp(1.0, np.arange(-1074, 1024)),
    )


def test_every_machine_gives_the_same_bits():
    found = np.concatenate([computed(name, *arguments(name, 300)) for name in NAMES])
    assert hashlib.sha256(found.tobytes()).hexdigest()[:16] == "9cf1b6ff34c1adda"


def test_a_sine_and_cosine_together_are_what_each_is_alone():
    (x,), domain = arguments("sin", 300), Domain("numbers", 4096)
    a, b = field("a", domain), field("b", domain)
    program = Program({"step": Update({a: a.apply("sin"), b: a.apply("cos")})}, [a, b], 1, (0, 0))
    memory, cells, binding = aligned(program.memory.size), program.memory.cells, program.bind({})
    memory[cells(a)] = x = np.resize(x, 4096)
    program.function("step")(binding.address, memory.ctypes.data, None, None, 1)
    assert_array_equal(memory[cells(a)], computed("sin", x))
    assert_array_equal(memory[cells(b)], computed("cos", x))


def test_a_sine_and_cosine_share_a_call_and_so_do_the_powers_of_one_base(monkeypatch):
    texts, load = [], machine.load
    monkeypatch.setattr(
        machine, "load", lambda text, *a, **k: texts.append(text) or load(text, *a, **k)
    )
    x = field("x", Domain("numbers", 9))
    value = x.apply("sin") * x.apply("cos") + x.apply("power", 2.5) + x.apply("power", 1.5)
    Program({"step": Update({x: value})}, [x], 1, (0, 0))
    calls = [line for line in texts[-1].splitlines() if "call fastcc" in line]
    assert [sum(name in c for c in calls) for name in ("sincos", "long_log", "power")] == [1, 1, 2]
