"""Random updates, scheduled and compiled, against the plain evaluator."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from porthamiltonian.expressions.callback import Callback
from porthamiltonian.expressions.derivatives import gradient
from porthamiltonian.expressions.evaluate import Evaluator
from porthamiltonian.expressions.expr import (
    Domain,
    Expr,
    Weights,
    apply,
    call,
    constant,
    field,
    gather,
    lift,
    parameter,
    total,
)
from porthamiltonian.expressions.ops import OPERATIONS
from porthamiltonian.expressions.rolling import Layout, Rolling
from porthamiltonian.expressions.tables import Table
from porthamiltonian.kernels import machine, schedule
from porthamiltonian.kernels.memory import MOST_TALLIES, aligned, is_folded
from porthamiltonian.kernels.program import Program
from porthamiltonian.kernels.schedule import Update

# These keep every value moderate and finite, so that a wrong one cannot hide.
FORMULAS = [
    lambda a, b, c: 0.6 * a + 0.5 * b,
    lambda a, b, c: 0.7 * (a - b),
    lambda a, b, c: a * b / (1 + b * b),
    lambda a, b, c: a.apply("sin") + b.apply("tanh"),
    lambda a, b, c: (a - 0.123).apply("positive").apply("where", b, c),
    lambda a, b, c: (1 + a * a).apply("sqrt") - b.apply("abs"),
]
STREAM = Expr("stream", domain=Domain("channels", 11), value="noise")


class Graph:
    """Expressions that read earlier ones: of their own domain, shared, gathered, or from Python."""

    def __init__(self, seed, counts, size, python=False):
        self.random = random = np.random.default_rng(seed)
        self.domains = [Domain(f"d{k}", count) for k, count in enumerate(counts)]
        everywhere = [None, *self.domains]
        self.fields = [field(f"x{k}", domain) for domain in everywhere for k in range(3)]
        self.tuned = [parameter("tuned", domain, fixed=False) for domain in everywhere]
        self.fixed = {parameter("p", d): random.normal(size=d and d.count) for d in everywhere}
        self.nodes = [*self.fields, *self.tuned, *self.fixed, lift(0.25), constant(-1.5)]
        makers = [self.local] * 4 + [self.gathered] * 2 + [self.called] * python
        for _ in range(size):
            self.nodes.append(self.pick(makers)(self.pick(self.domains)))
        self.tallies = [Expr("tally", domain=domain, value="sum") for domain in self.domains]
        written = [place for place in self.fields if random.random() < 0.8]
        self.update = Update(
            {
                p: self.within(p.domain, self.pick([self.nodes] * 2 + [self.fields]))
                for p in written
            },
            {tally: self.within(tally.domain) for tally in self.tallies},
        )

    def pick(self, items):
        return items[self.random.integers(len(items))]

    def within(self, domain, nodes=None):
        """Mostly a recent one, so that the graph is deep."""
        usable = [node for node in nodes or self.nodes if node.domain in (domain, None)]
        return self.pick(usable[-4:] if self.random.random() < 0.6 else usable)

    def local(self, domain):
        domain = domain if self.random.random() < 0.9 else None
        return self.pick(FORMULAS)(*(self.within(domain) for _ in range(3)))

    def weights(self, target, source):
        rows, random = np.arange(target.count), self.random
        kind = random.choice(["copy", "band", "scattered"])
        if kind == "copy" and source.count >= target.count:
            return Weights.picking(rows + source.count - target.count, target, source)
        if kind == "band":
            rows = np.repeat(rows, 2)
            columns = (rows + np.resize([0, random.integers(1, 6)], len(rows))) % source.count
        else:  # some rows are empty, and some long
            rows, columns = (random.integers(d.count, size=2 * len(rows)) for d in (target, source))
        return Weights(rows, columns, random.uniform(-0.7, 0.7, len(rows)), target, source)

    def gathered(self, target):
        if self.random.random() < 0.15:
            return gather([(self.weights(target, STREAM.domain), STREAM)])
        sources = [self.pick(self.domains) for _ in range(self.random.integers(1, 3))]
        return gather((self.weights(target, source), self.within(source)) for source in sources)

    def called(self, target):
        def function(arrays):
            a, b = arrays
            return [np.resize(a, target.count) - b.mean(), np.cos(b)]

        sources = [self.pick(self.domains), target]
        callback, args = Callback(function, sources, [target] * 2), list(map(self.within, sources))
        return call(callback, args, 0) * call(callback, args, 1)


def compiled(update, start, fixed, lanes):
    """Every place after two steps, as (paths, cells). `start` has arrays (paths, members)."""
    places = [place for place in start if place is not STREAM]
    program = Program({"step": update}, [*places, *update.add], lanes, (0, 0))
    binding, cells = program.bind(fixed), program.memory.cells
    memory = aligned(program.memory.size * lanes).reshape(-1, lanes)
    noise = np.zeros((32, lanes))
    noise[:11] = start[STREAM][:lanes].T
    for place in places:
        memory[cells(place)] = start[place][:lanes].T
    pointers = binding.address, memory.ctypes.data, noise.ctypes.data, None
    assert program.function("derive")(*pointers, 1) == program.function("step")(*pointers, 2) == 0
    return {place: memory[cells(place)].T for place in [*places, *update.add]}


def check(graph, lanes=(1, 8)):
    start = {
        leaf: graph.random.normal(size=(8, leaf.domain.count if leaf.domain else 1))
        for leaf in [*graph.fields, *graph.tuned, STREAM]
    }
    update, state = graph.update, start | dict.fromkeys(graph.tallies, 0)
    evaluate = Evaluator([*update.assign.values(), *update.add.values()])
    for _ in range(2):
        values = iter(evaluate(graph.fixed | state, (8,)))
        state |= {
            place: np.broadcast_to(next(values), start[place].shape) for place in update.assign
        }
        state |= {t: state[t] + next(values) + np.zeros((8, t.domain.count)) for t in update.add}
    runs = [compiled(update, start, graph.fixed, count) for count in lanes]
    for place in runs[0]:
        for run in runs:
            found, expected = run[place], state[place][: len(run[place])]
            if is_folded(place):
                found, expected = found.sum(axis=1), expected.sum(axis=1)
            assert np.isfinite(found).all()
            assert_allclose(found, expected, rtol=1e-9, atol=1e-9)
        assert_array_equal(runs[0][place][0], runs[-1][place][0])


@pytest.mark.parametrize("seed", range(20))
def test_random_updates(seed):
    check(Graph(seed, [(1, 5, 21), (8, 16), (3,), (40, 9, 1)][seed % 4], 30))


@pytest.mark.parametrize("seed", range(20, 30))
def test_with_calls_into_python(seed):
    check(Graph(seed, (1, 13, 4), 30, python=True), lanes=[1])


@pytest.mark.parametrize("seed", range(30, 40))
def test_with_loops_cut_short(seed, monkeypatch):
    monkeypatch.setattr(schedule, "_LONGEST", 1 + seed % 5)
    check(Graph(seed, (10, 1), 25))


def test_with_folded_tallies_and_no_vector_permutes(monkeypatch):
    monkeypatch.setattr(machine, "has", lambda feature: False)
    check(Graph(40, (MOST_TALLIES + 13, 7), 30), lanes=[1])


@pytest.mark.parametrize("name", sorted(OPERATIONS.keys() - {"gather", "call", "product", "entry"}))
def test_the_code_of_each_operation_gives_its_value(name):
    numbers = [0.0, 0.5, -0.5, 1.0, -1.0, 2.5, -1e-200, np.inf, -np.inf, np.nan]
    arity = len(OPERATIONS[name].slopes) or 1 + (name == "nudge")
    columns = np.reshape(np.meshgrid(*[numbers] * arity), (arity, 1, -1))
    domain = Domain("numbers", columns.shape[-1])
    args = [field(f"x{k}", domain) for k in range(arity)]
    y = field("y", domain)
    start = dict(zip(args, columns, strict=True)) | {y: columns[0], STREAM: np.zeros((1, 11))}
    found = compiled(Update({y: apply(name, *args)}), start, {}, 1)[y]
    with np.errstate(all="ignore"):
        assert_allclose(found, OPERATIONS[name].value(*columns), rtol=1e-14)


def test_the_entries_of_a_product_reach_a_kernel_as_a_gather():
    random, layout = np.random.default_rng(0), Layout(Domain("part", 1))
    A, at = random.normal(size=(20, 20)), random.normal(size=(1, 20))
    leaves = [field(f"x{k}", layout.whole) for k in range(20)]
    x, y = (field(name, layout.domain(20)) for name in "xy")
    H = total(entry.apply("sin") for entry in Table(A).times(leaves))
    slopes, right = gradient(H, leaves), np.cos(at @ A.T) @ A
    assert_allclose(Evaluator(slopes)(dict(zip(leaves, at.T, strict=True))), right.T, atol=1e-13)
    update = Update({y: Rolling(layout, [(leaves, x)], {}).vector(slopes)})
    found = compiled(update, {x: at, y: at, STREAM: np.zeros((1, 11))}, {}, 1)
    assert_allclose(found[y], right, atol=1e-13)
