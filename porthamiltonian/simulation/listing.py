"""A compiled kernel as text for people to read."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..declarations.model import Model
from ..encoding import encodable
from ..expressions.evaluate import Evaluator, Values
from ..expressions.expr import Expr
from ..kernels.schedule import Loop, Stage
from ..solvers.solver import Solver
from .arguments import Request
from .preparing import prepare


def kernel_listing(system: Model, *, dt: float, method: str | Solver = "imex") -> str:
    """The loops that `simulate` compiles for a step, as pseudo-code. Its form may change."""
    job, _ = prepare(Request(system=system, t_end=dt, dt=dt, method=method))
    lines, values = [], {**job.driven.snapshot.values, job.kernel.dt: dt}
    for name, stages in job.kernel.program.stages.items():
        if name.startswith(("phase", "pairs")):
            lines += [f"{name}:", *_function(stages, values)]
    return encodable("\n".join(lines))


def _function(stages: list[Stage], values: Values) -> Iterator[str]:
    for stage in stages:
        if isinstance(stage, Loop):
            yield f"  for each of {stage.domain.count:,} {stage.domain.name}:"
            yield from (f"    {line}" for line in _body(stage, values))
        else:
            results, arguments = (
                ", ".join(map(_place, p)) for p in (stage.results, stage.arguments)
            )
            function = "sums_over_pairs" if stage.callback.sums_pairs else "python"
            yield f"  {results} = {function}({arguments})"


def _body(loop: Loop, values: Values) -> Iterator[str]:
    names: dict[Expr, str] = {}
    count = 0
    for action, value, place in loop.instructions:
        if action in ("store", "add"):
            yield f"{_place(place)} {'=' if action == 'store' else '+='} {names[value]}"
        elif value.fixed:
            (number,) = Evaluator([value])(values)
            names[value] = f"{number:g}" if np.ndim(number) == 0 else "parameter"
        else:
            if action == "load":
                text = _place(place)
            elif value.terms:
                text = value.operation.text.format(", ".join(map(_place, place)))
            else:
                text = value.operation.text.format(*(names[arg] for arg in value.args))
            names[value], count = f"v{count}", count + 1
            yield f"{names[value]} = {text}"


def _place(place: Expr) -> str:
    owner = place.domain.name if place.domain and place.op != "stream" else None
    return f"{owner}.{place.value}" if owner else str(place.value)
