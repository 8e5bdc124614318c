import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from schematics import drawn

import porthamiltonian as ph
from porthamiltonian.components import Resistor

TURN = np.array([[0.0, 1], [-1, 0]])


def charging(**more):
    return ph.LinearPHS(TURN, np.diag([0, 2]), g=[[0], [1]], E=np.diag([0.5, 0]), **more)


@pytest.mark.parametrize("method", ["auto", "imex", "splitting", "exact"])
def test_an_algebraic_state_follows_the_input(method):
    run = ph.simulate(charging(), t_end=1, dt=1e-3, inputs={"u": 4}, method=method)
    expected = np.column_stack([4 - 4 * np.exp(-run.t), 2 * np.exp(-run.t)])
    assert run.x == pytest.approx(expected, abs=1e-3 if method == "imex" else 1e-6)
    assert run.outputs["u"] == pytest.approx(run.x[:, 1]) and run.energy.check()


def test_linear_analysis_of_a_singular_model():
    linear = ph.linearize(charging(G=[[3], [0]]))
    assert linear.eigenvalues() == pytest.approx([-1])
    assert linear.transfer(2j)[0, 0] == pytest.approx(1 / (2 + 1 / 1j))
    assert linear.stationary_covariance() == pytest.approx(18 * np.outer([1, -0.5], [1, -0.5]))
    assert ph.equilibrium(charging(), inputs={"u": 4}) == pytest.approx([4, 0], abs=1e-12)
    assert ph.consistent(charging(), [2, 7]) == pytest.approx([2, -1])


def test_noise_in_the_algebraic_equation_gives_kt_over_c():
    run = ph.simulate(charging(G=[[0], [2]]), t_end=2e4, dt=0.1, seed=0, save_every=10)
    assert run.x[:, 0].var() == pytest.approx(2, rel=0.05) and run.energy.check()


@pytest.mark.parametrize("rank", [3, 5])
@pytest.mark.filterwarnings("ignore::porthamiltonian.AccuracyWarning")  # one mode is not resolved
def test_a_dense_model_in_any_basis(rank):
    rng = np.random.default_rng(rank)
    a, b, Q = rng.normal(size=(3, 5, 5))
    root, g = rng.normal(size=(5, rank)), rng.normal(size=(5, 2))
    J, R, E = a - a.T, b @ b.T, np.linalg.solve(Q.T, root @ root.T)
    model = ph.LinearPHS(J, R, Q, g, E=E)
    expected = g.T @ Q @ np.linalg.solve(1j * E - (J - R) @ Q, g)
    assert ph.linearize(model).transfer(1j) == pytest.approx(expected)
    run = ph.simulate(model, np.ones(5), t_end=1, dt=0.01, inputs={"u": [1, 2]})
    assert np.abs(run.energy.residual).max() < 1e-10
    algebraic = scipy.linalg.null_space(E.T).T
    assert np.abs(algebraic @ ((J - R) @ Q @ run.x[-1] + g @ [1, 2])).max(initial=0) < 1e-10


def joined_masses(g=((1,), (0,), (0,))):
    """Index 2: the third state is the force that keeps two velocities equal."""
    J = [[0, 0, -1], [0, 0, 1], [1, -1, 0]]
    return ph.LinearPHS(J, np.diag([0, 3, 0]), g=g, E=np.diag([1, 2, 0]))


def test_index_two():
    run = ph.simulate(joined_masses(), [1, 1, 0], t_end=1, dt=1e-3)
    assert run.x == pytest.approx(np.exp(-run.t)[:, None] * [1, 1, 1], abs=1e-6)
    assert ph.linearize(joined_masses()).eigenvalues() == pytest.approx([-1])
    assert ph.consistent(joined_masses(), [3, 0, 0]) == pytest.approx([1, 1, 1])
    with pytest.raises(ph.ModelError, match="breaks the algebraic equation"):
        ph.simulate(joined_masses(), [1, 0, 0], t_end=1, dt=0.1)


def test_in_a_network():
    net = drawn(("rc", "load"), rc=charging(), load=Resistor(2, input="current"))
    assert ph.linearize(net).eigenvalues() == pytest.approx([-0.5])


def test_a_sparse_mass_matrix_through_pymor_and_back():
    iosys = pytest.importorskip("pymor.models.iosys")
    n, bands = 120, {"offsets": [-1, 0, 1], "shape": (120, 120), "format": "csc"}
    E = scipy.sparse.diags_array([1 / 6, 2 / 3, 1 / 6], **bands)
    R = scipy.sparse.diags_array([-1.0, 2, -1], **bands)
    model = ph.from_pymor(iosys.PHLTIModel.from_matrices(0 * R, R, np.eye(n, 1), E=E))
    assert model.R(np.zeros(n)).nnz == R.nnz
    run = ph.simulate(model, np.ones(n), t_end=1, dt=0.002)
    rates = np.linalg.solve(E.toarray(), R.toarray())
    assert run.x[-1] == pytest.approx(scipy.linalg.expm(-rates) @ np.ones(n), abs=1e-5)
    back = ph.from_pymor(ph.to_pymor(charging()))
    assert ph.linearize(back).transfer(2j)[0, 0] == pytest.approx(1 / (2 + 1 / 1j))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ph.LinearPHS(TURN, E=np.eye(3)), r"E has shape \(3, 3\)"),
        (lambda: ph.LinearPHS(TURN, E=[[1, 1], [0, 1]]), "EᵀQ is not symmetric"),
        (lambda: ph.LinearPHS(0 * TURN, E=np.diag([1, 0])), "do not determine x"),
        (lambda: joined_masses(g=[[0], [0], [1]]), "the input enters a constraint"),
    ],
)
def test_bad_pencils_are_refused(make, message):
    with pytest.raises(ph.ModelError, match=message):
        make()


def test_feedback_of_an_algebraic_state_is_refused():
    with pytest.raises(ph.ModelError, match="algebraic"):
        ph.simulate(charging(), t_end=1, dt=0.1, inputs={"u": ph.Feedback(lambda t, x: -x[1])})
