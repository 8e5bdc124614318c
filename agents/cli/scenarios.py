"""The paper's three scenarios, and the long runs that it makes of each."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
from tqdm import tqdm

import porthamiltonian as ph
from agents import observables
from agents.model import RingModel
from agents.potentials import PowerLaw, Quadratic
from agents.theory.theory import Theory

N, LENGTH, DT = 20, 501.0, 0.001
POTENTIALS = (PowerLaw(0.1, 2), PowerLaw(1, 2), PowerLaw(1, 4))
_SAMPLES_A_LEG = 10_000
_STEPS_A_LEG = 2_000_000


@dataclass(frozen=True)
class Schedule:
    """How many steps a run takes, and how many lie between its samples."""

    steps: int
    every: int

    @property
    def interval(self) -> float:
        return self.every * DT


@dataclass(frozen=True)
class Size:
    trajectory: Schedule
    autocorrelation: Schedule
    histogram: Schedule


FULL = Size(Schedule(500_000, 50), Schedule(10**7, 10), Schedule(2 * 10**8, 50_000))
QUICK = Size(Schedule(100_000, 50), Schedule(4 * 10**6, 20), Schedule(4 * 10**6, 5_000))


@dataclass(frozen=True)
class Scenario:
    """One scenario's results. Each array has a row for V_p and a row for V_Q."""

    potential: PowerLaw
    trajectory: ph.Run
    dense: np.ndarray  # closely spaced, for the autocorrelation
    sparse: np.ndarray  # widely spaced, for the histogram

    @property
    def name(self) -> str:
        return f"α = {self.potential.alpha:g}, κ = {self.potential.kappa:g}"

    @property
    def is_linear(self) -> bool:
        return self.potential.kappa == 2

    @property
    def theory(self) -> Theory:
        """The theory of springs of stiffness U''(L/N), which is exact if κ = 2."""
        alpha, kappa = self.potential.alpha, self.potential.kappa
        stiffness = (kappa - 1) * alpha**kappa * (LENGTH / N) ** (kappa - 2)
        return Theory(RingModel(N, LENGTH, Quadratic(stiffness**0.5)))


def run_scenarios(size: Size, seed: int) -> list[Scenario]:
    """Run the three scenarios side by side, on the same noise."""
    models = [RingModel(N, LENGTH, potential) for potential in POTENTIALS]
    steps = size.trajectory.steps + size.autocorrelation.steps + size.histogram.steps
    seeds = np.random.default_rng(seed)
    with (
        ThreadPoolExecutor(len(models)) as pool,
        tqdm(total=steps, unit="step", unit_scale=True, disable=None, leave=False) as bar,
    ):

        def legs(schedule: Schedule) -> Iterator[list[ph.Run]]:
            """Yield a long run in legs that each fit in memory and start where the last ended."""
            length = min(_SAMPLES_A_LEG * schedule.every, _STEPS_A_LEG, schedule.steps)
            states = [model.initial_state() for model in models]
            for _ in range(schedule.steps // length):
                leg = partial(
                    ph.simulate,
                    t_end=length * DT,
                    dt=DT,
                    seed=seed if schedule is size.trajectory else int(seeds.integers(2**63)),
                    save_every=schedule.every,
                    progress=False,
                )
                runs = list(pool.map(leg, models, states))
                states = [run.x[-1] for run in runs]
                bar.update(length)
                yield runs

        def variances(schedule: Schedule) -> np.ndarray:
            pieces = [[_variances(run)[:, 1:] for run in runs] for runs in legs(schedule)]
            return np.concatenate(pieces, axis=-1)

        (trajectories,) = legs(size.trajectory)
        dense, sparse = variances(size.autocorrelation), variances(size.histogram)
    return list(map(Scenario, POTENTIALS, trajectories, dense, sparse))


def _variances(run: ph.Run) -> np.ndarray:
    return np.array([observables.velocity_variance(run), observables.distance_variance(run)])
