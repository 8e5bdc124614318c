"""What the plots draw is read back from their axes."""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.quiver import Quiver
from numpy.testing import assert_allclose
from schematics import Body as Ball
from schematics import Strut, drawn
from specimens import Body, Brownian, Oscillator, Spring, ring

import porthamiltonian as ph
from porthamiltonian.components import Capacitor, Resistor, VoltageSource

SHORT = {"t_end": 1, "dt": 0.01, "seed": 1}


def edges_at_the_end(band):
    corners = band.get_paths()[0].vertices
    ends = corners[corners[:, 0] == corners[:, 0].max(), 1]
    return ends.min(), ends.max()


def test_bands_of_brownian_motion():
    ax = ph.simulate(Brownian(), paths=4000, **SHORT).plot()
    assert ax.lines[0].get_ydata()[-1] == pytest.approx(0, abs=0.05) and len(ax.lines) == 1
    assert_allclose(edges_at_the_end(ax.collections[0]), [-1.645, 1.645], atol=0.1)
    ax = ph.statistics(Brownian(), paths=4000, **SHORT).plot()
    assert_allclose(edges_at_the_end(ax.collections[0]), [-1, 1], atol=0.06)


def test_a_panel_for_each_quantity():
    run = ph.simulate(Oscillator(), paths=12, inputs={"force": np.sin}, **SHORT)
    axes = run.plot("q", "inputs.force", "energy.H", panels=True)
    assert [ax.get_ylabel() for ax in axes] == ["q", "inputs.force", "energy.H"]
    assert_allclose(axes[1].lines[0].get_ydata(), np.sin(run.t))
    assert_allclose(axes[2].lines[0].get_ydata(), (run.x**2).sum(axis=-1).mean(axis=0) / 2)
    assert len(run.plot("q", band=False).lines) == 12
    with pytest.raises(ph.ModelError, match="2 Axes, one for each panel"):
        run.plot(panels=True, ax=axes[0])


@pytest.mark.parametrize("axes", [lambda: None, plt.gca, lambda: plt.axes((0.1, 0.1, 0.8, 0.8))])
def test_the_residual_fills_axes_of_its_own(axes):
    energy = ph.simulate(Oscillator(), [5, 0], **SHORT).energy
    main, strip = energy.plot(energy.plot(axes())).figure.axes
    assert_allclose(strip.lines[0].get_ydata(), energy.residual)
    assert np.ptp(strip.get_ylim()) < 1.2 * np.ptp(energy.residual) < np.ptp(main.get_ylim()) / 10
    assert strip.get_position().y1 < main.get_position().y0


def drawn_as(ax, kind):
    return {each.get_label(): each for each in ax.collections if type(each) is kind}


def test_a_schematic_tells_its_parts_apart():
    net = drawn((0, "a", VoltageSource()), ("a", "b", Resistor()), (0, "b", Capacitor()))
    pos = {0: (0, 0), "a": (0, 1), "b": (2, 1)}
    ax = net.plot(pos=pos)
    lines, marks = drawn_as(ax, LineCollection), drawn_as(ax, PathCollection)
    assert_allclose(lines["Resistor"].get_segments()[0][[0, -1]], [pos["a"], pos["b"]])
    assert_allclose(marks["Junction"].get_offsets(), [pos["a"], pos["b"]])
    assert len({tuple(line.get_color()[0]) for line in lines.values()}) == 3
    assert len({marks[name].get_paths()[0].vertices.tobytes() for name in lines}) == 3
    assert {text.get_text() for text in ax.texts} == {"0", "a", "b"}


def test_parallel_edges_part_and_one_way_edges_point_at_whom_they_act_on():
    graph = nx.MultiDiGraph([(0, 1), (1, 0), (0, 1), (1, 1)])
    graph.add_edge(1, 2, one_way="tail")
    ax = ph.interconnect(graph, Body(), Spring()).plot(pos=[(0, 0), (1, 0), (2, 0)])
    middles = [
        line[len(line) // 2] for line in drawn_as(ax, LineCollection)["Spring"].get_segments()
    ]
    assert len(np.unique(np.round(middles, 3), axis=0)) == 5
    arrow = [each for each in ax.collections if isinstance(each, Quiver)][-1]
    assert pytest.approx([-1]) == arrow.U and 1 < arrow.X[0] < 1.5


@pytest.mark.parametrize("count", [12, 400])
def test_a_ring_is_drawn_as_a_circle(count):
    points = drawn_as(ring(count).plot(), PathCollection)["Body"].get_offsets()
    z = np.asarray(points - points.mean(axis=0)) @ [1, 1j]
    assert np.ptp(np.abs(z)) < 0.15 * np.abs(z).mean()
    assert abs(np.angle(np.roll(z, 1) / z).sum()) == pytest.approx(2 * np.pi)


@pytest.mark.parametrize("graph", [nx.empty_graph(1), nx.empty_graph(500), nx.star_graph(9)])
def test_no_two_nodes_coincide(graph):
    ax = ph.interconnect(graph, Body(), Spring()).plot()
    points = drawn_as(ax, PathCollection)["Body"].get_offsets()
    assert len(np.unique(np.round(points, 1), axis=0)) == len(graph)


def test_colours_show_where_the_energy_goes_or_any_value():
    net = ph.interconnect(nx.path_graph(3), Body(sigma=0), Spring(), edge_params={"beta": [0, 2]})
    run = ph.simulate(net, net.state(p=[1, 0, -2]), t_end=1, dt=1e-3)
    ax = net.plot(run)
    lost = run.energy.H[0] - run.energy.H[-1]
    assert_allclose(ax.figure.axes[1].get_ylim(), [0, lost], rtol=0.02)
    colours = drawn_as(ax, LineCollection)["Spring"].get_color()
    assert_allclose(colours, plt.get_cmap("viridis")([0.0, 1.0]))
    for ax in (net.plot(run, "p", t=0), net.plot(color={0: 1, 1: 0, 2: -2})):
        colours = drawn_as(ax, PathCollection)["Body"].get_facecolor()
        assert_allclose(colours, plt.get_cmap("coolwarm")([0.75, 0.5, 0.0]))


def test_near_pairs_are_drawn_through_the_wall_of_the_box():
    nearby = ph.Nearby([[0.2, 1], [9.6, 1], [5, 5]], radius=1, box=[10, None])
    ax = ph.interconnect(nearby, Ball(size=2), Strut(2)).plot()
    halves = drawn_as(ax, LineCollection)["near pair"].get_segments()
    assert_allclose(halves, [[[0.2, 1], [-0.1, 1]], [[9.6, 1], [9.9, 1]]])


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda run: ring(6).plot(run), "other nodes or links"),
        (lambda run: ring().plot(run, "disipated"), "Did you mean 'dissipated'"),
        (lambda run: ring().plot(run, t=2), "from 0 to 1"),
        (lambda run: ring().plot(color="p"), "needs a run"),
        (lambda run: ring().plot(color={9: 1}), "no node 9"),
        (lambda run: ring().plot(pos={0: (0, 0)}), "no position for the node 1"),
        (lambda run: run.plot(band=True), "needs an ensemble"),
        (lambda run: ring(600).plot(ph.simulate(ring(600), **SHORT)), "for each class"),
    ],
)
def test_what_cannot_be_drawn(draw, message):
    with pytest.raises(ph.ModelError, match=message):
        draw(ph.simulate(ring(), **SHORT))
