"""Fitting agent models to positions, reading tracks, and `phs-agents fit`."""

import json

import numpy as np
import pandas as pd
import pedpy
import pytest
from measured import Dense

import agents
import porthamiltonian as ph
from agents.cli import main

N, STRAIGHT, RADIUS = 8, 4.0, 1.5
LENGTH = 2 * STRAIGHT + 2 * np.pi * RADIUS
FREE = ["potential.alpha", "beta", "sigma"]


def walk(model, speed, t_end=100, noise=0.01):
    inputs = {"force": agents.speed_control(model, speed, gain=0.5)}
    x0 = model.state(p=0.7)
    run = ph.simulate(model, x0, t_end=t_end, dt=0.002, save_every=200, inputs=inputs, seed=0)
    q = agents.positions(run)
    return run.t, q + noise * np.random.default_rng(0).normal(size=q.shape)


@pytest.fixture(scope="module")
def walked():
    return walk(agents.RingModel(N, LENGTH, agents.Quadratic(0.6), beta=0.8, sigma=0.12), 0.7)


def require_near(fit, truth, most=0.2):
    for name, value in truth.items():
        error = fit.standard_errors[name]
        assert abs(fit.values[name] - value) < 3 * error and error < most * abs(value), name


def test_the_likelihood_is_that_of_the_ring_written_in_positions(walked):
    t, q = walked[0][:25], walked[1][:25].copy()
    q[[5, 6, 20], [0, 0, 3]] = np.nan
    fit = agents.fit(agents.RingModel(N, LENGTH), t, q, FREE)
    alpha, beta, sigma = fit.values.values()
    one = np.eye(N)
    laplacian = 2 * one - np.roll(one, 1, 0) - np.roll(one, -1, 0)
    A = np.block([[0 * one, one], [-(alpha**2) * laplacian, -beta * laplacian]])
    G, noise = sigma * np.eye(2 * N)[:, N:], fit.measurement_noise["displacement"]
    dense = Dense(A, G, np.eye(N, 2 * N), noise, t, q - LENGTH / N * np.arange(N))
    assert fit.log_likelihood == pytest.approx(dense.flat(2), abs=1e-6)
    assert fit.states["p"] == pytest.approx(dense.smoothed()[0][:, N:], abs=1e-7)
    assert fit.states["Q"].sum(axis=1) == pytest.approx(LENGTH)


def test_a_speed_control_is_fitted_and_the_fitted_model_knows_its_values(walked):
    ring = agents.RingModel(N, LENGTH)
    inputs, free = {"force": agents.speed_control(ring, 1)}, [*FREE, "force.gain", "force.speed"]
    fit = agents.fit(ring, *walked, free, inputs=inputs)
    require_near(fit, dict(zip(free, [0.6, 0.8, 0.12, 0.5, 0.7], strict=True)), most=0.3)
    assert fit.aic < agents.fit(ring, *walked, FREE).aic - 10
    alpha, beta, sigma, *_ = fit.values.values()
    assert (fit.model.potential, fit.model.beta) == (agents.Quadratic(alpha), beta)
    exact = sigma**2 / (2 * beta) * (N * N - 1) / (12 * N)
    assert agents.Theory(fit.model).velocity_variance.mean() == pytest.approx(exact)
    assert ring.beta == 1


def test_a_fit_tells_a_one_way_damper_from_a_mutual_one():
    true = agents.RingModel(N, LENGTH, agents.Quadratic(0.6), 0.8, 0.12, one_way="damper")
    fits, data = [], walk(true, 0.7)
    for ring in agents.RingModel(N, LENGTH, one_way="damper"), agents.RingModel(N, LENGTH):
        inputs = {"force": agents.speed_control(ring, 0.7, gain=0.5)}
        fits.append(agents.fit(ring, *data, FREE, inputs=inputs))
    require_near(fits[0], dict(zip(FREE, [0.6, 0.8, 0.12], strict=True)), most=0.3)
    assert fits[0].model.one_way == "damper" and fits[0].aic < fits[1].aic - 20


def test_a_nonlinear_ring_is_fitted():
    true = agents.RingModel(4, 4.0, agents.Exponential(-2.0), beta=0.5, sigma=0.3)
    guess = agents.RingModel(4, 4.0, agents.Exponential(-1.0))
    inputs = {"force": agents.speed_control(guess, 0.7, gain=0.5)}
    fit = agents.fit(guess, *walk(true, 0.7), FREE, inputs=inputs)
    assert not fit.is_exact
    require_near(fit, {"beta": 0.5, "sigma": 0.3, "potential.alpha": -2}, most=0.6)


def test_positions_that_do_not_belong_to_the_model_are_refused(walked):
    (t, q), ring = walked, agents.RingModel(N, LENGTH)
    for positions, message in [
        (q % LENGTH, "Unwrap"),
        (q[:, ::-1], "in the model's order"),
        (q[:, 1:], "has 8 agents"),
        (q[1:], "t has 251 times"),
        (q * np.nan, "is missing"),
        (pd.DataFrame(q).add_prefix("id"), "read by label"),
    ]:
        with pytest.raises(ph.ModelError, match=message):
            agents.fit(ring, t, positions, FREE)
    with pytest.raises(ph.ModelError, match="'mass' cannot be free"):
        agents.fit(ring, t, q, ["mass"], inputs={"force": agents.speed_control(ring, 1)})
    with pytest.warns(RuntimeWarning, match="length of 501"):
        agents.fit(agents.RingModel(N), t[:9], q[:9], measurement_noise=0.01)


def on_oval(s):
    """Clockwise on a tilted oval, far from the origin."""
    half, s = np.divmod(s, LENGTH / 2)
    bend = STRAIGHT / 2 + RADIUS * 1j * np.exp(-1j * (s - STRAIGHT) / RADIUS)
    z = np.where(s < STRAIGHT, s - STRAIGHT / 2 + RADIUS * 1j, bend) * (-1) ** half
    return z * np.exp(0.7j) + 1000 - 300j


IDS = np.array([5, 2, 8, 1, 7, 3, 6, 4])


def long_table(t, z):
    rows = {"id": np.tile(IDS, len(t)), "t": t.repeat(N), "x": z.real.ravel(), "y": z.imag.ravel()}
    return pd.DataFrame(rows).sample(frac=1, random_state=0)


def offsets(track, q):
    return track.positions - q[:, [IDS.tolist().index(k) for k in track.ids]]


def require_ring_of(track, q, tolerance):
    assert track.ids == np.roll(IDS, -IDS.tolist().index(track.ids[0])).tolist()
    assert np.nanmin(np.diff(track.positions, append=track.positions[:, :1] + track.length)) > 0
    off = offsets(track, q)
    off = (off - np.nanmean(off[:, 0]) + LENGTH / 2) % LENGTH - LENGTH / 2
    assert np.nanmax(np.abs(off)) < tolerance
    assert np.nanmax(np.abs(np.diff(offsets(track, q)[[0, -1]], axis=0))) < 2 * tolerance


def test_an_oval_gives_ordered_unwrapped_positions_also_over_a_long_dropout(walked):
    t, q = walked
    table = long_table(t, on_oval(q))
    table = table[(table["id"] != 8) | (table["t"] < 20) | (table["t"] > 55)]
    assert agents.read_track(table).length == pytest.approx(LENGTH, rel=0.003)
    track = agents.read_track(table, length=LENGTH)
    assert np.array_equal(track.t, t) and np.isnan(track.positions).sum() == 88
    require_ring_of(track, q, 0.03)


def test_positions_along_a_closed_track_need_its_length(walked):
    t, q = walked
    table = long_table(t, -q % LENGTH + 0j).drop(columns="y")
    require_ring_of(agents.read_track(table, length=LENGTH), q, 1e-9)
    with pytest.raises(ph.ModelError, match="give length"):
        agents.read_track(table)


def test_a_bent_road_with_dates_and_agents_that_come_and_go(walked):
    t, q = walked
    table = long_table(t, 80 * np.exp(-1j * q / 80))[(lambda rows: rows["x"] < 79)]
    table["t"] = (pd.Timestamp("2024-05-01") + pd.to_timedelta(table["t"], "s")).astype(str)
    track = agents.read_track(table.rename(columns=str.upper), columns=["ID", "T", "X", "Y"])
    assert track.length is None and track.ids == IDS.tolist() and np.isnan(track.positions).any()
    off = track.positions - q[-len(track.t) :]
    assert np.nanmax(off) - np.nanmin(off) < 0.05
    assert np.diff(track.t) == pytest.approx(0.4)


def test_what_is_no_single_file_is_said(walked):
    t, q = walked
    with pytest.raises(ph.ModelError, match="opposite directions"):
        agents.read_track(long_table(t, q * (-1) ** np.arange(N) + 1j * (np.arange(N) % 2)))
    with pytest.warns(RuntimeWarning, match="pass one another"):
        agents.read_track(long_table(t, q + np.outer(t, np.arange(N) == 0) * 0.1 + 0j))
    with pytest.raises(ph.ModelError, match="two rows"):
        agents.read_track(pd.concat([long_table(t, q + 0j)] * 2))


def write_text(path, walked, heading, scale=1):
    t, z = walked[0], scale * on_oval(walked[1])
    table = long_table(np.rint(2.5 * t).astype(int), z).sort_values(["id", "t"])
    path.write_text(heading + table.to_csv(sep=" ", header=False, index=False))
    return path


def test_a_file_s_unit_and_frame_rate_are_read_or_asked_for(walked, tmp_path):
    path = tmp_path / "walk.txt"
    write_text(path, walked, "# framerate: 2.5 fps\n# id frame x/cm y/cm\n", 100)
    full = agents.read_track(path, length=LENGTH)
    require_ring_of(full, walked[1], 0.03)
    loaded = pedpy.load_trajectory(trajectory_file=path)
    assert agents.read_track(loaded, length=LENGTH).positions == pytest.approx(full.positions)
    write_text(path, walked, "", 100)
    with pytest.raises(ph.ModelError, match="Give frame_rate"):
        agents.read_track(path, unit="cm")
    with pytest.raises(ph.ModelError, match="Give unit"):
        agents.read_track(path, frame_rate=2.5)
    with pytest.raises(ph.ModelError, match="Check the length and the unit"):
        agents.read_track(path, unit="m", frame_rate=2.5, length=LENGTH)
    given = agents.read_track(path, unit="cm", frame_rate=2.5, length=LENGTH)
    assert given.positions == pytest.approx(full.positions) and given.t == pytest.approx(walked[0])
    for heading, scale in [
        ("# framerate: 2.5 fps\n# id frame x/mm y/mm\n", 1000),
        ("# camera 2 framerate: 2,5fps\n# id frame x/cm y/cm\n# height in m\n", 100),
        ("# framerate: 2.5\n# X,Y,Z: the agents' coordinates (in metres)\n", 1),
    ]:
        track = agents.read_track(write_text(path, walked, heading, scale), length=LENGTH)
        assert track.positions == pytest.approx(full.positions) and np.array_equal(track.t, full.t)
    with pytest.raises(ph.ModelError, match="is m, not cm"):
        agents.read_track(path, unit="cm")
    with pytest.raises(ph.ModelError, match="Give unit"):
        agents.read_track(write_text(path, walked, "# framerate: 2.5\n# filmed in main hall\n"))
    with pytest.raises(ph.ModelError, match="counts frames"):
        agents.read_track(loaded.data)


def test_a_table_as_spreadsheets_save_it(tmp_path):
    path = tmp_path / "cars.csv"
    plain = "id,t,position\na,0,1.5\nb,0,9\na,0.5,2.5\nb,0.5,10.25\n"
    european = plain.replace(",", ";").replace(".", ",")
    for text, encoding in [
        (european, "utf-8-sig"),
        ("sep=;\r\nRun of 4 March;;\r\n" + european.replace("\n", "\r\n"), "cp1252"),
        (plain.replace(",", "\t"), "utf-16"),
        (plain.replace(",", " , ").replace("a ", "a", 1), "utf-8"),
    ]:
        path.write_bytes(text.encode(encoding))
        track = agents.read_track(path, unit="m")
        assert track.positions.tolist() == [[1.5, 9], [2.5, 10.25]] and track.t.tolist() == [0, 0.5]
    path.write_text(plain + "Total,1,23.25\n")
    with pytest.warns(UserWarning, match="single row: .'Total'"):
        assert agents.read_track(path, unit="m").ids == ["a", "b"]
    with pytest.warns(RuntimeWarning, match="Check the units"):
        path.write_text(plain.replace(",0.5,", ",0.000006,"))  # days
        agents.read_track(path, unit="m")
    path.write_text(plain.replace("2.5", "#DIV/0!"))
    with pytest.raises(ph.ModelError, match="'position' holds '#DIV/0!'"):
        agents.read_track(path, unit="m")


def test_the_command_goes_from_a_file_to_the_values_and_the_figures(walked, tmp_path, capsys):
    path = write_text(tmp_path / "walk.txt", walked, "# framerate: 2.5 fps\n")
    command = ["fit", str(path), "--out", str(tmp_path), "--speed-control", "constant"]
    assert main(command) == 1
    assert "Give --unit" in capsys.readouterr().err
    assert main([*command, "--unit", "m", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    for name, value in {"potential.alpha": 0.6, "beta": 0.8, "force.speed": 0.7}.items():
        assert abs(report["values"][name] - value) < 3 * report["standard_errors"][name] < value / 2
    assert all((tmp_path / name).stat().st_size > 10_000 for name in ("fit.png", "innovations.png"))


def test_the_command_says_that_one_way_springs_make_a_fit_unstable(walked, tmp_path, capsys):
    path = write_text(tmp_path / "walk.txt", walked, "# framerate: 2.5\n# id frame x/m y/m\n")
    assert main(["fit", str(path), "--out", str(tmp_path), "--one-way", "spring", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    alpha, beta, _ = report["values"].values()
    waves = np.exp(2j * np.pi * np.arange(1, N) / N) - 1
    growth = max(np.roots([1, beta * abs(w) ** 2, -(alpha**2) * w]).real.max() for w in waves)
    assert f"unstable: a wave doubles in {np.log(2) / growth:.3g} s" in report["notes"][-1]


def test_the_command_fits_an_open_track_from_a_table(tmp_path, capsys):
    t, q = walk(agents.AgentModel(agents.topologies.platoon(N, 16.0), sigma=0.1), 0.7)
    long_table(t, q + 0j).drop(columns="y").to_csv(tmp_path / "cars.csv", index=False)
    flags = ["--unit", "m", "--out", str(tmp_path), "--start", "10", "--interval", "0.8"]
    assert main(["fit", str(tmp_path / "cars.csv"), *flags]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert "8 agents on an open track" in lines[0] and lines[1].startswith("113 samples from 10 s")
    rest = next(line.split() for line in lines if line.startswith("rest"))
    assert float(rest[1]) == pytest.approx(2, abs=0.03)
