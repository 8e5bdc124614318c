"""Models with large matrices or many states, against NumPy and SciPy."""

import warnings
from dataclasses import dataclass

import networkx as nx
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

import porthamiltonian as ph

N = 37  # no multiple of a vector's width
A, B, C, D = np.random.default_rng(0).normal(size=(4, N, N)) / N**0.5
J, R, Q, g, G = A - A.T, C @ C.T / 2, B @ B.T + np.eye(N), A[:, :2], D / 2
X0 = np.cos(np.arange(N))
QUIET, NOISY = ph.LinearPHS(J, R, Q, g), ph.LinearPHS(J, R, Q, g, G)


def banded(n, *values):
    return scipy.sparse.diags_array(
        np.array(values, float), offsets=[-1, 0, 1], shape=(n, n), format="csr"
    )


@pytest.mark.parametrize(
    ("method", "error"), [("euler", 6e-3), ("auto", 1e-5), ("splitting", 1e-5), ("exact", 1e-11)]
)
def test_a_dense_model_follows_its_matrix_exponential(method, error):
    run = ph.simulate(QUIET, X0, t_end=1, dt=1e-3, inputs={"u": [1, 2]}, method=method)
    rest = -np.linalg.solve((J - R) @ Q, g @ [1, 2])
    assert run.x[-1] == pytest.approx(
        rest + scipy.linalg.expm((J - R) @ Q) @ (X0 - rest), abs=error
    )
    assert run.outputs["u"][-1] == pytest.approx(g.T @ Q @ run.x[-1])
    assert abs(run.energy.residual[-1]) < 30 * error


def test_dense_noise_gives_the_covariance_of_the_lyapunov_equation():
    covariance = scipy.linalg.solve_continuous_lyapunov((J - R) @ Q, -G @ G.T)
    assert ph.linearize(NOISY).stationary_covariance() == pytest.approx(covariance)
    run = ph.simulate(NOISY, t_end=3000, dt=0.1, seed=0, save_every=10)
    assert np.mean(run.x[20:] ** 2) == pytest.approx(covariance.trace() / N, rel=0.025)
    assert run.energy.injected[-1] == pytest.approx(3000 * np.trace(G.T @ Q @ G) / 2)


@dataclass
class Beam(ph.StochasticPHS):
    """Dense stiffness, mass and damping, beside a quartic term."""

    k: float = 1.0
    states = {"q": N, "p": N}

    def hamiltonian(self, x):
        q, p = x[:N], x[N:]
        return self.k * q @ Q @ q / 2 + np.sum(q**4) / 4 + p @ np.linalg.solve(Q, p) / 2

    def J(self, x):
        return scipy.sparse.kron([[0, 1], [-1, 0]], scipy.sparse.eye(N))

    def R(self, x):
        return np.kron(np.diag([0, 1]), R)

    def G(self, x):
        return np.vstack([0 * G, G])


def test_imex_takes_numpy_s_steps_with_the_same_bits_in_any_layout():
    options = {"x0": np.tile(X0, 2), "t_end": 0.2, "dt": 0.01, "seed": 1}
    quiet = type("Quiet", (Beam,), {"G": ph.StochasticPHS.G})
    run, q, p = ph.simulate(quiet(3.0), **options), X0, X0
    for _ in range(20):
        p = p - 0.01 * (3 * Q @ q + q**3 + R @ np.linalg.solve(Q, p))
        q = q + 0.01 * np.linalg.solve(Q, p)
    assert run.method == "imex" and run.x[-1] == pytest.approx(np.append(q, p), abs=1e-13)
    lone, many = ph.simulate(Beam(), **options), ph.simulate(Beam(), paths=16, **options)
    assert np.array_equal(many.x[0], lone.x) and not np.array_equal(many.x[1], lone.x)
    other = ph.simulate(Beam(2.0), **options)  # whose numbers the first one's plan must not keep
    each = ph.simulate(Beam(), parameters={"k": ph.PerPath([2.0, 1.0])}, **options)
    assert each.x[0] == pytest.approx(other.x) and each.x[1] == pytest.approx(many.x[1])


def test_a_checkpoint_resumes_and_knows_its_matrices(tmp_path):
    options = {"dt": 0.05, "seed": 0, "checkpoint": tmp_path / "run.npz"}
    ph.simulate(NOISY, t_end=1, **options)
    with pytest.raises(ph.ModelError, match="another"):
        ph.simulate(ph.LinearPHS(J, R, Q + 1e-6, g, G), t_end=2, **options)
    whole = ph.simulate(NOISY, t_end=2, dt=0.05, seed=0)
    assert np.array_equal(ph.simulate(NOISY, t_end=2, **options).x[-1], whole.x[-1])


class Neurons(ph.StochasticPHS):
    states = {"x": N}

    def __init__(self, calculus="ito"):
        self.calculus = calculus

    def hamiltonian(self, x):
        return np.tanh(x) @ Q @ np.tanh(x) / 2 + np.sum(np.cos(A @ x)) + (x @ x) ** 2 + x.sum()

    def J(self, x):
        return J

    def R(self, x):
        return R + np.diag(x**2)

    def G(self, x):
        return np.diag(np.sin(B @ x))


@pytest.mark.parametrize("calculus", ["ito", "stratonovich", "kinetic"])
def test_matrices_between_nonlinear_terms(calculus):
    model, x = Neurons(calculus), X0
    y, slope = np.tanh(x), 1 - np.tanh(x) ** 2
    gradient = slope * (Q @ y) - A.T @ np.sin(A @ x) + 4 * (x @ x) * x + 1
    hessian = np.outer(slope, slope) * Q - A.T * np.cos(A @ x) @ A + 8 * np.outer(x, x)
    hessian += np.diag(4 * x @ x - 2 * y * slope * (Q @ y))
    noise = np.sin(B @ x)
    added = (
        ["ito", "stratonovich", "kinetic"].index(calculus)
        / 2
        * noise
        * np.cos(B @ x)
        * B.diagonal()
    )
    assert model.hessian(x) == pytest.approx(hessian)
    assert model.drift(x) - (J - model.R(x)) @ gradient == pytest.approx(added, abs=1e-9)
    injected = noise**2 @ hessian.diagonal() / 2 + gradient @ added
    assert ph.EnergyMonitor(model).rates(x).injected == pytest.approx(injected)


def test_noise_whose_power_has_no_cheap_formula_is_booked_by_its_kicks():
    class Layers(ph.StochasticPHS):
        states = {"x": N}

        def hamiltonian(self, x):
            return np.sum(np.cosh(B @ np.tanh(A @ np.sin(x))))

        def G(self, x):
            return G

    model = Layers()
    power = np.trace(G.T @ model.hessian(X0) @ G) / 2
    assert ph.EnergyMonitor(model).rates(X0).injected == pytest.approx(power)
    energy = ph.simulate(model, X0, t_end=0.01, dt=1e-5, seed=0, method="euler").energy
    assert abs(energy.residual[-1]) < 0.02 * abs(energy.injected[-1])


def test_the_code_of_a_chain_does_not_grow_with_its_length():
    class Chain(ph.StochasticPHS):
        def __init__(self, n):
            self.n, self.states = n, {"q": n, "p": n}

        def hamiltonian(self, x):
            return sum(x[self.n + i] ** 2 + (x[i] - x[i - 1]) ** 4 for i in range(1, self.n))

        def J(self, x):
            return scipy.sparse.kron([[0, 1], [-1, 0]], scipy.sparse.eye(self.n))

    lines = [str(ph.kernel_listing(Chain(n), dt=1e-3)).count("\n") for n in (110, 300)]
    assert lines[0] == lines[1] < 110
    x = np.cos(np.arange(220.0))
    force = np.diff(4 * np.diff(x[:110]) ** 3, prepend=0, append=0)
    assert Chain(110).drift(x) == pytest.approx(np.r_[0, 2 * x[111:], force])


@pytest.mark.parametrize(
    "energy",
    [
        lambda x: np.einsum("i,ij,j", x, A, x),
        lambda x: np.einsum("ij,i->j", A, x) @ x,
        lambda x: np.sum(A * np.outer(x, x)),
        lambda x: (x[None] @ A @ x[:, None])[0, 0],
    ],
)
def test_other_ways_to_write_a_quadratic_form(energy):
    model = type("Form", (Neurons,), {"hamiltonian": lambda self, x: energy(x)})()
    assert model.gradient(X0) == pytest.approx((A + A.T) @ X0)


def test_a_sparse_singular_descriptor_model():
    """Every fourth row is algebraic. A dense elimination of those gives the answer."""
    n = 400
    kept = scipy.sparse.diags_array(1.0 * (np.arange(n) % 4 > 0))
    E, L, turn = kept @ banded(n, 1, 4, 1) @ kept, banded(n, -1, 3, -1), banded(n, -1, 0, 1)
    model = ph.LinearPHS(turn, L, g=np.eye(n, 1), E=E)
    run = ph.simulate(model, np.ones(n), t_end=1, dt=0.002)
    M, a = (turn - L).toarray(), np.arange(n) % 4 == 0
    follow = -np.linalg.solve(M[a][:, a], M[a][:, ~a])
    rates = np.linalg.solve(E.toarray()[~a][:, ~a], M[~a][:, ~a] + M[~a][:, a] @ follow)
    end = scipy.linalg.expm(rates).sum(axis=1)
    assert run.x[-1, ~a] == pytest.approx(end, abs=1e-6) and run.energy.check()
    assert run.x[-1, a] == pytest.approx(follow @ end, abs=1e-6)


def test_large_nodes_with_their_own_parameters_in_a_network():
    @dataclass
    class Body(ph.StochasticPHS):
        k: float = 1.0
        states = {"x": N}

        def hamiltonian(self, x):
            return self.k * (x @ Q @ x) / 2

        def J(self, x):
            return J

        def ports(self, x):
            return {"u": ph.Port(g[:, :1])}

    damper = ph.LinearPHS(np.zeros((0, 0)), S=[[2]])
    net = ph.interconnect(nx.DiGraph([(0, 1)]), Body(), damper, node_params={"k": {0: 1.0, 1: 3.0}})
    run = ph.simulate(net, np.tile(X0, 2), t_end=1, dt=2e-4)
    across = np.append(g[:, 0], -g[:, 0])
    rates = (np.kron(np.eye(2), J) - 2 * np.outer(across, across)) @ np.kron(np.diag([1, 3]), Q)
    assert run.x[-1] == pytest.approx(scipy.linalg.expm(rates) @ np.tile(X0, 2), abs=1e-4)
    assert run.energy.check()


def test_an_event_reads_and_resets_the_states_of_a_large_model():
    class Bouncing(Beam):
        G, R = ph.StochasticPHS.G, ph.StochasticPHS.R

        def hamiltonian(self, x):
            return x[N:] @ Q @ x[N:] / 2

        def events(self, x):
            return {"wall": ph.Event(x[:N].sum() > 1, {"p": -x[N:]})}

    speed = (Q @ np.ones(N)).sum()
    run = ph.simulate(Bouncing(), np.repeat([0, 1], N), t_end=3 / speed, dt=0.07 / speed)
    assert run.x[-1, :N].sum() == pytest.approx(2 - speed * run.t[-1], abs=1e-6)


@dataclass
class Damped(ph.StochasticPHS):
    gamma: float = 1.0
    states = {"x": N}

    def hamiltonian(self, x):
        return x @ (self.gamma * Q) @ x / 2

    def J(self, x):
        return (1 + x[0] ** 2) * J

    def R(self, x):
        return self.gamma * R

    def ports(self, x):
        return {"u": ph.Port(np.eye(N))}


def test_stiff_steps_with_scaled_matrices_and_a_dense_feedback():
    """The step is the midpoint rule, and far too long for plain iteration to converge."""
    gammas, inputs = [4.0, 7.0], {"u": ph.Feedback(lambda t, x: B @ x + t)}
    options = {"t_end": 0.1, "dt": 0.1, "method": "discrete_gradient", "inputs": inputs}
    with warnings.catch_warnings(action="ignore", category=ph.AccuracyWarning):
        run = ph.simulate(Damped(), X0, parameters={"gamma": ph.PerPath(gammas)}, **options)
    for gamma, end in zip(gammas, run.x[:, -1], strict=True):
        x = (X0 + end) / 2
        rate = ((1 + x[0] ** 2) * J - gamma * R) @ (gamma * Q @ x) + B @ x + 0.05
        assert end - X0 == pytest.approx(0.1 * rate, abs=1e-11)
    with pytest.raises(ph.ModelError, match=r"R .*positive semidefinite"):
        ph.simulate(Damped(), X0, parameters={"gamma": lambda t: 0.05 - t}, **options)


def test_a_stop_of_two_like_comparisons_is_located():
    def stop(x):
        return ph.Event((x @ Q @ x < 0.5 * X0 @ Q @ X0) | (x @ R @ x < 0))

    run = ph.simulate(QUIET, X0, t_end=9, dt=0.1, method="splitting", stop_when=stop)
    assert QUIET.hamiltonian(run.x[-1]) == pytest.approx(QUIET.hamiltonian(X0) / 2, rel=1e-6)


def changed(matrix, i, j, value):
    matrix = matrix.copy()
    matrix[i, j] = value
    return matrix


@pytest.mark.parametrize(
    ("matrices", "message"),
    [
        (lambda: (changed(J, 3, 30, 7),), r"not skew-symmetric: J\[3, 30\] = 7"),
        (lambda: (J, R - 0.01 * np.eye(N)), "R is not positive semidefinite"),
        (lambda: (J, R, Q, g, None, g), r"\[\[R, P\], \[Pᵀ, S\]\] is not positive"),
        (lambda: (banded(1100, -1, 0, 1), banded(1100, -1, 1.999, -1)), "R is not positive"),
    ],
)
def test_a_large_matrix_without_its_structure_is_refused(matrices, message):
    with pytest.raises(ph.ModelError, match=message):
        ph.LinearPHS(*matrices())


def test_a_sparse_matrix_may_be_semidefinite_without_a_dominant_diagonal():
    bending = banded(1100, -1, 2, -1)[1:-1]
    assert ph.LinearPHS(banded(1100, -1, 0, 1), bending.T @ bending).states == {"x": 1100}


def test_a_matrix_that_only_looks_constant_is_noticed():
    class Sly(Neurons):
        def J(self, x):
            return J if x.dtype == object else J * x[0]

    with pytest.warns(ph.SlowModelWarning, match="other values"):
        assert Sly().drift(2 * X0) == pytest.approx(
            (2 * J - Sly().R(2 * X0)) @ Neurons().gradient(2 * X0)
        )


@pytest.mark.filterwarnings("error::porthamiltonian.SlowModelWarning")
def test_what_keeps_a_matrix_from_staying_whole_is_named():
    class Tied(ph.StochasticPHS):
        states = {"x": 101}

        def hamiltonian(self, x):
            return x @ (np.eye(101) + 1) @ x

        def constraints(self, x):
            return {"tie": ph.Constraint(np.diff(x[:20]))}

    with pytest.raises(ph.SlowModelWarning, match="has over 16 constraints, so the 10,201 numbers"):
        Tied().validate()
