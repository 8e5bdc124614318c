import math
from dataclasses import dataclass

import numpy as np
import pytest
from schematics import drawn
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import porthamiltonian as ph
from porthamiltonian.components import (
    Capacitor,
    CurrentSource,
    Damper,
    Diode,
    Inductor,
    Mass,
    Resistor,
    Spring,
    VoltageSource,
)

C, L, R = Capacitor, Inductor, Resistor
SINE = {"voltage": lambda t: 2 * np.sin(2 * np.pi * t)}


def charger():
    edges = ("a", "s", Diode(2e-9, 0.0442)), ("a", "b", R(0.5)), ("b", "c", L(0.1))
    return drawn(*edges, s=VoltageSource(0), c=C(0.2533))


def test_a_diode_shuts_behind_a_coil():
    run = ph.simulate(charger(), t_end=0.9, dt=1e-4, parameters=SINE)
    assert run["charge"][-1, 0] / 0.2533 == pytest.approx(0.8972657, abs=3e-7)
    flows = np.abs(run["flux"][:, 0]) > 1e-8
    assert run.t[flows][-1] == pytest.approx(0.4602188, abs=2e-4)
    assert run.node("a")["voltage"][-1] == pytest.approx(0.8972657, abs=1e-4)
    assert run.energy.check()


@pytest.mark.parametrize("method", ["imex", "splitting", "discrete_gradient"])
@pytest.mark.parametrize("volts", [5.0, 1e4])
def test_a_diode_from_a_cold_start(method, volts):
    net = drawn(("a", "s", R(1e3)), ("c", "a", Diode()), s=VoltageSource(volts), c=C(1e6))
    drop = brentq(lambda v: 1e-14 * np.expm1(v / 0.025852) - (volts - v) / 1e3, 0, 2, xtol=1e-14)
    run = ph.simulate(net, t_end=1e-3, dt=1e-4, method=method)
    assert run["charge"][-1, 0] == pytest.approx((volts - drop) * 1e-6, rel=1e-9)
    assert run.node("a")["voltage"][0] == pytest.approx(drop, rel=1e-10)


@pytest.mark.parametrize(("volts", "dt"), [(5, None), (325, None), (5, 1e-6), (325, 1e-6)])
def test_a_diode_straight_between_a_source_and_a_capacitor(volts, dt):
    run = ph.simulate(peak_detector(volts), t_end=1e-3, dt=dt)
    drop = -0.025852 * np.log(1e-14 * run.t[10:] / (1e-6 * 0.025852))
    assert run.x[10:, 0] * 1e6 == pytest.approx(volts - drop, abs=5e-3 if dt else 1e-4)
    assert run.energy.supplied[-1] == pytest.approx(volts * run.x[-1, 0])
    assert run.energy.dissipated[-1] == pytest.approx(run.energy.supplied[-1] - run.energy.H[-1])
    assert run.energy.check()


@pytest.mark.filterwarnings("ignore::porthamiltonian.AccuracyWarning")
def test_a_swing_that_the_step_cuts_off_is_not_booked_as_a_loss():
    given = {"voltage": lambda t: 5 + t, "inductance": 1e-10}  # the coil should double the voltage
    run = ph.simulate(charger(), t_end=1, dt=0.01, parameters=given | {"resistance": 1e-7})
    assert run["charge"][-1, 0] / 0.2533 < 7 and not run.energy.check()


def test_a_current_that_a_law_cannot_carry_gets_a_warning():
    net = drawn((0, "a", CurrentSource(-1e-3)), (0, "a", Diode()))
    with pytest.warns(ph.AccuracyWarning, match=r"Diode on link \(0, 'a', 1\) cannot carry"):
        run = ph.simulate(net, t_end=1, dt=0.1)
    with pytest.warns(ph.AccuracyWarning, match="At t = 0, the law of Diode"):
        run["voltage"]
    with pytest.warns(ph.AccuracyWarning, match="its input and its loss mean nothing"):
        ph.statistics(net, t_end=1, dt=0.1, paths=2)
    within = ph.simulate(net, t_end=1, dt=0.1, parameters={"current": -5e-15})
    assert within["voltage"][-1] == pytest.approx([0.025852 * np.log(0.5)])


def test_a_law_without_a_solution_fails_by_name():
    relay = Damper(0.5, law=lambda v: np.where(abs(v) > 1, np.sign(v), 0))
    net = drawn((0, "j", Spring(1)), ("j", "m", relay), m=Mass())
    with pytest.raises(ph.SimulationError, match=r"law of Damper on .* no solution"):
        ph.simulate(net, net.state(p=2), t_end=1, dt=0.1)


def test_a_voltage_that_overflow_hides_gets_a_warning():
    net = drawn(("a", "s", Diode()), ("c", "a", Diode()), s=VoltageSource(40), c=C(1e-6))
    run = ph.simulate(net, t_end=1e-4, dt=1e-5)
    with pytest.warns(ph.AccuracyWarning, match="At t = 0, no finite values meet the law of Diode"):
        voltage = run.node("a")["voltage"]
    assert voltage[1:] == pytest.approx(20 + run.x[1:, 0] / 2e-6)


@pytest.mark.parametrize(("options", "error"), [({"dt": 0.01}, 1e-4), ({"tolerance": 1e-8}, 1e-8)])
def test_dry_friction_takes_equal_amounts_from_each_swing_and_then_holds(options, error):
    net = drawn((0, "m", Spring(1)), (0, "m", Damper(0.1, law=np.sign)), m=Mass())
    times = [*np.pi * np.arange(6), 25]
    run = ph.simulate(net, net.state(q=1.05), t_end=25, save_at=times, **options)
    swings = [1.05, -0.85, 0.65, -0.45, 0.25, -0.05, -0.05]
    assert run["q"][:, 0] == pytest.approx(swings, abs=error)
    assert abs(run["p"][-1, 0]) < 1e-15 and run.energy.check()
    assert run.edge(0, "m", 1).outputs["velocity"][-1] == pytest.approx(-run["q"][-1, 0], abs=1e-6)


def test_dry_friction_of_any_strength_by_path():
    net = drawn((0, "m", Spring(1)), (0, "m", Damper(0.1, law=np.sign)), m=Mass())
    strengths = {"damping": ph.PerPath([0, 1e-9, 0.1, 2])}
    run = ph.simulate(net, net.state(q=1.05), t_end=np.pi, dt=0.01, parameters=strengths)
    assert run["q"][:, -1, 0] == pytest.approx([-1.05, -1.05, -0.85, 1.05], abs=1e-4)


def test_a_spring_behind_dry_friction_keeps_what_it_can_hold():
    slider = Damper(0.5, law=lambda v: np.where(v > 0, 1, -1))
    net = drawn((0, "j", Spring(1)), ("j", "m", slider), m=Mass())
    run = ph.simulate(net, net.state(p=2), t_end=10, save_at=[0.2, 2, 10])
    sliding = np.sqrt(3.75) - 0.5 * (2 - np.arcsin(0.25))
    assert run["p"][:2, 0] == pytest.approx([2 * np.cos(0.2), sliding], abs=1e-4)
    assert run["velocity"][:2, 0] == pytest.approx([2 * np.cos(0.2), 0], abs=1e-4)
    assert run.energy.H[-1] == pytest.approx(0.125, rel=1e-4)
    assert run.edge("j", "m").outputs["velocity"] == pytest.approx(run["q"][:, 0], abs=1e-6)


def test_an_ideal_diode_that_is_shut_is_no_overload():
    ideal = R(1e-3, law=lambda u: np.maximum(u, 0))
    net = drawn(("a", "s", ideal), ("b", "a", L(0.1)), (0, "b", R(1)), s=VoltageSource(0))
    run = ph.simulate(net, t_end=0.8, dt=1e-3, parameters=SINE, save_at=[0.25, 0.8])
    phasor = 2 / (1.001 + 0.2j * np.pi)
    peak = phasor.real - phasor.imag * np.exp(-2.5025)
    assert run.node("b")["voltage"] == pytest.approx([peak, 0], abs=1e-5)


def peak_detector(volts):
    return drawn(("c", "s", Diode()), s=VoltageSource(volts), c=C(1e-6))


def test_a_method_that_overcharges_the_capacitor_gets_a_warning():
    with pytest.warns(ph.AccuracyWarning, match="charge of node 'c'"):
        run = ph.simulate(peak_detector(5), t_end=1e-3, dt=1e-6, method="discrete_gradient")
    assert run.x[-1, 0] > 5e-6


def test_a_diode_shuts_behind_a_coil_with_no_dt():
    run = ph.simulate(charger(), t_end=0.9, parameters=SINE)
    assert run["charge"][-1, 0] / 0.2533 == pytest.approx(0.8972657, abs=1e-6)
    assert run.node("a")["voltage"][run.t > 0.47] == pytest.approx(0.8972657, abs=1e-3)


def test_the_voltage_of_a_coil_whose_diode_has_just_shut():
    edges = ("s", "a", R(23.42)), (0, "a", C(1.894e-7)), ("b", "a", Diode()), (0, "b", Diode())
    net = drawn(
        *edges, (0, "b", L(0.03458)), ("c", "a", Diode()), (0, "c", R(815)), s=VoltageSource()
    )
    options = {"t_end": 0.01, "save_at": np.linspace(0, 0.01, 81)}
    options["parameters"] = {"voltage": lambda t: 5 * np.sin(2e3 * np.pi * t)}
    found, fine = (
        ph.simulate(net, dt=dt, **options).node("b")["voltage"] for dt in (None, 1.25e-6)
    )
    assert found == pytest.approx(fine, abs=0.02)


@dataclass
class Switch(ph.StochasticPHS):
    closed: float = 0.0
    states = ()

    def ports(self, x):
        return {"voltage": ph.Port(None, S=[[1e-9 + 1e6 * self.closed]], takes="voltage")}


@pytest.mark.parametrize("dt", [None, 1e-6])
def test_a_boost_converter_with_a_switch_and_a_nearly_ideal_diode(dt):
    edges = ("a", "s", L(1e-3)), (0, "a", Switch()), ("o", "a", Diode(1e-14, 1e-5)), (0, "o", R(20))
    boost = drawn(*edges, s=VoltageSource(12), o=C(1e-4))
    times = 5e-5 * (np.arange(400)[:, None] + [0, 0.63]).ravel()
    pulses = ph.Sampled([*times, 0.02], [1, 0] * 400 + [1], hold=True)
    run = ph.simulate(boost, t_end=0.02, dt=dt, parameters={"closed": pulses})
    assert run.x[-1] * [1e3, 1e4] == pytest.approx([4.1612963487, 32.8572754368], rel=3e-5)


def test_diodes_in_series_share_the_voltage():
    net = drawn(("a", "s", Diode()), ("b", "a", Diode()), (0, "b", Diode()), s=VoltageSource(1.8))
    run = ph.simulate(net, t_end=1, dt=1)
    assert run["voltage"][-1] == pytest.approx([1.2, 0.6])
    assert run.energy.supplied[-1] == pytest.approx(1.8e-14 * np.expm1(0.6 / 0.025852))


def test_a_bridge_rectifies_into_a_floating_load():
    diodes = [("p", "s"), ("p", 0), ("s", "n"), (0, "n")]
    load = ("n", "p", C(1e-3)), ("n", "p", R(1e3))
    net = drawn(*((a, b, Diode()) for a, b in diodes), *load, s=VoltageSource(0))
    mains = {"voltage": lambda t: 10 * np.sin(100 * np.pi * t)}
    run = ph.simulate(net, t_end=0.03, parameters=mains, save_at=np.linspace(0, 0.03, 61))

    def rate(t, v):
        forward = (abs(mains["voltage"](t)) - v) / (2 * 0.025852)
        return (1e-14 * np.expm1(np.minimum(forward, 50)) - v / 1e3) / 1e-3

    v = solve_ivp(rate, (0, 0.03), [0], "LSODA", run.t, max_step=1e-4, rtol=1e-8).y[0]
    assert run["charge"][:, 0] / 1e-3 == pytest.approx(v, abs=1e-3)
    assert run.node("p")["voltage"] == pytest.approx((mains["voltage"](run.t) + v) / 2, abs=1e-3)
    assert run.energy.check()


@dataclass
class Transistor(ph.StochasticPHS):
    states = ()

    def ports(self, x):
        def currents(v):
            bc, be = 2.39e-14 * np.expm1(v / 0.026156)
            return [(1 + 1 / 7.946) * bc - be, (1 + 1 / 294.3) * be - bc]

        return {"junctions": ph.Port(np.zeros((0, 2)), takes="voltage", law=currents)}


def test_a_transistor_stage_at_rest():
    pins = {"b": [[1], [1]], "c": [[-1], [0]], "e": [[0], [-1]]}
    edges = [(pin, "t", {"gain": gain}) for pin, gain in pins.items()]
    edges += [("base", "b", R(1)), ("collector", "c", R(0.85)), (0, "e", R(0.4683))]
    edges += [("base", "collector", R(270e3)), ("collector", "supply", R(1e3))]
    net = drawn(*edges, t=Transistor(), supply=VoltageSource(9), base=C(1e-6), collector=C(1e-6))
    assert ph.equilibrium(net) * 1e6 == pytest.approx([0.6800929627, 4.6538677722], rel=1e-8)
    run = ph.simulate(net, t_end=0.1)
    assert run.x[-1] * 1e6 == pytest.approx([0.6800929627, 4.6538677722], rel=1e-7)


def test_two_tanks_level_through_an_orifice():
    orifice = R(1, law=lambda h: np.sign(h) * np.sqrt(abs(h)))
    run = ph.simulate(drawn(("a", "b", orifice), a=C(1), b=C(1)), [1, 0], t_end=2, dt=1e-3)
    assert run.x @ [1, -1] == pytest.approx(np.maximum(1 - run.t, 0) ** 2, abs=1e-5)


def test_a_law_without_slope_at_zero_in_series_with_a_spring():
    net = drawn((0, "j", Spring(1)), ("j", 0, Damper(1, law=lambda v: v**3)))
    run = ph.simulate(net, [8], t_end=3, dt=1e-3, save_every=500)
    assert run["q"][:, 0] == pytest.approx((4 - 2 * run.t / 3) ** 1.5, rel=1e-6)
    assert run["velocity"][0] == pytest.approx([-2])


def test_a_law_on_a_lone_model_answers_its_input():
    class Drag(Mass):
        def ports(self, x):
            return {"force": ph.Port([[1]], law=lambda u: u**3 * (1 + x[0] ** 2))}

    run = ph.simulate(Drag(), t_end=1, dt=1e-3, inputs={"force": 2}, method="splitting")
    assert run.outputs["force"][-1] == pytest.approx(2 + 8 * 5)
    assert run.energy.dissipated[-1] == pytest.approx(16 * (1 + 4 / 3), rel=1e-5)


def test_a_diode_is_linearized_at_its_operating_point():
    edges = (0, "a", CurrentSource(1e-3)), (0, "a", Diode()), ("a", "c", R(10))
    net = drawn(*edges, c=C(1e-6), expose={"in": ("a", "current")})
    linear, slope = ph.linearize(net, ph.equilibrium(net)), 0.025852 / (1e-3 + 1e-14)
    assert linear.eigenvalues() == pytest.approx([-1e6 / (10 + slope)])
    assert linear.transfer(3e4j)[0, 0] == pytest.approx(1 / (1 / slope + 1 / (10 + 1e6 / 3e4j)))


def test_paths_with_their_own_diodes_equal_separate_runs():
    options = {"t_end": 0.6, "dt": 1e-3}
    values = [1e-9, 1e-6]
    given = SINE | {"saturation_current": ph.PerPath(values)}
    both = ph.simulate(charger(), parameters=given, **options)
    for k, value in enumerate(values):
        one = ph.simulate(charger(), parameters=SINE | {"saturation_current": value}, **options)
        assert both.x[k] == pytest.approx(one.x, abs=1e-11)


def test_a_run_with_laws_goes_on_with_the_same_bits(tmp_path):
    options = {"dt": 1e-3, "parameters": SINE}
    whole = ph.simulate(charger(), t_end=0.6, **options)
    first = ph.simulate(charger(), t_end=0.3, checkpoint=tmp_path / "c", **options)
    later = ph.simulate(charger(), first, t_end=0.6, **options)
    resumed = ph.simulate(charger(), t_end=0.6, checkpoint=tmp_path / "c", **options)
    assert np.array_equal(later.x[-1], whole.x[-1]) and np.array_equal(resumed.x, whole.x)


def test_a_law_that_only_python_can_evaluate():
    def table(v):
        return math.copysign(float(f"{abs(v):.17g}") ** 2, v)

    with pytest.warns(ph.SlowModelWarning):
        net = drawn((0, "m", Damper(1, law=table)), m=Mass())
        run = ph.simulate(net, [1], t_end=1, dt=0.01, method="discrete_gradient")
    assert run.x[-1] == pytest.approx([0.5], abs=1e-4)


@pytest.mark.parametrize("law", [lambda v: -v, lambda v: v - v**3, lambda v: v + 1e-3, np.abs])
def test_a_law_that_makes_energy_is_refused(law):
    with pytest.raises(ph.ModelError, match=r"Damper on .* not passive"):
        drawn((0, "m", Damper(1, law=law)), m=Mass()).validate()


@pytest.mark.parametrize("more", [[], [("a", "j", Diode()), ("j", "c", L(1))]])
def test_white_noise_cannot_enter_a_law(more):
    net = drawn(("c", "a", R(1, 300)), (0, "a", Diode()), *more, c=C(1))
    with pytest.raises(ph.ModelError, match=r"law of Diode on .* capacitance"):
        ph.simulate(net, t_end=1, dt=0.1)


def test_noise_beside_a_law_is_fine():
    edges = ("c", 0, R(1, 2, boltzmann=1)), (0, "j", R(1, law=lambda v: v)), ("j", "c", R(1))
    run = ph.simulate(drawn(*edges, c=C(1)), t_end=2e4, dt=0.1, seed=0, save_every=10)
    assert run.x.var() == pytest.approx(2 / 1.5, rel=0.04) and run.energy.check()


def test_noise_on_a_capacitor_with_a_diode_has_the_stationary_law():
    net = drawn((0, "c", R(1, 1, boltzmann=1)), (0, "c", Diode(0.01, 0.1)), c=C(1))
    run = ph.simulate(net, t_end=2e4, seed=0, tolerance=0.02)
    v = np.linspace(-8, 2, 2001)
    weights = np.exp(-(v**2) / 2 - 0.01 * (0.1 * np.exp(v / 0.1) - v))
    assert run.x.mean() == pytest.approx(np.average(v, weights=weights), abs=0.02)
    assert run.x.var() == pytest.approx(np.cov(v, aweights=weights), rel=0.04)
    assert run.energy.check()


def test_what_needs_matrices_refuses_a_law():
    with pytest.raises(ph.ModelError, match='"exact" takes no laws'):
        ph.simulate(charger(), t_end=1, dt=0.1, method="exact")
    with pytest.raises(ph.ModelError, match="a law has no matrices"):
        charger().R([0, 0])
    assert "solved for" in str(charger())
