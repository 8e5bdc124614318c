"""Error against run time for every solver, on a ring, a stiff ring and a pendulum.

    python benchmarks/work_precision.py [figure.png]

On a ring a step is a linear map, so the stationary bias of E V_p follows from a Lyapunov equation
with no sampling. On the pendulum the error is that of the path, against a much finer solution.
"""

import contextlib
import sys
import time
import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy import linalg

import agents
import porthamiltonian as ph

METHODS = ["imex", "euler", "splitting", "discrete_gradient", "sdeint"]
SPAN = 1000  # of the model's time, for which a run time is given
TARGET = 0.003


class Pendulum(ph.StochasticPHS):
    states = ("q", "p")

    def hamiltonian(self, x):
        return x[1] ** 2 / 2 - np.cos(x[0])

    def J(self, x):
        return [[0, 1], [-1, 0]]

    def R(self, x):
        return [[0, 0], [0, 0.1]]

    def G(self, x):
        return [[0], [0.1]]


def run_time(model, method, dt):
    """Scaled to `SPAN` from the best of three runs that are long enough to hide a call's cost."""
    steps, times = 3000 if method == "sdeint" else 200_000, []
    for _ in range(3):
        began = time.perf_counter()
        ph.simulate(
            model, t_end=steps * dt, dt=dt, method=method, seed=0, workers=1, save_every=steps
        )
        times.append(time.perf_counter() - began)
    return min(times) * SPAN / (steps * dt)


def ring_bias(model, method, dt):
    centre = linalg.block_diag(*[np.eye(20) - 1 / 20] * 2)
    kicks = np.eye(60, 20, -40)[:, None]
    ends = ph.simulate(model, np.eye(60, 40), t_end=dt, dt=dt, dW=kicks, method=method).x[:, -1]
    step, response = np.split(centre @ ends.T, [40], axis=1)
    if np.abs(np.linalg.eigvals(step)).max() >= 1:
        return None
    covariance = linalg.solve_discrete_lyapunov(step, dt * response @ response.T)
    return abs(
        np.trace(covariance[20:, 20:]) / 20 / agents.Theory(model).velocity_variance.mean() - 1
    )


def path_error(model, method, dt):
    """At t = 8, from q = 2: the root mean square over 40 paths."""
    fine = np.random.default_rng(0).normal(scale=2**-7.5, size=(40, 2**18, 1))

    def end(method, dt):
        dW = fine.reshape(40, round(8 / dt), -1, 1).sum(axis=2)
        return ph.simulate(model, [2, 0], t_end=8, dt=dt, dW=dW, method=method).x[:, -1]

    return np.sqrt(np.mean((end(method, dt) - end("splitting", 2**-15)) ** 2))


def panel(ax, title, model, error, steps):
    print(f"\n{title}")
    for method in METHODS:
        points = []
        for dt in steps:
            with contextlib.suppress(ph.SimulationError):
                if (found := error(model, method, dt)) is not None and found < 1:
                    points.append((run_time(model, method, dt), found))
                    print(
                        f"  {method:18} dt = {dt:<9.4g} {found:8.2e} {1e3 * points[-1][0]:9.2f} ms"
                    )
        ax.loglog(*np.transpose(points), "o-", markersize=3, label=method)
    ax.set(title=title, xlabel=f"seconds for t = {SPAN:,}")
    if error is ring_bias:
        cost = run_time(model, "exact", 1)
        print(f"  {'exact':18} dt = 1 {1e3 * cost:36.3f} ms")
        ax.axvline(cost, color="C5", label="exact, dt = 1")
        ax.axhline(TARGET, color="0.5", linestyle=":", label=f"{TARGET:.1%}")
        ax.set(ylabel="relative bias of E $V_p$", ylim=(1e-7, 1))
    else:
        ax.set_ylabel("error of the path at t = 8")


def main():
    warnings.simplefilter("ignore", RuntimeWarning)  # large steps are tried on purpose
    figure, axes = plt.subplots(1, 3, figsize=(12, 4), layout="constrained")
    steps = [0.5, 0.25, 0.14, 0.1, 0.05, 0.02, 0.01, 0.004, 0.002, 0.001]
    panel(axes[0], "ring of 20, β = 1", agents.RingModel(beta=1), ring_bias, steps)
    panel(axes[1], "stiff ring of 20, β = 100", agents.RingModel(beta=100), ring_bias, steps)
    panel(axes[2], "pendulum", Pendulum(), path_error, 2.0 ** -np.arange(1, 10))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=7)
    figure.savefig(sys.argv[1] if sys.argv[1:] else "work-precision.png", dpi=100)


if __name__ == "__main__":
    main()
