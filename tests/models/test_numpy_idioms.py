"""The NumPy that people write in hooks is compiled exactly, or run in Python after one warning."""

import math
import warnings

import numpy as np
import pytest
import scipy.interpolate
import scipy.linalg
import scipy.sparse
import scipy.special
from numpy import cos, zeros
from specimens import opaque

import porthamiltonian as ph

A = np.array([[2.0, 1, 0, 0], [1, 3, -1, 0], [0, -1, 4, 0.5], [0, 0, 0.5, 5]])
SPARSE, LEGACY = scipy.sparse.csr_array(A), scipy.sparse.csr_matrix(A)
KNOTS = np.linspace(-3, 3, 8)
SPLINE = scipy.interpolate.CubicSpline(KNOTS, np.cos(KNOTS))
POINTS = np.array([[0.3, -0.7, 1.1, 0.45], [-1.3, 0.2, -0.4, 2.1], [17.2, 23.1, -0.6, 0.8]])


def unpacked(x):
    a, b, *rest = x
    return a * b + rest[0] ** 2 * rest[1]


def filled(x):
    M = np.zeros((4, 4))
    M[0, 1], M[2] = x[2], x
    M[3, 3] += 2
    return x @ M @ x


def filled_by_bare_names(x):
    v = zeros(2)
    v[:] = x[:2]
    return cos(v).sum()


def overwritten_literal(x):
    M = np.array([[1.0, 0.0], [0.0, 2.0]])
    M[0, 1] = x[3]
    return x[:2] @ M @ x[:2]


def overwritten_copy(x):
    M = A.copy()
    M[0, 0] = np.exp(-(x[1] ** 2))
    return x @ M @ x * np.linalg.eigvalsh(A)[0]


def in_place(x):
    y = x.copy()
    y -= 3
    y[1:] *= x[:-1]
    total = 0
    for v in y:
        total += v * v
    return total


def changes_its_argument(x):
    view = x[:2]
    x -= 1
    return view @ view + x[3] ** 3


def scattered(x):
    f = np.zeros(2)
    np.add.at(f, [0, 1, 0, 0], x)
    return f @ f


def with_out(x):
    y = np.empty(4)
    np.multiply(x, x, out=y)
    return y @ x


def turned(x):
    c, s = np.cos(x[0]), np.sin(x[0])
    return np.linalg.solve(np.array([[c, -s], [s, c]]), x[1:3]) @ [1, 2]


def swallows(x):
    try:
        return math.exp(-(x[0] ** 2))
    except TypeError:
        return x[0]


def masked(x):
    y = x.copy()
    y[y < 0] = 0
    return y @ y


def by_type(x):
    return x[0] ** 2 if type(x[0]) is np.float64 else x[0] ** 4


COMPILED = {
    "trigonometric": lambda x: np.sin(x[0]) * np.cos(x[1]) + np.tan(x[2]) + np.arctan(x[3]),
    "inverse": lambda x: np.arcsin(x[2] / 2) + np.arccos(x[3] / 3) + np.arctan2(x[0], x[1]),
    "hyperbolic": lambda x: np.sinh(x[2]) * np.cosh(x[3]) + np.tanh(x[0]) + np.arcsinh(x[1]),
    "inverse hyperbolic": lambda x: np.arccosh(2 + x[0] ** 2) + np.arctanh(x[2] / 2),
    "exponential": lambda x: np.exp(x[2]) + np.expm1(x[3]) + np.exp2(x[2]) + 3 ** x[3],
    "logarithms": lambda x: sum(f(1 + x @ x) for f in (np.log, np.log1p, np.log2, np.log10)),
    "roots": lambda x: np.sqrt(1 + x @ x) + np.cbrt(x[0]) + np.hypot(x[1], x[2]),
    "powers": lambda x: np.sum(abs(x) ** 2.5 + x**-1 + np.square(x)) + (2 + x[2]) ** x[3],
    "logaddexp": lambda x: np.logaddexp(x[0], x[1]),
    "rounding": lambda x: x[0] * (np.floor(x[1]) + np.ceil(x[2]) + np.round(x[3]) + x[1] // 0.9),
    "round to decimals": lambda x: np.round(x / 7, 1) @ x,
    "remainder": lambda x: np.sum(((x + np.pi) % (2 * np.pi) - np.pi) ** 2),
    "signs": lambda x: np.sign(x) @ x**2 + np.copysign(x[0], x[1]) + np.heaviside(x, 0.5) @ x,
    "sinc": lambda x: np.sinc(x).sum(),
    "special": lambda x: scipy.special.erf(x[0]) + scipy.special.expit(x) @ scipy.special.erfc(x),
    "xlogy": lambda x: scipy.special.xlogy(x**2, x**2).sum(),
    "matmul": lambda x: x @ A @ x + x.T @ (A.T @ x) + np.matmul(x, x),
    "list matmul": lambda x: x @ [1, 2, 3, 4] * ([4, 3, 2, 1] @ x),
    "dot": lambda x: np.dot(x, A.dot(x)) + x.dot(x) + np.inner(x, x) + np.vdot(x, x),
    "einsum": lambda x: np.einsum("i,ij,j->", x, A, x) + np.einsum("i,i", x, x),
    "tensordot": lambda x: np.tensordot(np.outer(x, x), A) + np.kron(x, x)[6],
    "outer and trace": lambda x: np.trace(np.outer(x, x) @ A),
    "diag": lambda x: x @ np.diag(x) @ x + np.diag(np.outer(x, x)).sum() + np.triu(A * x).sum(),
    "sums": lambda x: np.sum(x**2) * x.sum() + sum(x) + np.prod(x) + np.cumsum(x) @ np.cumprod(x),
    "axes": lambda x: (x.reshape(2, 2) ** 2).sum(axis=-1) @ x.reshape(2, 2).mean(0),
    "statistics": lambda x: np.var(x) + x.std() + np.mean(x) ** 2 + np.average(x, weights=A[1]),
    "ordered reduction": lambda x: np.subtract.reduce(x) ** 2,
    "slices": lambda x: x[::2] @ x[1::2] + x[::-1] @ x + x[[0, 3]] @ x[np.array([1, 1])],
    "split": lambda x: np.dot(*np.split(x, 2)),
    "unpacking": unpacked,
    "roll and diff": lambda x: (
        np.sum((np.roll(x, 1) - x) ** 2) + np.sum(np.diff(x, prepend=0) ** 3)
    ),
    "pad and tile": lambda x: np.pad(x, 1)[2:] @ np.tile(x[:2], 2) + np.repeat(x[:2], 2) @ x,
    "gradient": lambda x: np.trapezoid(np.gradient(x, 0.5) ** 2),
    "convolve": lambda x: np.convolve(x, [1, -2, 1], "same") @ x,
    "pairs": lambda x: np.sum(np.cos(x[:, None] - x) * A) + np.subtract.outer(x, x)[0, 1] ** 2,
    "cross": lambda x: np.cross(x[:3], x[1:]) @ np.cross([0, 0, 1], x[:3]),
    "norm": lambda x: sum(np.linalg.norm(x, k) for k in (None, 1, 3, np.inf, -np.inf)),
    "norm of rows": lambda x: np.linalg.norm(x.reshape(2, 2), axis=1).prod(),
    "norm of a list": lambda x: np.linalg.norm([x[0], x[1] - 1]),
    "where": lambda x: np.where(x > 0, np.sqrt(x), x**2).sum(),
    "logic": lambda x: np.where((x > 0) & ~(x > 1) | (x < -1), x**2, 0).sum(),
    "any": lambda x: np.where(np.any(x > 2), x[0], 0) + np.where((x > -1).all(), x[1] ** 2, 0),
    "select": lambda x: np.select([x < 0, x < 1], [x**2, x**3], 1.0).sum(),
    "masks as factors": lambda x: (x[0] > 0) * x[1] ** 2 + (x[1] > 0).astype(float) * x[2],
    "counting": lambda x: (np.sum(x > 0) + sum(x > 1) + np.cumsum(x > 0)[2]) * x[0],
    "extremes": lambda x: np.maximum(x, 0) @ np.minimum(x, 1) + x.max() * np.min(x),
    "fmax skips NaN": lambda x: np.fmax(np.sqrt(20 - x[1]), 0.1) + np.fmin(9, np.log(20 - x[1])),
    "isnan": lambda x: np.where(np.isnan(np.sqrt(20 - x[1])), x[0], x[2]),
    "nan_to_num": lambda x: np.nan_to_num(np.sqrt(20 - x[1])),
    "clip": lambda x: np.clip(x, -0.5, 1) @ x.clip(min=0) + np.clip(x[0], -np.inf, None),
    "interp": lambda x: np.interp(x, KNOTS, KNOTS**2) @ x,
    "polynomials": lambda x: (
        np.polyval([1, -2, 3], x[0]) + np.polynomial.polynomial.polyval(x[1], [1, 2, 3])
    ),
    "joining": lambda x: np.concatenate([x[:2], [1.0], np.zeros(1)]) @ np.hstack([x[3], x[:3]]),
    "stack": lambda x: np.sum(np.stack([x, x**2]) * np.vstack([x, A[0]])) + np.r_[x, 1][1],
    "block": lambda x: (
        x @ np.block([[np.diag(x[:2]), np.eye(2)], [np.zeros((2, 2)), A[:2, :2]]]) @ x
    ),
    "array": lambda x: np.sin(np.array([x[0], 1, x[1]])).sum(),
    "array of floats": lambda x: (
        np.array([x[0], x[1] ** 2], dtype=float) @ np.asarray(x, float)[:2]
    ),
    "half precision": lambda x: np.ones(4, np.float16) @ x**2,
    "like": lambda x: (np.zeros_like(x) + np.ones_like(x) / 2 + np.full(4, x[0])) @ x,
    "real": lambda x: np.real(x[0]) * x[1].real + x[0].imag + x.conj() @ x.real.astype(float),
    "filled": filled,
    "bare names": filled_by_bare_names,
    "overwritten literal": overwritten_literal,
    "overwritten copy": overwritten_copy,
    "in place": in_place,
    "changes its argument": changes_its_argument,
    "add.at": scattered,
    "out": with_out,
    "solve": lambda x: x @ np.linalg.solve(A, x) + x @ np.linalg.solve(A + np.diag(x**2), x),
    "solve with pivots": turned,
    "zero on the diagonal": lambda x: np.linalg.solve(np.array([[0, x[0]], [2, 1]]), x[2:])[0],
    "inv": lambda x: x @ np.linalg.inv(A + np.outer(x, x)) @ x + x @ np.linalg.inv(A) @ x,
    "det": lambda x: np.linalg.det(A + np.diag(x)),
    "matrix_power": lambda x: np.linalg.matrix_power(x.reshape(2, 2), 3)[0, 1],
    "sparse": lambda x: x @ (SPARSE @ x) + (x @ SPARSE) @ x + SPARSE.T.dot(x) @ x,
    "sparse matrix": lambda x: x @ (LEGACY * x) + x @ (LEGACY @ x),
    "math": lambda x: math.cos(x[0]) * x[1],
    "float": lambda x: float(x[0]) ** 2,
    "if": lambda x: x[0] ** 2 if x[0] > 0 else x[1] ** 4,
    "if far away": lambda x: x[0] ** 2 if x[0] < 15 else x[1] ** 2,
    "builtin max": lambda x: max(x[0], 0) ** 2,
    "sort": lambda x: np.sort(x) @ [1, 2, 3, 4],
    "argmax": lambda x: x[np.argmax(x)] ** 2,
}

IN_PYTHON = {
    "gamma": lambda x: math.gamma(3 + x[0] ** 2 / 99) * x[1],
    "mask": lambda x: np.sum(x[x > 0] ** 2),
    "masked assignment": masked,
    "masks added": lambda x: ((x[0] > 15) + (x[1] > 15)) * x[2],
    "truncated": lambda x: np.array([x[0] / 15], dtype=int)[0] * x[1],
    "table": lambda x: A[int(abs(x[0])) % 4] @ x,
    "spline": lambda x: SPLINE(x[2]) + x[0],
    "bessel": lambda x: scipy.special.j0(x).sum(),
    "cholesky": lambda x: scipy.linalg.cholesky(A + np.diag(x**2))[1, 1],
    "eigenvalues": lambda x: np.linalg.eigvalsh(A + np.diag(x))[0],
    "complex": lambda x: abs(np.exp(1j * x).sum()) ** 2,
    "fft": lambda x: np.sum(abs(np.fft.rfft(x)) ** 2),
    "sparse of the state": lambda x: x @ (scipy.sparse.diags_array(x) @ x),
    "swallowed error": swallows,
    "by type": by_type,
}


class Descent(ph.StochasticPHS):
    """dx = −∇H dt."""

    def __init__(self, energy, size=4):
        self.energy, self.states = energy, {"x": size}

    def hamiltonian(self, x):
        return self.energy(x)

    def R(self, x):
        return np.eye(len(x))

    def initial_state(self):
        return POINTS[0, : self.states["x"]]


def slopes(f, x, h=1e-3):
    """Central differences of fourth order."""

    def across(step):
        return np.asarray(f(x + step), float) - f(x - step)

    return np.array([(8 * across(e) - across(2 * e)) / (12 * h) for e in h * np.eye(len(x))])


def assert_right(model, precision):
    for x in POINTS:
        with np.errstate(all="ignore"):
            H, gradient = model.energy(x.copy()), slopes(model.energy, x)
        close = {"rtol": 0, "atol": precision * (1 + np.abs(gradient).max())}
        np.testing.assert_allclose(model.gradient(x), gradient, **close)
        run = ph.simulate(model, x, t_end=1e-4, dt=1e-4, method="euler")
        np.testing.assert_allclose((x - run.x[1]) / 1e-4, gradient, **close)
        assert run.energy.H[0] == pytest.approx(H, rel=1e-11)


@pytest.mark.filterwarnings("error::porthamiltonian.SlowModelWarning", "ignore:.*energy")
@pytest.mark.parametrize("name", COMPILED)
def test_it_is_compiled_with_exact_derivatives(name):
    model = Descent(COMPILED[name])
    assert_right(model, 1e-8)
    wanted = slopes(model.gradient, POINTS[0])
    np.testing.assert_allclose(model.hessian(POINTS[0]), wanted, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("name", IN_PYTHON)
def test_it_runs_in_python_after_one_warning(name):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert_right(Descent(IN_PYTHON[name]), 1e-6)
    (warning,) = [w for w in caught if w.category is ph.SlowModelWarning]
    assert "Descent.hamiltonian" in str(warning.message)
    assert warning.filename == __file__


def test_the_warning_names_the_line_and_the_remedy():
    with pytest.warns(ph.SlowModelWarning, match=r"line \d+: `.*math.gamma.*elementary functions"):
        Descent(IN_PYTHON["gamma"]).validate()


def length(x):
    return np.sqrt(np.sum(x**2))


AT_ZERO = {
    "abs squared": (lambda x: np.sum(abs(x) ** 2), 2),
    "abs to 2.5": (lambda x: np.sum(abs(x) ** 2.5), 0),
    "abs cubed": (lambda x: np.sum(abs(x) ** 3), 0),
    "cosh of abs": (lambda x: np.cosh(abs(x)).sum(), 1),
    "norm squared": (lambda x: np.linalg.norm(x) ** 2, 2),
    "norm cubed": (lambda x: np.linalg.norm(x) ** 3, 0),
    "cosine of norm": (lambda x: -np.cos(np.linalg.norm(x)), 1),
    "root squared": (lambda x: length(x) ** 2, 2),
    "root cubed": (lambda x: length(x) ** 3, 0),
    "cosh of root": (lambda x: np.cosh(length(x)), 1),
    "power of squares": (lambda x: (x @ x) ** 1.5, 0),
    "two half springs": (lambda x: np.sum(np.maximum(x, 0) ** 2 + np.minimum(x, 0) ** 2), 2),
    "array of exponents": (lambda x: np.sum(x ** np.array([2.0, 2.0])) + x[0] ** 0, 2),
    "sinc": (lambda x: np.sinc(x).sum(), -(np.pi**2) / 3),
}


@pytest.mark.parametrize("name", AT_ZERO)
def test_a_smooth_energy_has_its_derivatives_at_zero(name):
    energy, curvature = AT_ZERO[name]
    model = Descent(energy, 2)
    np.testing.assert_array_equal(model.gradient([0, 0]), 0)
    np.testing.assert_allclose(model.hessian([0, 0]), curvature * np.eye(2), rtol=1e-14)


def test_a_norm_to_a_power_below_two_has_no_slope_at_zero():
    model = Descent(lambda x: np.linalg.norm(x) ** 1.5, 2)
    np.testing.assert_array_equal(model.gradient([0, 0]), 0)


def test_solving_stays_accurate_where_a_diagonal_entry_vanishes():
    gradient = Descent(turned).gradient([np.pi / 2, 0.3, 0.7, 0])
    np.testing.assert_allclose(gradient, [-0.3 - 1.4, -2, 1, 0], rtol=1e-14)


def test_a_state_stored_in_single_precision_keeps_double():
    model = Descent(lambda x: np.sum(np.array([x[0], x[1]], dtype=np.float32) ** 2), 2)
    np.testing.assert_array_equal(model.gradient([0.1, 0.3]), [0.2, 0.6])


@pytest.mark.filterwarnings("error::porthamiltonian.SlowModelWarning")
def test_a_sparse_matrix_too_large_to_be_dense_is_compiled():
    K = scipy.sparse.diags_array([2.0, -1.0], offsets=[0, 1], shape=(4500, 4500))
    model = Descent(lambda x: x @ (K @ x), 4500)
    model.initial_state, model.R = lambda: np.zeros(4500), lambda x: K @ K.T
    x = np.cos(np.arange(4500))
    np.testing.assert_allclose(model.gradient(x), (K + K.T) @ x, atol=1e-14)


@pytest.mark.filterwarnings("ignore::porthamiltonian.SlowModelWarning")
@pytest.mark.parametrize(("unit", "angle"), [(1, 0), (1, 0.7), (1, 1e5), (1e-9, 0.7), (1e9, 0.7)])
def test_numerical_derivatives_suit_the_units_and_an_angle_after_many_turns(unit, angle):
    model = Descent(lambda x: -math.cos(opaque(x[0]) / unit), 1)
    assert model.gradient([angle * unit])[0] * unit == pytest.approx(np.sin(angle), abs=1e-8)
    assert model.hessian([angle * unit])[0, 0] * unit**2 == pytest.approx(np.cos(angle), abs=1e-4)


@pytest.mark.filterwarnings("error::porthamiltonian.SlowModelWarning")
@pytest.mark.parametrize("unit", [2.07e-15, 3e-9, 7e12])
def test_a_periodic_energy_is_compiled_in_any_units(unit):
    model = Descent(lambda x: 1 - np.cos(2 * np.pi * x[0] / unit), 1)
    assert model.gradient([unit / 4])[0] == pytest.approx(2 * np.pi / unit)
