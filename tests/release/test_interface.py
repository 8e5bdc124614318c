"""Every call that the release accepted is still accepted, with the same meaning."""

import json

import pytest
from release import cases, interface

import agents.cli
import porthamiltonian as ph

pytestmark = pytest.mark.filterwarnings("ignore")
RELEASED = cases.recorded("interface")


@pytest.mark.parametrize("name", RELEASED["names"])
def test_a_name_keeps_its_arguments(name):
    value, released = interface.find(name), RELEASED["names"][name]
    if released is not None:
        assert interface.breaks(released, interface.arguments(value)) == []


def test_errors_are_caught_as_before():
    assert issubclass(ph.ModelError, ValueError)
    assert issubclass(ph.SimulationError, RuntimeError)
    assert issubclass(ph.SlowModelWarning, UserWarning)


@pytest.mark.parametrize("name", RELEASED["flags"])
def test_a_flag_keeps_its_default_and_choices(name):
    old, new = RELEASED["flags"][name], interface.flags()[name]
    assert interface.keeps_default(name.rpartition("-")[2], old["default"], new["default"])
    assert new["values"] == old["values"]
    assert new["choices"] is None or set(old["choices"] or [None]) <= set(new["choices"])


def test_the_command_keeps_its_json(tmp_path, capsys):
    assert agents.cli.main(["simulate", "--steps", "200", "--json", "--out", str(tmp_path)]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed.keys() >= {"model", "run", "statistics", "energy", "notes", "files"}
    settings = {"method": "imex", "dt": 0.001, "t_end": 0.2, "seed": 0}
    assert printed["run"].items() >= settings.items()
    assert printed["final_mean_velocity"] == pytest.approx(-0.04735669868428023, rel=1e-12)


@pytest.mark.parametrize(
    ("changed", "faults"),
    [
        (lambda a, b=1, *, dt, method="imex": 0, []),
        (lambda a=None, b=1, c=2, *, new=0, method="auto", dt=None: 0, []),
        (lambda a, *, dt, method="imex": 0, ["b is gone"]),
        (lambda x, b=1, *, dt, method="imex": 0, ["a is gone", "x is new and required"]),
        (lambda a, c=2, b=1, *, dt, method="imex": 0, ["b has moved"]),
        (lambda a, *, b=1, dt, method="imex": 0, ["b is passed in another way"]),
        (lambda a, /, b=1, *, dt, method="imex": 0, ["a is passed in another way"]),
        (lambda a, b=2, *, dt, method="imex": 0, ["the default of b was 1, and is 2"]),
        (lambda a, b, *, dt, method="imex": 0, ["the default of b was 1, and is <required>"]),
        (
            lambda a, b=1, *, dt, method="euler": 0,
            ["the default of method was 'imex', and is 'euler'"],
        ),
    ],
)
def test_growth_is_told_from_a_break(changed, faults):
    released = interface.arguments(lambda a, b=1, *, dt, method="imex": 0)
    assert interface.breaks(released, interface.arguments(changed)) == faults
