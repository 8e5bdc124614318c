"""`phs-agents paper`: the figures of Ehrhardt, Kruse and Tordeux, and their values beside ours."""

from argparse import Namespace
from collections.abc import Iterator
from dataclasses import asdict, astuple, dataclass

from agents import observables
from agents.cli.figures import paper_figures
from agents.cli.output import as_json, cell, measured_cells, prepare_folder, show, table
from agents.cli.period import oscillation_period
from agents.cli.scenarios import FULL, QUICK, Scenario, Size, run_scenarios
from agents.statistics import time_average

# What the paper states for each scenario; None where it gives no number.
_PAPER_V_P = (0.83125, 0.83125, 0.83125)
_PAPER_V_Q = (83.125, 0.83125, None)
_PAPER_PERIOD = (None, 10.0, 0.2)


@dataclass(frozen=True)
class Row:
    quantity: str
    alpha: float
    kappa: float
    paper: float | None
    theory: float | None
    measured: float
    standard_error: float | None = None
    reliable: bool | None = None


def run(options: Namespace) -> None:
    """Simulate, plot and report."""
    prepare_folder(options.out)
    size = QUICK if options.quick else FULL
    scenarios = run_scenarios(size, options.seed)
    files = []
    for name, figure in paper_figures(scenarios, size):
        figure.savefig(options.out / name)
        files.append(str(options.out / name))
    rows = list(_rows(scenarios, size))
    if options.json:
        values = [asdict(row) for row in rows]
        show(as_json({"seed": options.seed, **asdict(size), "values": values, "files": files}))
    else:
        show(f"{_as_text(rows, size)}\n\nWrote {len(files)} figures into {options.out}")


def _rows(scenarios: list[Scenario], size: Size) -> Iterator[Row]:
    for number, scenario in enumerate(scenarios):
        theory, which = scenario.theory, (scenario.potential.alpha, scenario.potential.kappa)
        for quantity, stated, law, samples in (
            ("E V_p", _PAPER_V_P, theory.velocity_variance, scenario.sparse[0]),
            ("E V_Q", _PAPER_V_Q, theory.distance_variance, scenario.sparse[1]),
        ):
            mean = time_average(samples)
            yield Row(quantity, *which, stated[number], law.mean(), *astuple(mean))
        if theory.modes.regime[0] == "underdamped":
            # The variances are squares, so they swing twice as fast as the longest wave.
            exact = theory.modes.period[0] / 2
            fit = oscillation_period(scenario.dense[0], size.autocorrelation.interval)
            yield Row("period", *which, _PAPER_PERIOD[number], exact, *astuple(fit))
        drift = observables.mean_velocity(scenario.trajectory)[-1]
        yield Row("final mean velocity", *which, None, None, drift)


def _as_text(rows: list[Row], size: Size) -> str:
    cells = [["quantity", "alpha", "kappa", "paper", "theory", "measured", "std. error"]]
    remark = ""
    for row in rows:
        numbers = (row.alpha, row.kappa, row.paper, row.theory)
        value, error = measured_cells(row.measured, row.standard_error)
        if row.reliable is False and error != "-":
            error, remark = f"{error}?", "\nThe run is too short to trust an error marked with ?."
        cells.append([row.quantity, *map(cell, numbers), value, error])
    return (
        f"{table(cells)}\n\n"
        f"Means are over {size.histogram.steps:,} steps, and periods of the autocorrelation of V_p "
        f"over {size.autocorrelation.steps:,}.\nFor kappa = 4 the theory is that of the linearised "
        f"ring.\nThe three scenarios share their noise, and so their mean velocity.{remark}"
    )
