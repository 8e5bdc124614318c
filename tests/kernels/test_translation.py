"""A routine gives what Python gives for the same source, or is refused."""

import ctypes
import itertools
import math

import numpy as np
import pytest

from porthamiltonian.kernels import machine
from porthamiltonian.kernels.records import Floats, Record
from porthamiltonian.kernels.routines import native
from porthamiltonian.kernels.translation.functions import translate

INTEGERS = [-7, -2, -1, 0, 1, 2, 3, 12, 2**31 + 1]
FLOATS = [-2.5, -0.0, 0.0, 0.3, 3.0, math.inf, math.nan]
TABLE, PAIR = np.arange(6.0).reshape(2, 3) ** 2, (0.5, 4)


class Case(Record):
    i: int
    j: int
    x: float
    y: float
    out: Floats


def integers(out, i, j, x, y):
    out[0], out[1], out[2], out[3] = i + j * 3 - (-i), i >> 1, (i << 3 ^ j) & 255 | 4, abs(i)
    if j:
        out[4], out[5], out[6] = i // j, i % j, i / j
    out[7], out[8], out[9] = i // 4, (i > j) + (i >= 2) - (not j), min(i, j) + max(i, j, 2)
    out[10], out[11] = (i < j) & (j != 3) | (i == 0), int(i / 4) + float(j <= i)


def reals(out, i, j, x, y):
    out[0], out[1], out[2], out[3] = x * y + i, -x, abs(x) - y / 3, x**2
    out[4], out[5], out[6], out[7] = min(x, y), max(x, y), max(i, x, y), math.isnan(x)
    out[8] = (x < y) + 2 * (x <= y) + 4 * (x == y) + 8 * (x != y) + 16 * (x > y) + 32 * (x >= y)
    out[9], out[10], out[11], out[12] = x or y, x and i, not x, bool(y)


def complexes(out, i, j, x, y):
    if not abs(x * y) < math.inf:
        return
    z = complex(x, i) * complex(y, j) - 1j
    w = -z + complex(y, 0.5) if z != -1j else 0j
    out[0], out[1], out[2], out[3], out[4] = z.real, z.imag, w.real, w.imag, w == 0


def _counted(out, result):
    out[0] += 1
    return result


def _ordered(a, b):
    if a < b:
        return a, (b, True)
    return b, (a, False)


def order_of_events(out, i, j, x, y):
    out[1] = _counted(out, i) and _counted(out, j) or _counted(out, x)  # noqa: RUF021
    out[2] = -2 < _counted(out, i) <= _counted(out, j) < _counted(out, 3)
    out[3] = _counted(out, y) if i > 0 else j
    out[0] += _counted(out, 10)
    i, j = j, i
    k = out[k & 1 | 4] = i - j
    low, (high, is_sorted) = _ordered(*(k, j))
    out[6], out[7], out[8] = low, high, is_sorted


def loops(out, i, j, x, y):
    end = last = min(i, 9)
    for last in range(end):
        end -= 1  # which the range does not see
        if last == j:
            continue
        for k in range(7, last, -2):
            if k == j:
                break
            out[0] += k * last
    while (end := end + 1) < min(j, 5):
        out[1] += end
    for weight in (1, 10, 100):
        if weight == 10 and j < 0:
            continue
        if weight == 10 and j > 1:
            break
        out[2] += weight
    out[3], out[4] = (
        last,
        TABLE[i & 1, j % 3] + TABLE[1:][0][2] * PAIR[0] + len(TABLE) * PAIR[1:][0],
    )


def compiled(function):
    text = translate(native.routine(Case)(function))
    address = machine.load(text, lambda: text, True, True)("entry")
    return lambda case: ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)(address)(case.address)


def on_a_case(case):
    FUNCTION(native.floats(case.out), case.i, case.j, case.x, case.y)  # noqa: F821
    return 0


@pytest.mark.parametrize("function", [integers, reals, complexes, order_of_events, loops])
def test_against_python(function, monkeypatch):
    monkeypatch.setitem(globals(), "FUNCTION", function)
    run = compiled(on_a_case)
    for i, j, x, y in itertools.product(INTEGERS, INTEGERS, FLOATS, FLOATS):
        expected, case = [0.0] * 13, Case(i=i, j=j, x=x, y=y, out=np.zeros(13))
        function(expected, i, j, x, y)
        run(case)
        assert str(case.out.tolist()) == str([float(e) for e in expected]), (i, j, x, y)


def raw_memory(case):
    block = native.view(native.complexes(case.out), (2, 3, 2))
    block[1, 2][1] = complex(len(block[1][1:]), block[:1].shape[2] + case.x)
    native.indices(case.out)[1] = -1
    case.j = native.indices(case.out)[1] + case.i // 0 + case.i % 0
    case.y = native.from_bits(native.bits_of(-case.x) << 1 >> 1) + (native.unsigned(-1) > 0)
    return native.raise_atomically(case.out + 8, 5) + native.add_atomically(case.out + 8, 2)


def test_views_fields_and_bits():
    case = Case(i=3, x=0.25, out=np.zeros(24))
    assert compiled(raw_memory)(case) == 5
    assert case.out.view(complex).reshape(2, 3, 2)[1, 2, 1] == 2 + 2.25j
    assert case.out.view(np.uint32)[:3].tolist() == [0, 2**32 - 1, 7]
    assert (case.j, case.y) == (2**32 - 1, 1.25)


def narrowing(case):
    total = 0
    total += case.x
    return total


def misspelt(case):
    return unknown  # noqa: F821


def from_the_end(case):
    return TABLE[0, -1] > 0


def raising(case):
    raise ValueError


def too_early(case):
    for k in range(2):
        if k:
            return later  # noqa: F821
        later = k  # noqa: F841


@pytest.mark.parametrize(
    ("function", "message", "line"),
    [
        (narrowing, "cannot convert float to int", 2),
        (misspelt, "name 'unknown' is not defined", 1),
        (from_the_end, "none below 0", 1),
        (raising, "cannot do this: raise", 1),
        (too_early, "must set later above", 3),
    ],
)
def test_what_would_differ_from_python_is_refused_with_its_line(function, message, line):
    with pytest.raises((TypeError, NameError), match=message) as raised:
        compiled(function)
    assert raised.value.__notes__[0].endswith(f"line {function.__code__.co_firstlineno + line}")
