"""The command line's grammar."""

import math
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

TOPOLOGIES = ("ring", "platoon", "small-world", "star", "complete")
POTENTIALS = ("power", "exponential")
METHODS = (
    *("auto", "imex", "euler", "splitting", "implicit_splitting", "discrete_gradient"),
    *("exact", "sdeint"),
)


class _Parser(ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options, allow_abbrev=False)  # so that a new flag breaks no script

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"phs-agents: error: {' '.join(message.split())} (see {self.prog} --help)\n")


def parse(argv: Sequence[str] | None) -> Namespace:
    """Return the options, or exit with one line that says what is wrong."""
    parser = _Parser(
        prog="phs-agents", description="Simulate stochastic port-Hamiltonian agents on a graph."
    )
    commands = parser.add_subparsers(
        dest="command", required=True, metavar="{simulate,paper,fit,crowd}"
    )
    simulate = commands.add_parser(
        "simulate",
        help="run one model, and print its statistics beside the theory",
        description="Run one model, print its statistics beside the theory and its energy balance, "
        "and plot both. The defaults are the paper's second scenario.",
    )
    _add_model(simulate)
    _add_run(simulate)
    paper = commands.add_parser(
        "paper",
        help="make the paper's six figures, and print its values beside ours",
        description="Make the paper's six figures, and print its values beside ours.",
    )
    paper.add_argument("--quick", action="store_true", help="shorter runs, which take seconds")
    fit = commands.add_parser(
        "fit",
        help="fit the model to measured trajectories, and plot them beside a run of it",
        description="Fit the quadratic model to agents in single file, print its parameters with "
        "their errors, and plot the data beside a run of the fitted model.",
    )
    _add_fit(fit)
    crowd = commands.add_parser(
        "crowd",
        help="run a counterflow of pedestrians, and plot the lanes that form",
        description="Run two streams of pedestrians against each other, in a corridor whose ends "
        "are joined. Print how well they sort into lanes, and plot them. Units are m and s.",
    )
    _add_crowd(crowd)
    for command in (simulate, paper, fit, crowd):
        add = command.add_argument_group("seed and output").add_argument
        add("--seed", type=_whole, default=0, help="seed of the noise (default: 0)")
        add(
            "--out",
            type=Path,
            default=Path("phs-output"),
            metavar="FOLDER",
            help="where the figures go (default: phs-output)",
        )
        add("--json", action="store_true", help="print JSON in place of the tables")
    options = parser.parse_args(argv)
    if options.command == "simulate":
        _refuse_idle_flags(simulate, options)
        if options.tolerance:  # it takes the place of the paper's method and step
            simulate.set_defaults(method="auto", dt=None)
            options = parser.parse_args(argv)
    if options.command in ("simulate", "fit"):
        options.one_way = options.one_way == "both" or options.one_way or False
    return options


def _add_model(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("graph")
    source = group.add_mutually_exclusive_group().add_argument
    source("--topology", choices=TOPOLOGIES, default="ring", help="(default: ring)")
    source("--graph", type=Path, metavar="FILE", help="an edge list, GraphML or GML file")
    add = group.add_argument
    add("-n", "--n", type=_whole, help="number of agents (default: 20)")
    add("--length", type=_positive, help="n times the agents' spacing (default: 501)")
    add("--neighbours", type=_whole, metavar="K", help="links ahead on a ring (default: 1)")
    add(
        "--shortcuts",
        type=_number,
        metavar="P",
        help="chance that a link of the small world adds a shortcut (default: 0.2)",
    )
    add("--weight", metavar="NAME", help="the edge attribute in FILE that scales each link")

    add = parser.add_argument_group("agents and links").add_argument
    add(
        "--potential",
        choices=POTENTIALS,
        default="power",
        help="(alpha |x|)^kappa / kappa, or exp(alpha x), which is very stiff unless alpha "
        "times the spacing is below about 10 (default: power)",
    )
    add("--alpha", type=_number, default=1.0, help="scale of the potential (default: 1)")
    add("--kappa", type=_number, help="its exponent (default: 2)")
    add("--beta", type=_number, default=1.0, help="damping of each link (default: 1)")
    add("--sigma", type=_number, default=1.0, help="noise on each agent (default: 1)")
    _add_one_way(add)


def _add_one_way(add: Callable[..., object]) -> None:
    add(
        "--one-way",
        choices=("spring", "damper", "both"),
        help="what of each link acts only on the agent behind (default: nothing)",
    )


def _add_run(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("solver")
    group.add_argument(
        "--method",
        choices=METHODS,
        default="imex",
        metavar="NAME",
        help=f"{', '.join(METHODS)} (default: imex, or auto with --tolerance)",
    )
    group.add_argument("--dt", type=_positive, default=0.001, help="time step (default: 0.001)")
    group.add_argument(
        "--tolerance",
        type=_positive,
        help="choose the step for this relative error, such as 0.01; --dt is then the longest step",
    )
    group.add_argument(
        "--strict", action="store_true", help="exit with status 1 if the energy balance is open"
    )
    duration = group.add_mutually_exclusive_group().add_argument
    duration("--t-end", type=_positive, default=500.0, metavar="T", help="duration (default: 500)")
    duration("--steps", type=_whole, help="the duration, as a number of steps")


def _add_fit(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("trajectories").add_argument
    add("file", type=Path, metavar="FILE", help="PeTrack's text, JuPedSim's SQLite, HDF5 or CSV")
    add("--unit", choices=("m", "cm", "mm", "ft"), help="of length, if the file does not say")
    add("--frame-rate", type=_positive, metavar="FPS", help="if the file does not say")
    add(
        "--columns",
        type=lambda text: text.split(","),
        metavar="ID,T,X[,Y]",
        help="of a CSV file (default: id; t, time or frame; position, or x and y)",
    )
    add("--track", choices=("closed", "open"), help="(default: as the trajectories show)")
    add("--length", type=_positive, help="of a closed track, in metres (default: measured)")

    add = parser.add_argument_group("samples and model").add_argument
    add("--start", type=_number, default=-math.inf, metavar="T", help="first time to use, in s")
    add("--end", type=_number, default=math.inf, metavar="T", help="last time to use, in s")
    add("--interval", type=_positive, default=0.4, help="between samples, in s (default: 0.4)")
    add(
        "--speed-control",
        choices=("constant", "gap"),
        help="also fit a pull toward a desired speed: a constant, or linear in the gap ahead",
    )
    _add_one_way(add)


def _add_crowd(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("counterflow").add_argument
    add("-n", "--n", type=_whole, default=150, help="number of agents (default: 150)")
    add("--length", type=_positive, default=20.0, help="of the corridor (default: 20)")
    add("--width", type=_positive, default=6.0, help="of the corridor (default: 6)")
    add("--speed", type=_positive, default=1.3, help="desired speed (default: 1.3)")
    add("--sigma", type=_number, default=0.1, help="noise on each agent (default: 0.1)")
    add("--dt", type=_positive, default=0.01, help="longest time step (default: 0.01)")
    add("--t-end", type=_positive, default=100.0, metavar="T", help="duration (default: 100)")


def _refuse_idle_flags(parser: ArgumentParser, options: Namespace) -> None:
    """Refuse a flag that would have no effect, so that nobody believes that it had one."""
    topology = None if options.graph else options.topology
    needs = {
        "n": (topology is not None, "--topology; a file sets its own number of agents"),
        "length": (topology is not None, "--topology"),
        "neighbours": (topology in ("ring", "small-world"), "--topology ring or small-world"),
        "shortcuts": (topology == "small-world", "--topology small-world"),
        "weight": (topology is None, "--graph"),
        "kappa": (options.potential == "power", "--potential power"),
        "steps": (options.tolerance is None, "a fixed step; with --tolerance, give --t-end"),
    }
    for flag, (has_effect, partner) in needs.items():
        if getattr(options, flag) is not None and not has_effect:
            parser.error(f"--{flag} goes only with {partner}")
    if options.steps == 0:
        parser.error("--steps must be at least 1")


def _number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ArgumentTypeError(f"expected a finite number, not {text!r}")
    return value


def _positive(text: str) -> float:
    if (value := _number(text)) <= 0:
        raise ArgumentTypeError(f"expected a positive number, not {text!r}")
    return value


def _whole(text: str) -> int:
    """Read 500000 or 5e5."""
    if text.isdecimal():
        return int(text)
    if (value := _number(text)) < 0 or not value.is_integer():
        raise ArgumentTypeError(f"expected a whole number, zero or more, not {text!r}")
    return int(value)
