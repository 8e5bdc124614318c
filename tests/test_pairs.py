"""Any two capabilities work together, or a `ModelError` says that they do not.

A capability is something that a model has, or a way to run it. Each comes with a property that
needs no reference. A selection runs by default, and every pair with ALL_PAIRS=1.
"""

import itertools
import os
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import scipy.sparse
from capabilities import FEATURES, Body, Constrained, build, dense
from numpy.testing import assert_allclose, assert_array_equal

import agents
import porthamiltonian as ph

END, DT = 0.25, 2**-7
TERMS = "H", "supplied", "dissipated", "injected"


@dataclass(frozen=True)
class Case:
    features: tuple
    folder: Path
    options: dict = field(default_factory=lambda: {"t_end": END, "dt": DT, "seed": 1})

    @property
    def model(self):
        return build(self.features)

    def but(self, **changes):
        """Parameters and inputs are added to those that it has."""
        for name in {"parameters", "inputs"} & set(changes) & set(self.options):
            changes[name] = self.options[name] | changes[name]
        return replace(self, options=self.options | changes)

    def run(self, x0=None, *, model=None, call=ph.simulate, **changes):
        options = self.but(**changes).options
        if options.get("checkpoint") is True:
            options["checkpoint"] = self.folder / f"{len(os.listdir(self.folder))}.npz"
        return call(model or self.model, x0, **options)


def assert_same(a, b, at=lambda values: values, bt=None, atol=0):
    """In the states, the ports and the energy terms; by default, bit for bit."""
    for name in [*a, "outputs.force", "inputs.force", *(f"energy.{term}" for term in TERMS)]:
        like = ["energy.dissipated"] * name.startswith("energy")
        size = max(1, *(np.abs(b[each]).max() for each in (name, *like)))
        scale = size * (atol or 1e-11 * ("." in name))
        assert_allclose(at(a[name]), (bt or at)(b[name]), rtol=0, atol=scale, err_msg=name)


def end_of(run):
    return (lambda values: values[:, -1]) if run.paths else (lambda values: values[-1])


# What holds for every model.


def methods_agree(case):
    """Without noise, with a run at a far smaller error, and mostly of another method."""
    case = case.but(parameters={"sigma": 0})
    run = case.run()
    other = "implicit_extrapolation" if "constraints" in case.features else "extrapolation"
    is_slow = "python" in case.features or {"constraints", "large"} <= set(case.features)
    if run.method == other or is_slow:  # there the reference would take minutes
        other = "auto"
    fine = case.run(method=other, dt=DT / 4, tolerance=None)
    methods = {run.method, fine.method, case.options.get("method")}
    first_order = methods & {"imex", "milstein", "euler", "sdeint"} or "stop_when" in case.options
    assert_same(run, fine, end_of(run), atol=0.03 if first_order else 3e-3)


def balance_closes(case):
    energy = case.run().energy
    moved = sum(np.abs(getattr(energy, term)).max() for term in ("change", *TERMS[1:]))
    assert np.abs(energy.residual).max() < 0.2 * moved
    assert np.abs(energy.residual).max() < 0.01 * np.abs(energy.H).max()


def order_does_not_matter(case):
    case = case.but(parameters={"sigma": 0})
    a, b = case.run(), case.run(model=build(case.features, shuffled=True))
    is_near = {"nearby", "crowd"} & set(case.features)
    for k in a.nodes[:9]:
        theirs = b.node(len(a.nodes) - 1 - k if is_near else k)
        for name in () if k == "inner" else a.node(k):
            assert_allclose(a.node(k)[name], theirs[name], atol=1e-9)
    for term in TERMS:
        assert_allclose(a[f"energy.{term}"], b[f"energy.{term}"], rtol=1e-9, atol=1e-9)


# Ways to run: the options that each adds, and its property.

WAYS = {}


def way(**options):
    def register(check):
        WAYS[check.__name__] = options, check
        return check

    return register


def method(case):
    """It also follows the default method on the same noise."""
    methods_agree(case)
    balance_closes(case)
    if (
        case.options["method"] != "exact"
        and case.options["dt"]
        and not case.options.get("tolerance")
    ):
        run, default = case.run(), case.run(method="auto")
        if default.method != "exact":
            assert_allclose(end_of(run)(run["q"]), end_of(run)(default["q"]), atol=0.02)


METHODS = (
    *("imex", "milstein", "euler", "splitting", "implicit_splitting", "discrete_gradient"),
    *("lobatto", "exact", "extrapolation", "implicit_extrapolation", "sdeint"),
)
WAYS |= {name: ({"method": name}, method) for name in METHODS}
for name in ("extrapolation", "implicit_extrapolation"):
    WAYS[name][0]["parameters"] = {"sigma": 0}


@way(dt=None, tolerance=1e-3, parameters={"sigma": 0})
def tolerance(case):
    methods_agree(case)


@way(tolerance=0.02)
def noisy_tolerance(case):
    balance_closes(case)


@way(parameters={"stiffness": ph.PerPath(np.linspace(1, 2, 9))}, paths=9)
def per_path(case):
    run = case.run()
    alone = case.run(parameters={"stiffness": 2.0})
    atol = 0.01 if case.options.get("tolerance") else 1e-9
    if run.dt == alone.dt or case.options["parameters"].get("sigma") == 0:
        assert_same(run, alone, lambda values: values[8, -1], atol=atol)


@way(parameters={"beta": lambda t: 0.4 + t, "drag": ph.Sampled([0, 1], [0.3, 2])})
def signals(case):
    steady = {"beta": lambda t: 0.9 + 0 * t, "drag": ph.Sampled([0, 1], [2, 2])}
    run, plain = case.run(parameters=steady), case.run(parameters={"beta": 0.9, "drag": 2})
    if (run.method, run.dt) == (plain.method, plain.dt):
        assert_same(run, plain, end_of(run), atol=case.options.get("tolerance") or 1e-4)
    methods_agree(case)


@way(inputs={"force": lambda t: [np.sin(5 * t), 1]})
def inputs(case):
    run = case.run()
    if "stop_when" not in case.options:
        pushed = run.inputs["force"][..., 0, 0]
        assert_allclose(pushed, np.broadcast_to(np.sin(5 * run.t), pushed.shape), atol=1e-12)
    methods_agree(case)
    balance_closes(case)


def brake(model):
    p = model.index("p", 0)
    return {"force": {0: ph.Feedback(lambda t, x: -2 * x[p])}}


@way(inputs=brake)
def feedback(case):
    """It brakes one body as more drag would."""
    case = case.but(parameters={"sigma": 0, "drag": 0.3})
    run, dragged = case.run(), case.run(inputs={"force": 0}, parameters={"drag": {0: 2.3}})
    assert_allclose(run.inputs["force"][..., 0, :], -2 * run.node(0)["p"], atol=1e-12)
    if "kinetic" not in case.features and "stop_when" not in case.options:
        assert_allclose(end_of(run)(run.x), end_of(run)(dragged.x), atol=0.01)


@way(stop_when=lambda t, x: t + 1e-3 * np.sin(x[-1]) > 0.2)
def stop_when(case):
    run, whole = case.run(), case.run(stop_when=None)
    assert_allclose(run.stop_time, 0.2, atol=DT + 1e-3)
    if not case.options.get("tolerance"):
        early = np.sum(run.t < 0.19)
        assert_same(run, whole, lambda v: v[:, :early] if run.paths else v[:early], atol=1e-12)


@way(save_at=[0, 0.0625, 0.1, END])
def save_at(case):
    run, every = case.run(), case.run(save_at=None)
    assert_array_equal(run.t[:3], [0, 0.0625, 0.1])
    if run.method != "exact" and (run.dt == every.dt or not case.options["dt"]):
        assert_allclose(end_of(run)(run["q"]), end_of(run)(every["q"]), atol=5e-3)


@way(paths=9)
def ensemble(case):
    run = case.run()
    if "stiffness" not in case.options.get("parameters", ()):
        lone = case.run(paths=None)
        assert_same(run, lone, lambda values: values[0, -1], end_of(lone))
        assert_array_equal(run.events.t[run.events.path == 0], lone.events.t)


@way(workers=3)
def workers(case):
    assert_same(case.run(), case.run(workers=1))


@way(executor=ThreadPoolExecutor(2), paths=9)
def executor(case):
    assert_same(case.run(), case.run(executor=None))


@way(checkpoint=True)
def checkpoint(case):
    whole, file = case.run(checkpoint=None), case.folder / "halfway.npz"
    if "save_at" not in case.options:
        case.run(checkpoint=file, t_end=END / 2)
    for _ in range(2):
        resumed = case.run(checkpoint=file)
        assert_same(resumed, whole)
        assert_array_equal(resumed.events.t, whole.events.t)


@way()
def going_on(case):
    cut = [[0, 0.0625, 0.1, END / 2], [END]] if "save_at" in case.options else [None, None]
    whole, file = case.run(), case.folder / "first.npz"
    case.run(t_end=END / 2, save_at=cut[0]).save(file)
    later = case.run(ph.load(file), save_at=cut[1], seed=None)
    is_quiet = case.options.get("parameters", {}).get("sigma") == 0
    if not whole.tolerance:
        assert_same(
            later, whole, end_of(whole), atol=0.01 * (case.options.get("method") == "sdeint")
        )
    elif is_quiet:
        assert_same(later, whole, end_of(whole), atol=0.01)


@way()
def saving(case):
    run = case.run()
    run.save(case.folder / "run.npz")
    for again in (ph.load(case.folder / "run.npz"), pickle.loads(pickle.dumps(run))):
        assert_same(again, run)
        assert list(again.events) == list(run.events)
        assert_array_equal(again.node(0).outputs["force"], run.node(0).outputs["force"])


@way(paths=9)
def statistics(case):
    run, found = case.run(), case.run(call=ph.statistics)
    assert_allclose(found.x.mean[-1], run.x[:, -1].mean(axis=0), atol=1e-9)
    assert_allclose(found.x.variance[-1], run.x[:, -1].var(axis=0, ddof=1), atol=1e-9)
    assert_allclose(found.energy.dissipated.mean[-1], run.energy.dissipated[:, -1].mean())
    found.save(case.folder / "statistics.npz")
    assert_array_equal(ph.load(case.folder / "statistics.npz")["p"].mean, found["p"].mean)


@way()
def accuracy(case):
    report = case.run(call=ph.accuracy, parameters={"sigma": 0})
    if case.options["dt"] and not report:
        finer = case.run(call=ph.accuracy, parameters={"sigma": 0}, dt=DT / 8)
        assert finer.error < report.error / 2


@way()
def linearize(case):
    model = case.model
    x = model.initial_state()
    linear = ph.linearize(model, x)
    assert_allclose(linear.drift, model.drift(x), atol=1e-9)
    if "constraints" not in case.features:
        v = 1e-6 * np.random.default_rng(0).normal(size=len(x))
        assert_allclose(linear.A @ v, (model.drift(x + v) - model.drift(x - v)) / 2, atol=1e-9)


@way()
def equilibrium(case):
    quiet = {"sigma": 0}
    rest = ph.equilibrium(case.model, parameters=quiet)
    assert_allclose(
        ph.simulate(case.model, rest, t_end=END, dt=DT, parameters=quiet).x[-1], rest, atol=1e-6
    )
    if "kinetic" in case.features:  # its slopes fade at rest, where round-off must not matter
        rounded = rest + 1e-17 * (rest == 0)
        K = ph.linearize(case.model, rounded).stationary_covariance()
        frozen = ph.linearize(case.model, rest, freeze_noise=True).stationary_covariance()
        assert K.trace() > 0
        assert_allclose(K, frozen, atol=1e-9)


@way()
def fit(case):
    """A fit finds the true drag."""
    run = case.run(paths=None)
    known = {"start": (run.x[0], 1e-6), "measurement_noise": 1e-3}
    found = ph.fit(case.model, run.t, {"q": run["q"]}, free=["drag"], **known)
    assert abs(found.values["drag"] - 0.3) < 4 * found.standard_errors["drag"] < 2


@way()
def showing(case):
    run = case.run()
    assert "Network" in str(case.model) and run.method in repr(run)
    assert_array_equal(run.to_pandas("energy.H").to_numpy().ravel(), run.energy.H.ravel())
    assert_allclose(run.to_xarray()["p"].sum(), run["p"].sum())
    assert run.plot("p", "outputs.force").lines and run.energy.check() is not None
    run.energy.plot()
    assert run.paths or case.model.plot(run, "p").collections


#: These take a model, and none of the options of a run.
OF_MODELS = {"linearize", "equilibrium", "fit"}
#: No two of one set can be asked for at once.
RIVALS = [set(METHODS), {"tolerance", "noisy_tolerance"}, {"inputs", "feedback"}]
RIVALS += [{"nearby", "crowd", "large"}, *({a, b} for a in OF_MODELS for b in WAYS)]
EVERY = [
    pair
    for pair in itertools.combinations([*FEATURES, *WAYS], 2)
    if not any(set(pair) <= rivals for rivals in RIVALS)
]


def try_together(names, folder):
    features = tuple(name for name in names if name in FEATURES)
    case, ways = Case(features, folder), [WAYS[name] for name in names if name in WAYS]
    for options, _ in ways:
        case = case.but(**{k: v(case.model) if v is brake else v for k, v in options.items()})
    for _, check in ways:
        check(case)
    if not ways:
        for check in (balance_closes, methods_agree, order_does_not_matter):
            check(case)


#: Each of these has several pairs in it.
SELECTION = [
    ("constraints", "nested", "tolerance"),
    ("kinetic", "equilibrium"),
    ("constraints", "equilibrium"),
    ("events", "checkpoint", "ensemble"),
    ("nearby", "signals", "going_on"),
    ("one_way", "interaction", "per_path", "executor", "statistics"),
    ("large", "workers", "saving"),
]
ALL_PAIRS = bool(os.environ.get("ALL_PAIRS"))


@pytest.mark.filterwarnings("ignore::porthamiltonian.SlowModelWarning")
@pytest.mark.parametrize("names", EVERY if ALL_PAIRS else SELECTION, ids="+".join)
@pytest.mark.usefixtures("eager_crews")
def test_together(names, tmp_path):
    try:
        try_together(names, tmp_path)
    except ph.ModelError as refusal:
        if not ALL_PAIRS or "No equilibrium" in str(refusal):
            raise
        pytest.skip(f"refused: {refusal}")


@pytest.mark.parametrize(
    ("names", "words"),
    [
        (("constraints", "nearby"), "constraints.*Nearby"),
        (("constraints", "kinetic"), "noise.*constraints"),
        (("nested", "nearby"), "part of another.*Nearby"),
        (("events", "exact"), "exact.*events"),
        (("per_path", "exact"), "exact.*PerPath"),
    ],
)
def test_a_refusal_names_both(names, words, tmp_path):
    with pytest.raises(ph.ModelError, match=words):
        try_together(names, tmp_path)


def test_exact_names_a_large_part_with_an_interaction():
    class Tie(ph.Interaction):
        def hamiltonian(self, a, b):
            return (a[2] - b[2]) ** 2

    graph = nx.DiGraph([(0, 1)])
    graph.nodes[0]["system"] = dense()
    with pytest.raises(ph.ModelError, match=r"exact.*Interaction.*large as LinearPHS"):
        ph.simulate(ph.interconnect(graph, Body(), Tie()), t_end=END, dt=DT, method="exact")


@pytest.mark.filterwarnings("error::porthamiltonian.SlowModelWarning")
def test_sdeint_says_that_a_large_network_is_slow():
    with pytest.raises(ph.SlowModelWarning, match=r"sdeint.*2\.0 GB"):
        ph.simulate(build(("large",)), t_end=END, dt=DT, method="sdeint")


def test_moments_start_on_the_constraints_or_their_tangents():
    linear = ph.linearize(Constrained(sigma=0, drag=0), [1, 0, 0, 0])
    for q in ([1, 0.01], [np.cos(0.01), np.sin(0.01)]):
        assert linear.moments(1, [*q, 0, 0]).mean[1] == pytest.approx(0.01 * np.cos(1), rel=1e-3)
    with pytest.raises(ph.ModelError, match="breaks the constraint 'rod'"):
        linear.moments(1, [2, 0, 0, 0])


def test_analysis_refuses_a_class_as_the_model_and_a_run_as_the_state():
    with pytest.raises(ph.ModelError, match="Body is a class"):
        ph.consistent(Body)
    with pytest.raises(ph.ModelError, match=r"x0 is a run.*run\.x"):
        ph.equilibrium(Body(), ph.simulate(Body(), t_end=DT, dt=DT))


def test_a_stiff_chain_at_rest_gets_implicit_steps():
    """Ahead of the heat, its states are next to nothing. Following them would use up the pilots."""
    n = 210
    R = scipy.sparse.diags_array([-1e4, 2e4, -1e4], offsets=[1, 0, -1], shape=(n, n))
    run = ph.simulate(ph.LinearPHS(0 * R, R, g=np.eye(n, 1)), t_end=END, inputs={"u": 1})
    rates, modes = np.linalg.eigh(R.toarray())
    assert run.method == "implicit_extrapolation"
    assert_allclose(run.x[-1], modes @ (-np.expm1(-END * rates) / rates * modes[0]), rtol=0.01)


@pytest.mark.usefixtures("unwatched")
@pytest.mark.parametrize("feature", ["laws", "descriptor"])
def test_a_solver_in_python_gets_the_unknowns_solved_for(feature):
    class Euler(ph.Solver):
        def step(self, sde, x, t, dt, dW):
            return x + sde.drift(x, t) * dt

    model = build((feature,))
    x0 = ph.consistent(model, model.initial_state())
    run = ph.simulate(model, x0, t_end=DT, dt=DT, method=Euler())
    assert_allclose(run["p"][-1].ravel(), (x0 + DT * model.drift(x0))[model.index("p")].ravel())


@pytest.mark.filterwarnings("ignore::porthamiltonian.SlowModelWarning")
@pytest.mark.usefixtures("unwatched")
def test_a_state_that_python_reads_also_reaches_its_neighbours():
    """Python gets a copy of the state, which may be made only after the neighbours have read it."""
    model = build(("python", "interaction"), shuffled=True)
    x0, dt = model.initial_state(), 1e-6
    run = ph.simulate(model, t_end=dt, dt=dt, parameters={"sigma": 0})
    assert_allclose((run.x[1] - x0) / dt, model.drift(x0), atol=1e-4)


@pytest.mark.filterwarnings("ignore::porthamiltonian.SlowModelWarning")
@pytest.mark.usefixtures("unwatched")
def test_feedback_in_python_leaves_the_links_their_inputs():
    ring = agents.RingModel(5, sigma=0)
    x0 = ring.state(p=[1, 0, 2, 0, -1])
    brake = ph.Feedback(lambda t, x: -np.fft.ifft(np.fft.fft(x[5:])).real)
    run = ph.simulate(ring, x0, t_end=DT, dt=DT, method="euler", inputs={"force": brake})
    assert_allclose(run.x[1], x0 + DT * (ring.drift(x0) - np.append(np.zeros(5), x0[5:])))
