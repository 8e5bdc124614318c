"""What a subclass means, and the faults in one that are refused."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from specimens import GENERAL, METHODS, Growth, Oscillator, Pendulum, Spin, opaque

import porthamiltonian as ph

ROTATION = [[0, 1], [-1, 0]]


def model_with(**members):
    """An oscillator with some members replaced."""
    return type("Faulty", (Oscillator,), members)()


def run(model, x0=(1, 0), method="imex", **options):
    return ph.simulate(model, x0, t_end=0.5, dt=0.01, seed=1, method=method, **options)


@dataclass
class Top(ph.StochasticPHS):
    """Every matrix depends on the state."""

    inertia: tuple = (1.0, 2.0, 3.0)
    states = {"L": 3}

    def hamiltonian(self, x):
        return np.sum(x**2 / np.array(self.inertia)) / 2

    def J(self, x):
        return np.cross(np.eye(3), x)

    def R(self, x):
        return np.outer(x, x) / 10

    def G(self, x):
        return np.diag(np.sin(x))[:, :2]

    def ports(self, x):
        return {"torque": ph.Port(np.cos(x)[:, None], S=[[1 + x[0] ** 2]])}


def test_the_derived_methods_are_the_formulas():
    model, x = Pendulum(0.1, 0.3), np.array([0.7, -1.2])
    np.testing.assert_allclose(model.gradient(x), [np.sin(0.7), -1.2])
    np.testing.assert_allclose(model.hessian(x), [[np.cos(0.7), 0], [0, 1]])
    np.testing.assert_allclose(model.drift(x), [-1.2, -np.sin(0.7) + 0.12])
    np.testing.assert_array_equal(model.diffusion(x), [[0], [0.3]])
    for method in (model.gradient, model.hessian, model.drift, model.diffusion):
        assert type(method([1, 0])) is np.ndarray
    many = np.random.default_rng(0).normal(size=(3, 4, 2))
    np.testing.assert_allclose(model.drift(many)[2, 1], model.drift(many[2, 1]))


def test_a_step_with_state_dependent_matrices_is_the_formula():
    top, x, dW = Top(), np.array([0.4, -1.0, 0.8]), np.array([0.03, -0.02])
    effort, g = x / top.inertia, np.cos(x)
    step = ((top.J(x) - top.R(x)) @ effort + 2 * g) * 0.01 + top.G(x) @ dW
    result = ph.simulate(top, x, t_end=0.01, dt=0.01, method="euler", dW=[dW], inputs={"torque": 2})
    np.testing.assert_allclose(result["L"][1], x + step, rtol=1e-14)
    y = g @ effort + (1 + x[0] ** 2) * 2
    assert result.energy.supplied[1] == pytest.approx(0.01 * 2 * y)


def test_the_drift_of_a_stratonovich_model_is_its_ito_drift():
    assert Growth("stratonovich", rate=1, sigma=3).drift([2])[0] == pytest.approx(-2 + 9)
    assert Growth("ito", rate=1, sigma=3).drift([2])[0] == pytest.approx(-2)


@pytest.mark.parametrize("method", METHODS)
def test_an_energy_with_its_minimum_off_the_origin_settles_there(method):
    class Shifted(ph.StochasticPHS):
        states = ("x",)

        def hamiltonian(self, x):
            return (x - 3) ** 2 / 2

        def R(self, x):
            return 1

    assert ph.simulate(Shifted(), t_end=30, dt=0.1, method=method)["x"][-1] == pytest.approx(3)


def test_state_replaces_named_entries_of_the_initial_state():
    class Pair(ph.StochasticPHS):
        @property
        def states(self):
            return {"q": 3, "p": 2}

        def initial_state(self):
            return np.arange(5)

    np.testing.assert_array_equal(Pair().state(p=0.5), [0, 1, 2, 0.5, 0.5])
    np.testing.assert_array_equal(Pair().state(q=[7, 8, 9]), [7, 8, 9, 3, 4])
    np.testing.assert_array_equal(Oscillator().state(), [0, 0])
    with pytest.raises(ph.ModelError, match="Did you mean 'q'"):
        Pair().state(Q=1)
    with pytest.raises(ph.ModelError, match="size 3, but 2 values"):
        Pair().state(q=[1, 2])


def read_only(matrix):
    array = np.array(matrix, dtype=float)
    array.flags.writeable = False
    return array


FORMS = {
    "int": lambda m: np.array(m, dtype=np.int8),
    "float32": lambda m: np.array(m, dtype=np.float32),
    "read-only": read_only,
    "csr": scipy.sparse.csr_array,
    "coo matrix": lambda m: scipy.sparse.coo_matrix(np.array(m, dtype=np.float32)),
    "tuples": lambda m: tuple(map(tuple, m)),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("form", FORMS)
def test_any_form_of_a_matrix_gives_the_float64_result(form, method):
    J, R, G, g = map(FORMS[form], (ROTATION, [[0, 0], [0, 2]], [[0], [3]], [[0], [1]]))
    options = {"method": method, "x0": read_only([1, 0])}
    wanted = run(Oscillator(2.0, 3.0), inputs={"force": 0.1}, **options).x
    linear = run(ph.LinearPHS(J=J, R=R, G=G, g=g), inputs={"u": 0.1}, **options)
    np.testing.assert_allclose(linear.x, wanted, rtol=0, atol=1e-12)
    own = model_with(J=lambda s, x: J, R=lambda s, x: R, G=lambda s, x: G)
    np.testing.assert_allclose(run(own, inputs={"force": 0.1}, **options).x, wanted, atol=1e-12)


def test_a_singular_damping_matrix_survives_rounding_to_float32():
    v = np.random.default_rng(3).normal(size=4)
    R = np.outer(v, v).astype(np.float32)
    assert np.linalg.eigvalsh(R.astype(float))[0] < -1e-9
    drift = ph.LinearPHS(np.zeros((4, 4)), R).drift(v)
    np.testing.assert_allclose(drift, -v * (v @ v), rtol=1e-6)


def test_a_linear_model_with_every_matrix():
    rng = np.random.default_rng(0)
    A, B, W = rng.normal(size=(3, 3)), rng.normal(size=(3, 3)), rng.normal(size=(5, 5))
    J, Q, W, N = A - A.T, B @ B.T, W @ W.T, np.array(ROTATION)
    R, P, S, g = W[:3, :3], W[:3, 3:], W[3:, 3:], rng.normal(size=(3, 2))
    model, x0, u = ph.LinearPHS(J=J, R=R, Q=Q, g=g, P=P, S=S, N=N), np.ones(3), np.array([1, -2])
    whole = np.zeros((4, 4))
    whole[:3] = np.column_stack([(J - R) @ Q, (g - P) @ u])
    result = run(model, x0, "exact", inputs={"u": u})
    np.testing.assert_allclose(result.x[-1], scipy.linalg.expm(whole / 2)[:3].sum(axis=1))
    step = ph.simulate(model, x0, t_end=1e-3, dt=1e-3, method="euler", inputs={"u": u})
    y, z = (g + P).T @ Q @ x0 + (S - N) @ u, np.r_[Q @ x0, u]
    assert step.energy.supplied[1] == pytest.approx(1e-3 * y @ u)
    assert step.energy.dissipated[1] == pytest.approx(1e-3 * z @ W @ z)


def test_a_linear_model_keeps_its_own_matrices():
    J = np.array(ROTATION, dtype=float)
    model = ph.LinearPHS(J)
    J *= 2
    model.J(None)[:] = 0
    np.testing.assert_array_equal(model.drift([1, 0]), [0, -1])
    with pytest.raises(ph.ModelError, match="Build a new one"):
        model.R = np.eye(2)


@pytest.mark.parametrize(
    ("matrices", "message"),
    [
        ({"J": np.eye(2)}, "J is not skew"),
        ({"J": ROTATION, "Q": [[1, 1], [0, 1]]}, "Q is not symmetric"),
        ({"J": ROTATION, "Q": np.eye(3)}, r"\(3, 3\), but J makes it \(2, 2\)"),
        ({"J": ROTATION, "R": [[np.nan, 0], [0, 0]]}, "R holds nan"),
        ({"J": ROTATION, "g": [[0], [1]], "P": [[0], [1]]}, r"\[\[R, P\], .* not positive"),
        ({"J": ROTATION, "g": np.eye(2), "N": np.eye(2)}, "N is not skew"),
        ({"J": 1j * np.eye(2)}, "real numbers"),
    ],
)
def test_a_faulty_linear_model_is_refused(matrices, message):
    with pytest.raises(ph.ModelError, match=message):
        ph.LinearPHS(**matrices)


FAULTS = {
    r"ambiguous.*\[\[1\], \[0.5\]\].*np.diag\(\[1, 0.5\]\)": {"G": lambda s, x: [1, 0.5]},
    r"In Faulty, J is not skew.*J\[0, 1\] = 1 and J\[1, 0\] = 1": {
        "J": lambda s, x: [[0, 1], [1, 0]]
    },
    r"J is not skew.*at x =": {"J": lambda s, x: [[0, 1], [-1 - np.maximum(x[1] - 4, 0), 0]]},
    r"R is not symmetric": {"R": lambda s, x: [[1, 0.5], [0, 1]]},
    r"R is not positive.*eigenvalue -1": {"R": lambda s, x: [[1, 2], [2, 1]]},
    r"R is not positive.*R\[1, 1\].*for p": {"R": lambda s, x: np.diag([0, 1 - x[1] ** 2 / 900])},
    r"R is not positive.*R\[0, 0\] = -1e-20": {"R": lambda s, x: np.diag([-1e-20, 1e-12])},
    r"S is not positive": {"ports": lambda s, x: {"u": ph.Port([[0], [1]], S=-1)}},
    r"from `def initial_state\(self\)`": {"initial_state": [1, 0]},
    r"For one input that drives": {"ports": lambda self, x: {"u": ph.Port([0, 1])}},
    r"Faulty.R gives other values when it is called again": {
        "R": lambda self, x: np.random.rand() * np.eye(2)
    },
    r"Faulty.R is 100, which hides the method": {"R": 100},
    r"defines drift\(\), which no solver would call": {"drift": lambda s, x: -x},
    r"J has shape \(3, 3\), but must have shape \(2, 2\)": {"J": lambda s, x: np.zeros((3, 3))},
    r"R has shape \(2,\).*np.diag": {"R": lambda s, x: [0, 1]},
    r"hamiltonian returned shape \(2,\)": {"hamiltonian": lambda s, x: x**2},
    r"hamiltonian returned None": {"hamiltonian": lambda s, x: None},
    r"hamiltonian raised IndexError.*of length 2": {"hamiltonian": lambda s, x: x[2]},
    r"needs a method `hamiltonian": {"hamiltonian": ph.StochasticPHS.hamiltonian},
    r"G\[1, 0\] is nan, at x": {"sigma": property(lambda s: np.nan, lambda s, value: None)},
    r"G must hold real numbers": {"G": lambda s, x: [[0], [1j]]},
    r"rows of unequal length": {"J": lambda s, x: [[0, 1], [-1]]},
    r"Wrap the matrix": {"ports": lambda s, x: {"u": [[0], [1]]}},
    r"must return a dict": {"ports": lambda s, x: ph.Port([[0], [1]])},
    r"One state needs a comma": {"states": "qp"},
    r"repeats a name": {"states": ("q", "q")},
    r"has size inf": {"states": {"q": np.inf}},
    r'use "ito", "stratonovich" or "kinetic"': {"calculus": "Ito"},
    r"moves_second 'Q'. Did you mean 'q'": {"moves_second": ["Q"]},
    r"R calls a method that is derived from R": {"R": lambda s, x: np.diag(s.drift([1, 1]) ** 2)},
    r"derived from hamiltonian": {"hamiltonian": lambda s, x: s.gradient(x) @ x},
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_is_refused_by_validate_and_by_every_solver(message):
    model = model_with(**FAULTS[message])
    with pytest.raises(ph.ModelError, match=message):
        model.validate()
    for method in METHODS:
        with pytest.raises(ph.ModelError, match=message):
            run(model, method=method)


def test_a_matrix_that_is_indefinite_only_near_the_origin_is_refused():
    van_der_pol = model_with(R=lambda s, x: np.diag([0, x[0] ** 2 - 1]))
    with pytest.raises(ph.ModelError, match="R is not positive"):
        run(van_der_pol, [500, 0])


@pytest.mark.filterwarnings("ignore::porthamiltonian.SlowModelWarning")
@pytest.mark.parametrize(
    ("energy", "message"),
    [
        (lambda x: -np.log(x[1]), "H is inf, at x"),
        (lambda x: -math.log(opaque(x[1])), "raised ValueError.*math.log"),
        (lambda x: abs(x[1]) ** 1.5, "the power of the noise.* is inf"),
    ],
)
def test_a_model_may_be_singular_at_zero_but_no_run_may_start_there(energy, message):
    model = model_with(hamiltonian=lambda s, x: energy(x))
    model.validate()
    assert run(model, [0, 9]).energy.H[0] == pytest.approx(energy([0, 9]))
    with pytest.raises(ph.ModelError, match=f"{message}.*start from another state"):
        run(model, [0, 0])


def test_a_dataclass_field_that_hides_a_hook_is_refused():
    @dataclass
    class Circuit(Oscillator):
        R: float = 100

        def R(self, x):  # noqa: F811
            return [[0, 0], [0, self.R]]

    for model in (Circuit(), Circuit(R=5)):
        with pytest.raises(ph.ModelError, match="hides the method R"):
            model.validate()


@pytest.mark.parametrize("method", GENERAL)
def test_hooks_in_python_follow_the_compiled_path_across_a_branch(method, unwatched):
    def model(cos, positive):
        return model_with(
            hamiltonian=lambda s, x: x[1] ** 2 / 2 - cos(x[0]),
            R=lambda s, x: [[0, 0], [0, positive(x[0])]],
            G=lambda s, x: [[0], [cos(x[1]) / 5]],
        )

    with pytest.warns(ph.SlowModelWarning) as caught:
        slow = run(
            model(lambda q: math.cos(opaque(q)), lambda q: max(opaque(q), 0)), [0.3, -2], method
        )
    assert len(caught) == 1
    fast = run(model(np.cos, lambda q: np.maximum(q, 0)), [0.3, -2], method)
    assert fast["q"][-1] < 0
    # Splitting cannot see that an H in Python is separable, and takes implicit halves instead.
    close = 1e-4 if method == "splitting" else 1e-7
    np.testing.assert_allclose(slow.x, fast.x, atol=close)
    np.testing.assert_allclose(slow.energy.injected, fast.energy.injected, atol=close)


@pytest.mark.filterwarnings("error::porthamiltonian.SlowModelWarning")
@pytest.mark.parametrize("method", GENERAL)
def test_hooks_and_feedback_may_use_the_gradient(method):
    def model(gradient):
        system = model_with(
            hamiltonian=Pendulum.hamiltonian,
            R=lambda s, x: np.diag([0, gradient(s, x)[0] ** 2]),
            G=lambda s, x: [[0], [gradient(s, [2 * x[0], 1])[0]]],
        )
        return run(system, method=method, inputs={"force": ph.Feedback(law(system, gradient))})

    def law(system, gradient):
        return lambda t, x: -gradient(system, x)[1]

    by_hand = model(lambda s, x: [np.sin(x[0]), x[1]])
    np.testing.assert_allclose(model(ph.StochasticPHS.gradient).x, by_hand.x, atol=1e-12)


def test_the_public_attributes():
    def public(thing):
        return {name for name in dir(thing) if not name.startswith("_")}

    hooks = {"hamiltonian", "J", "R", "G", "ports", "integrals", "initial_state", "metadata"}
    derived = {"gradient", "hessian", "drift", "diffusion", "state", "validate"}
    common = hooks | derived | {"states", "calculus", "moves_second"}
    assert public(ph.LinearPHS(ROTATION)) == common
    assert public(ph.Network) == common | {"nodes", "links", "index", "connections", "plot"}
    assert public(ph.Port([[1]])) == {"g", "S", "noise", "P", "N", "takes", "law", "source"}


class Bare(ph.StochasticPHS):
    states = ("x",)

    def hamiltonian(self, x):
        return x[0] ** 2 / 2


@pytest.mark.parametrize(
    ("name", "value", "meant"),
    [
        ("r", lambda self, x: [[1]], "R"),
        ("g", lambda self, x: [[1]], "ports"),
        ("noise", lambda self, x: [[1]], "G"),
        ("sigma", lambda self, x: [[1]], "G"),
        ("port", lambda self, x: {}, "ports"),
        ("initial_states", lambda self: [1], "initial_state"),
        ("calculas", "stratonovich", "calculus"),
    ],
)
def test_a_misspelt_hook_is_not_ignored_in_silence(name, value, meant):
    with pytest.warns(UserWarning, match=f"Faulty.{name} is not used.*Did you mean {meant}") as log:
        run(type("Faulty", (Bare,), {name: value})(), [1])
    assert [entry.filename for entry in log] == [__file__]


@pytest.mark.filterwarnings("error")
def test_helpers_and_parameters_may_have_such_names():
    class Orbit(Bare):
        g = 9.81

        def r(self, x):
            return x[0] ** 2

        def hamiltonian(self, x):
            return self.r(x)

    assert Orbit().gradient([3]) == [6]


@pytest.mark.parametrize("tilt", [1e-4, 1e-5, 1e-6, 1e-7, 3e-8, 1e-9])
def test_a_projection_is_semidefinite_however_much_its_terms_cancel(tilt):
    for m in np.random.default_rng(0).normal(size=(10, 3)) * [tilt, tilt, 1]:
        R = m @ m * np.eye(3) - np.outer(m, m)
        for model in (Spin(1), ph.LinearPHS(np.zeros((3, 3)), R)):
            assert np.isfinite(ph.linearize(model, m).A).all()
