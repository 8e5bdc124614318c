"""What differs on Windows: output that is not Unicode, and files that a reader keeps in place."""

import contextlib
import io
import os
import re

import networkx as nx
import pytest
from specimens import Oscillator, assert_same_bits

import agents
import porthamiltonian as ph
from agents.cli import main


@contextlib.contextmanager
def pipe(encoding):
    with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO(), encoding)) as stream:
        yield stream


def printed(value, encoding):
    with pipe(encoding) as stream:
        print(value, [value], flush=True)
    return stream.buffer.getvalue().decode(encoding)


class Pendulum(Oscillator):
    states = ("θ", "Ω")


@pytest.fixture(scope="module")
def printables():
    network = agents.AgentModel(nx.path_graph(["Łódź", "東京", "Köln"]))
    settings = {"t_end": 0.1, "dt": 0.01, "seed": 0}
    lone, run = (ph.simulate(model, **settings) for model in (Pendulum(), network))
    statistics = ph.statistics(Pendulum(), paths=4, **settings)
    with pytest.raises(ph.ModelError) as refusal:
        ph.LinearPHS([[0, 1], [-1, 0]], [[0, 0], [0, 1]], [[1, 1], [0, 1]])
    with pytest.raises(KeyError) as unknown:
        lone["φ"]
    return [
        *(
            Pendulum(),
            network,
            lone,
            run,
            run.energy,
            run.energy.check(),
            run.energy.by_component(),
        ),
        *(statistics, statistics.stop_time, agents.Estimate(1, 0.1), ph.linearize(Pendulum())),
        ph.sweep(lambda α: Pendulum(), {"α": [1, 2]}, **settings),
        *(refusal.value, unknown.value, ph.SimulationError("θ left its domain")),
    ]


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "cp932", "ascii"])
def test_everything_prints(printables, encoding):
    for value in printables:
        assert printed(value, encoding).strip()


def test_only_what_the_output_lacks_is_spelled_out():
    assert re.search(r"dOmega = \(?-.*theta", printed(Pendulum(), "cp1252"))
    assert re.search(r"dΩ = \(?−.*θ", printed(Pendulum(), "utf-8"))
    assert "Ω" in printed(Pendulum(), "cp1253")


@pytest.mark.parametrize("command", [[], ["simulate"], ["paper"]], ids=str)
def test_the_commands_help_prints(command):
    with pipe("ascii"), pytest.raises(SystemExit) as end:
        main([*command, "--help"])
    assert end.value.code == 0


def test_a_reader_that_holds_the_checkpoint_for_a_moment_does_not_end_the_run(
    tmp_path, monkeypatch
):
    replace, calls = os.replace, []

    def refuse_two_in_three(draft, path):
        calls.append(path)
        if len(calls) % 3:
            raise PermissionError(13, "Access is denied")
        replace(draft, path)

    settings = {"t_end": 1, "dt": 0.01, "seed": 0}
    expected = ph.simulate(Oscillator(), **settings)
    monkeypatch.setattr(os, "replace", refuse_two_in_three)
    ph.simulate(Oscillator(), checkpoint=tmp_path / "progress", **settings).save(tmp_path / "run")
    assert_same_bits(ph.load(tmp_path / "run"), expected)
    assert {path.name for path in tmp_path.iterdir()} == {"progress", "run"}


def test_a_checkpoint_that_stays_held_is_a_warning_once_the_run_has_begun(tmp_path, monkeypatch):
    replace = os.replace

    def refuse_if_it_exists(draft, path):
        if path.exists():
            raise PermissionError(13, "Access is denied")
        replace(draft, path)

    settings = {"t_end": 1, "dt": 0.01, "seed": 0}
    expected = ph.simulate(Oscillator(), **settings)
    monkeypatch.setattr(os, "replace", refuse_if_it_exists)
    monkeypatch.setattr("porthamiltonian.atomic._PAUSES", ())
    with pytest.warns(RuntimeWarning, match="Access is denied.*goes on"):
        run = ph.simulate(Oscillator(), checkpoint=tmp_path / "progress", **settings)
    assert_same_bits(run, expected)
    with pytest.raises(PermissionError, match="Could not write"):
        ph.simulate(Oscillator(), checkpoint=tmp_path / "progress", **settings)
