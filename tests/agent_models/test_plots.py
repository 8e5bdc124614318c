"""The plots draw the right data, and keep users' labels as text."""

import io

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

import agents
import porthamiltonian as ph
from agents import AgentModel, RingModel, plots

NOT_MATHS = r"$\frac$ 5"


@pytest.fixture
def ax():
    return Figure(figsize=(4, 3)).subplots()


@pytest.fixture(scope="module")
def runs():
    models = {
        "ring": RingModel(5, 10),
        "line": AgentModel(nx.path_graph([NOT_MATHS, "b", "c"])),
        "flock": agents.FlockModel(nx.path_graph(3), np.eye(3)),
    }
    return {
        name: ph.simulate(model, t_end=2, dt=0.1, seed=0, paths=2 if name == "line" else None)
        for name, model in models.items()
    }


def render(ax):
    ax.figure.savefig(io.BytesIO(), dpi=30)


@pytest.mark.parametrize("speed", [3, -3])
def test_trajectories_wrap_without_streaks(speed, ax):
    ring = RingModel(4, 10, sigma=0)
    run = ph.simulate(ring, ring.state(p=speed), t_end=20, dt=0.25)
    assert plots.trajectories(run, ax) is ax
    tracks = [ax.lines[0].get_xydata(), *(path.vertices for path in ax.collections[0].get_paths())]
    assert len(tracks) == 4
    for track in tracks:
        steps = np.diff(track, axis=0)
        steps = steps[np.isfinite(steps[:, 0])]
        np.testing.assert_allclose(steps[:, 1] / steps[:, 0], speed)
        assert np.nanmin(track[:, 1]) <= 0 < 10 <= np.nanmax(track[:, 1])
    assert ax.get_ylim() == (0, 10)


def test_panels_show_the_chosen_path(runs):
    run = runs["line"]
    _, velocities, distances = plots.overview(run, path=1)
    np.testing.assert_allclose(velocities.lines[1].get_ydata(), agents.mean_velocity(run)[1])
    np.testing.assert_allclose(distances.lines[1].get_ydata(), agents.distance_variance(run)[1])
    assert NOT_MATHS in velocities.get_legend().get_texts()[0].get_text()
    render(velocities)
    with pytest.raises(ph.ModelError, match="paths 0 to 1"):
        plots.trajectories(run, path=2)


def test_an_open_line_is_shown_without_its_common_motion():
    model = AgentModel(nx.path_graph(2), sigma=0, mass=[1, 3])
    run = ph.simulate(model, model.state(p=[104, 300]), t_end=5, dt=0.01)
    drawn = plots.overview(run)[0].lines[0].get_ydata()
    np.testing.assert_allclose(drawn, agents.positions(run)[:, 0] - 101 * run.t, atol=1e-9)


def test_a_stopped_path_is_drawn_at_its_last_time(ax):
    run = ph.simulate(
        RingModel(5, 5), t_end=500, dt=0.01, seed=0, paths=2, stop_when=lambda x: x[0] < 0
    )
    stop, final = run.stop_time[1], run["p"][1, -1]
    assert stop < 400
    dots = plots.graph(run, ax, path=1).collections[1]
    assert ax.get_title() == f"t = {stop:g}"
    np.testing.assert_allclose(dots.get_array(), final - final.mean())
    for panel in plots.overview(run, path=1):
        t, values = panel.lines[0].get_data()
        assert t[np.isfinite(values)].max() == stop


def test_refusals(runs):
    with pytest.raises(ph.ModelError, match="but got Theory"):
        plots.spectrum(agents.Theory(RingModel()))
    with pytest.raises(ph.ModelError, match="NaN"):
        plots.histogram([1, np.nan])
    with pytest.raises(ph.ModelError, match="flock"):
        plots.overview(runs["flock"])
    assert not plt.get_fignums()


def test_a_flock_is_drawn_in_the_plane(runs, ax):
    plots.trajectories(runs["flock"], ax)
    np.testing.assert_allclose(ax.lines[1].get_xydata(), agents.positions(runs["flock"])[:, 0, :2])
    render(plots.velocities(runs["flock"], ax))


def test_the_graph_is_coloured_by_velocity(runs, ax):
    run = runs["ring"]
    links, dots = plots.graph(run, ax, t=1).collections
    assert len(links.get_paths()) == 5
    np.testing.assert_allclose(dots.get_array(), run["p"][10] - run["p"][10].mean())
    angles = np.angle(dots.get_offsets() @ [1, 1j]) % (2 * np.pi)
    np.testing.assert_allclose(angles * 10 / (2 * np.pi), agents.positions(run, wrap=True)[10])


def test_the_graph_takes_values_and_places(runs, ax):
    pos = {"c": (5, 6), "b": (3, 4), NOT_MATHS: (1, 2)}
    dots = plots.graph(runs["line"], ax, values=[7, 8, 9], pos=pos).collections[1]
    assert dots.get_offsets().tolist() == [[1, 2], [3, 4], [5, 6]]
    assert dots.get_array().tolist() == [7, 8, 9]
    render(plots.graph(runs["line"], ax))
    with pytest.raises(ph.ModelError, match="one for each agent"):
        plots.graph(runs["line"], ax, values=[1, 2])


@pytest.mark.parametrize("name", ["ring", "line", "flock"])
def test_animations_move(name, runs, ax, tmp_path):
    plots.animate(runs[name], ax, frames=3).save(tmp_path / "a.gif", writer="pillow", dpi=30)
    with Image.open(tmp_path / "a.gif") as gif:
        assert gif.n_frames == 3
    if name == "flock":
        final = agents.positions(runs[name])[-1, :, :2]
        np.testing.assert_allclose(ax.collections[0].get_offsets(), final)


def test_spectrum(ax):
    plots.spectrum([-1 + 2j, -3], ax, label=NOT_MATHS)
    assert ax.lines[1].get_xydata().tolist() == [[-1, 2], [-3, 0]]
    render(ax)


def test_autocorrelation(ax):
    series = np.cos(np.arange(20_000) * 0.1)
    measured, exact = plots.autocorrelation(series, 0.1, 5, ax, exact=np.cos).lines
    for line in (measured, exact):
        assert line.get_xdata()[-1] == pytest.approx(5)
        np.testing.assert_allclose(line.get_ydata(), np.cos(line.get_xdata()), atol=0.01)
    assert plots.autocorrelation(series[:11], 0.1, 5).get_xlim() == (0, 1)


def test_histogram_lies_under_the_law(ax):
    law = agents.Theory(RingModel()).velocity_variance
    plots.histogram(law.rvs(200_000, random_state=0), law, ax, bins=200)
    heights, edges, _ = ax.patches[0].get_data()
    curve = np.interp((edges[1:] + edges[:-1]) / 2, *ax.lines[0].get_data())
    np.testing.assert_allclose(heights, curve, atol=0.05)


def test_comparison_of_topologies(ax):
    models = {"ring": RingModel(), NOT_MATHS: AgentModel(nx.star_graph(19))}
    plots.topologies(models, {NOT_MATHS: agents.Estimate(0.4, 0.01)}, ax)
    assert ax.lines[0].get_xdata() == pytest.approx([0.83125, 0.45125])
    assert ax.lines[1].get_xydata().tolist() == [[0.4, 1]]
    render(ax)
