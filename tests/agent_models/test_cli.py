"""The `phs-agents` command."""

import io
import json
import subprocess
import sys

import networkx as nx
import pytest

from agents.cli import main


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def report(capsys):
    def run(line):
        assert main([*line.split(), "--json"]) == 0
        return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)

    return run


def test_the_default_is_the_papers_second_scenario(capsys, tmp_path):
    assert main(["simulate"]) == 0
    printed = capsys.readouterr().out
    for expected in ("20 agents", "dt = 0.001, up to t = 500", "0.83125", "9.5", "dissipated"):
        assert expected in printed
    for name in ("trajectories.png", "energy.png"):
        assert (tmp_path / "phs-output" / name).read_bytes().startswith(b"\x89PNG")


def test_measurement_agrees_with_theory_on_a_graph_file(report, tmp_path):
    nx.write_gml(nx.karate_club_graph(), tmp_path / "club.gml")
    result = report("simulate --graph club.gml --weight weight --dt 0.0005 --out a/b")
    assert result["statistics"]["velocity_variance"]["theory"] == pytest.approx(0.0829159610)
    for row in result["statistics"].values():
        assert abs(row["value"] - row["theory"]) < 4 * row["standard_error"] < 0.25 * row["theory"]
    assert result["energy"]["passed"]
    assert all((tmp_path / name).exists() for name in result["files"])


@pytest.mark.parametrize(
    ("flags", "links", "theory"),
    [
        ("--topology platoon", 19, 1.6625),
        ("--topology star --beta 2 --sigma 3", 19, 0.45125 * 9 / 2),
        ("-n 2", 2, 0.0625),
        ("-n 5 --neighbours 2 --method euler", 10, 0.08),
        ("--topology small-world --shortcuts 1 --kappa 4 --length 20", 40, None),
    ],
)
def test_flags_choose_the_model(report, flags, links, theory):
    result = report(f"simulate --steps 1e3 {flags}")
    assert result["model"]["links"] == links
    assert result["run"]["t_end"] == 1
    assert result["statistics"]["velocity_variance"]["theory"] == pytest.approx(theory)
    assert result["notes"]


def test_an_untidy_graph_is_run_and_explained(report, tmp_path):
    (tmp_path / "edges.csv").write_text("source,target,weight\na,b,2\nb,b,1\nc,d,3\n")
    result = report("simulate --graph edges.csv --t-end 1")
    assert result["statistics"]["velocity_variance"]["theory"] is None
    assert result["statistics"]["relative_velocity_squared"]["theory"] == 1
    for expected in ("to itself", "--weight weight", "2 unconnected pieces"):
        assert expected in " ".join(result["notes"])


def test_the_report_gives_the_values_that_were_used(report, tmp_path):
    graph = nx.path_graph(3)
    nx.set_edge_attributes(graph, 2.0, "beta")
    graph.nodes[0]["sigma"] = 0.5
    graph.graph["spacing"] = 3.0
    nx.write_graphml(graph, tmp_path / "line.graphml")
    result = report("simulate --graph line.graphml --beta 3 --t-end 1 --dt 0.03")
    assert (result["model"]["beta"], result["model"]["sigma"]) == (2, None)
    assert result["run"]["dt"] == pytest.approx(1 / 34)
    assert "defaults: beta, sigma, spacing" in result["notes"][0]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "required"),
        ("simulate --dt 0", "--dt: expected a positive number"),
        ("simulate --alpha nan", "finite"),
        ("simulate --seed -1", "whole number"),
        ("simulate --method imx", "'imx'"),
        ("simulate -n 1", "at least 2"),
        ("simulate --beta -1", "beta"),
        ("simulate --kappa 0.5", "kappa"),
        ("simulate --topology star --neighbours 2", "goes only with"),
        ("simulate --graph edges.txt -n 5", "goes only with"),
        ("simulate --graph absent.gml", "absent.gml"),
        ("simulate --graph broken.gml", "broken.gml"),
        ("simulate --graph edges.txt --weight cost", "'cost'"),
        ("simulate --out edges.txt", "--out"),
        ("simulate --kappa 4 --dt 0.1", "may need --method splitting"),
        ("simulate --alph 2", "--alph"),
        ("simulate --tolerance 2", "from 1e-12 to 0.5"),
        ("simulate --tolerance 0.01 --steps 10", "give --t-end"),
        ("simulate --graph loop.txt", "no links"),
        ("simulate --graph empty.txt", "no edges"),
        ("simulate --kappa 4 --method exact", "linear"),
        ("paper --out edges.txt/figures", "--out"),
    ],
)
def test_a_mistake_gives_one_line_and_a_failing_status(line, cause, capsys, tmp_path):
    (tmp_path / "edges.txt").write_text("a b\nb c\n")
    (tmp_path / "loop.txt").write_text("a a\n")
    (tmp_path / "empty.txt").write_text("")
    (tmp_path / "broken.gml").write_text("graph [ node [ id 1 ")
    with pytest.raises(SystemExit) as stop:
        sys.exit(main(line.split()))
    out, err = capsys.readouterr()
    assert stop.value.code in (1, 2)
    assert out == ""
    assert err.startswith("phs-agents: error: ")
    assert err.count("\n") == 1
    assert cause in err


def test_a_tolerance_chooses_a_step_that_meets_the_theory(report):
    result = report("simulate --topology complete -n 6 --tolerance 0.01 --t-end 5000 --strict")
    found = result["statistics"]["velocity_variance"]
    assert result["run"]["dt"] > 0.001
    assert result["run"]["method"] != "auto"
    assert found["value"] == pytest.approx(found["theory"], rel=0.03)


def test_an_open_balance_fails_only_with_strict(capsys):
    line = ["simulate", "--method", "euler", "--dt", "0.2", "--t-end", "50", "--json"]
    assert main(line) == 0
    lenient = json.loads(capsys.readouterr().out)
    assert not lenient["energy"]["passed"]
    assert main([*line, "--strict"]) == 1
    out, err = capsys.readouterr()
    assert json.loads(out) == lenient
    assert "balance is open. Use --dt " in err


def test_the_report_survives_an_output_that_is_not_unicode(monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), encoding="cp1252")
    monkeypatch.setattr(sys, "stdout", stream)
    assert main(["simulate", "--t-end", "1", "--out", "βeta"]) == 0
    assert b"H - H(0)" in stream.buffer.getvalue()


def test_the_advised_duration_is_long_enough(report):
    (note,) = [note for note in report("simulate --t-end 1")["notes"] if "slowest mode" in note]
    assert "slowest mode" not in str(report(f"simulate --t-end {note.split()[-3]}")["notes"])


def test_a_warning_is_one_line(capsys, tmp_path):
    (tmp_path / "edges.txt").write_text("a b\nb c\na b\n")
    assert main(["simulate", "--graph", "edges.txt", "--t-end", "1"]) == 0
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("phs-agents: warning: ")


def test_help_loads_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "agents", "simulate", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "--topology" in done.stdout
    assert "agents.cli" in done.stderr
    assert not any(name in done.stderr for name in ("numpy", "networkx", "matplotlib"))


def test_quick_paper(report, tmp_path):
    result = report("paper --quick")
    assert len(list((tmp_path / "phs-output").glob("*.png"))) == len(result["files"]) == 6
    values = result["values"]
    means = [row for row in values if row["quantity"] == "E V_p"]
    assert len(means) == 3
    for row in means:
        assert abs(row["measured"] - 0.83125) < 3 * row["standard_error"] < 0.2
    periods = [row for row in values if row["quantity"] == "period"]
    for row, expected in zip(periods, [10.166, 0.2314], strict=True):
        assert row["theory"] == pytest.approx(expected, rel=3e-4)
        assert abs(row["measured"] - row["theory"]) < 3 * row["standard_error"] < 0.12 * expected
    drifts = [row["measured"] for row in values if row["quantity"] == "final mean velocity"]
    assert drifts == pytest.approx([drifts[0]] * 3, abs=1e-9)
