"""Where a path goes wrong, as its energy balance tells."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..stepping.job import Paths
from ..stepping.runner import Runner
from ..stepping.samples import Samples
from ..terms import FLOWS, RESIDUAL, TOTALS


def _excess(samples: Samples) -> np.ndarray:
    """As (paths, samples): the residual, less half of the energy that has moved."""
    terms = samples.ledger[..., : len(TOTALS)]
    flows = np.abs(terms[..., [TOTALS.index(name) for name in FLOWS]]).sum(axis=2)
    return np.asarray(np.abs((terms * RESIDUAL).sum(axis=2)) - flows / 2)


def runaway(samples: Samples) -> np.ndarray:
    """For each path: positive if most of its energy has come from the solver's error."""
    last = _excess(samples)[np.arange(len(samples.filled)), samples.filled - 1]
    return np.asarray(last - samples.gauges @ [0.5, 1e-10])


def before_trouble(runner: Runner) -> Paths | None:
    """Paths from the sample after which one failed, or else lost most energy.

    It must be a state that the model visits, so the balance has to be closed until then.
    """
    samples = runner.samples
    is_taken = np.arange(samples.states.shape[1]) < samples.filled[:, None]
    is_sound = np.logical_and.accumulate(is_taken & (_excess(samples) <= 0), axis=1)
    if runner.has_failed:
        row = runner.clock.path + runner.recorder.failed_lane
        k = int(is_sound[row].sum()) - 1
    else:
        losses = np.diff(samples.ledger[..., TOTALS.index("dissipated")], axis=1)
        row, k = divmod(int(np.where(is_sound[:, :-1], losses, -1).argmax()), losses.shape[1])
    if k < 0:
        return None
    x0 = samples.states[row, k : k + 1].copy()
    return replace(runner.paths.chosen([row]), x0=x0, count=runner.job.kernel.lanes)
